// SPDX-License-Identifier: GPL-2.0

//! What the manual says of an area's memory, and of the device under it.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering::SeqCst};
use std::time::{Duration, Instant};

use rtpart::{foreign, CacheMode, Status};
use rtpart_tests::safety::{memory_call, peek, poke, Mmap};
use rtpart_tests::{
    assert_fails, delete, force_delete, get, has_module, info, name, page_size, ret, AreaKind,
    Child, Kind, Peer, Suite,
};

pub fn add(suite: &mut Suite) {
    suite
        .anywhere()
        .each_path("safe calls that try an address write nothing there", probes);
    suite.each_path("a shared futex outlives a forced delete", futex);
    suite.each(
        Kind::paths(AreaKind::Own),
        "a forked child has a copy of own memory",
        own_memory,
    );
    let is_placed = |kind: &Kind| has_module() || kind.area != AreaKind::Own;
    suite.anywhere().each(
        Kind::all().filter(is_placed),
        "blocks are as aligned as their size",
        alignment,
    );
    suite.case("a delete leaves bus mastering on", bus_master);
    if cfg!(target_arch = "x86_64") {
        suite.case(
            "an old mapping's cache mode refuses no create",
            old_cache_mode,
        );
        suite.case(
            "write faults after soft-dirty clearing race with deletes",
            soft_dirty,
        );
    }
}

fn probes(kind: Kind) {
    let pool = kind.pool(1);
    pool.take(1);
    let (counter, is_over) = ([const { AtomicU8::new(0) }; 16], AtomicBool::new(false));
    let address = counter[0].as_ptr().expose_provenance();
    let mut lost = 0;
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for _ in 0..2000 {
                foreign::check_writable(address, 1).unwrap();
                assert_fails(foreign::get(pool.id, address), Status::NoMoreMemory);
                assert_fails(foreign::get_wait(pool.id, 0, address), Status::Timeout);
            }
            is_over.store(true, SeqCst);
        });
        let (mut wanted, start) = (0, Instant::now());
        while !is_over.load(SeqCst) && start.elapsed() < rtpart_tests::PATIENCE {
            for _ in 0..10_000 {
                let found = counter[0].fetch_add(1, SeqCst);
                lost += u32::from(found != wanted);
                wanted = found.wrapping_add(1);
            }
        }
    });
    assert_eq!(lost, 0, "updates were lost");
    let read_only = Mmap::shared(page_size())
        .protection(libc::PROT_READ)
        .anonymous();
    assert_fails(
        foreign::check_writable(read_only, 1),
        Status::InvalidParameter,
    );
}

fn futex(kind: Kind) {
    let pool = kind.pool(2);
    let blocks = pool.take(2);
    let wake = |&block| memory_call(libc::SYS_futex, &[block, libc::FUTEX_WAKE as usize, 1]);
    assert!(blocks.iter().map(wake).eq([Ok(0); 2]));
    Child::run(|| force_delete(pool.id).unwrap());
    assert!(blocks.iter().map(wake).eq([Ok(0); 2]));
}

fn own_memory(kind: Kind) {
    let pool = kind.pool(1);
    let block = get(pool.id).unwrap();
    poke(block, 1);
    Child::run(|| {
        poke(block, 2);
        assert_fails(ret(pool.id, block), Status::InvalidBlock);
    });
    assert_eq!(peek(block), 1);
    ret(pool.id, block).unwrap();
    Child::run(|| poke(get(pool.id).unwrap(), 3));
    assert_eq!(peek(block), 3);
}

fn alignment(kind: Kind) {
    for block_size in [64 << 10, 3 << 16, 2 << 20] {
        let id = kind
            .area(2 * block_size)
            .create(name("pool"), block_size)
            .unwrap();
        // The creator of own memory has its blocks where it put them.
        Peer::run(|| {
            for _ in 0..2 {
                assert!(get(id).unwrap().trailing_zeros() >= block_size.trailing_zeros());
            }
        });
    }
}

fn bus_master() {
    const COMMAND: u64 = 4;
    const MEMORY_AND_MASTER: u8 = 6;
    let device = format!(
        "/sys/bus/pci/devices/{}",
        std::env::var("RTPART_TEST_BAR").unwrap()
    );
    let config = File::options()
        .read(true)
        .write(true)
        .open(format!("{device}/config"))
        .unwrap();
    let command = || {
        let mut byte = [0];
        config
            .read_exact_at(&mut byte, COMMAND)
            .map(|()| byte[0])
            .unwrap()
    };
    let (before, enable) = (command(), format!("{device}/enable"));
    while fs::write(&enable, "0").is_ok() {}
    config
        .write_all_at(&[before | MEMORY_AND_MASTER], COMMAND)
        .unwrap();
    delete(Kind::paths(AreaKind::Bar)[0].pool(1).id).unwrap();
    let after = command();
    config.write_all_at(&[before], COMMAND).unwrap();
    // It fails if the module has left the device enabled.
    let _ = fs::write(&enable, "1");
    assert_eq!(after & MEMORY_AND_MASTER, MEMORY_AND_MASTER);
}

fn old_cache_mode() {
    use CacheMode::*;
    for old in [WriteBack, WriteCombining, Uncached] {
        let area = AreaKind::Reserved.area(page_size());
        let create = |mode| {
            area.builder(name("pool"), page_size())
                .cache(mode)
                .create_id()
                .unwrap()
        };
        let first = create(old);
        let idler = Child::spawn(|link| {
            rtpart::ext::prepare(first).unwrap();
            link.linger();
        });
        idler.receive();
        delete(first).unwrap();
        for asked in [WriteBack, WriteCombining, Uncached] {
            let id = create(asked);
            // On Linux 6.12 the old mapping leaves no record.
            let mode = info(id).cache;
            assert!(mode == old || mode == asked, "{mode:?} for {asked:?}");
            poke(get(id).unwrap(), 1);
            force_delete(id).unwrap();
        }
    }
}

/// Each write faults on a page that is mapped, which is when the kernel follows it to its inode.
fn soft_dirty() {
    for _ in 0..10 {
        let pool = Kind::paths(AreaKind::Contiguous)[0].area(64 * page_size());
        let id = pool.create(name("pool"), pool.length).unwrap();
        let writer = Child::spawn(|link| {
            let block = get(id).unwrap();
            poke(block, 1);
            link.send(0);
            while peek(block) == 1 {
                fs::write("/proc/self/clear_refs", "4").unwrap();
                (1..64).for_each(|page| poke(block + page * page_size(), 1));
            }
        });
        writer.receive();
        std::thread::sleep(Duration::from_millis(5));
        force_delete(id).unwrap();
        writer.join();
    }
}
