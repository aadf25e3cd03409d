// SPDX-License-Identifier: GPL-2.0

//! Mappings that outlive their partition: no signal, and no way to the memory's next user.

use std::process::Command;
use std::sync::atomic::Ordering::SeqCst;

use rtpart::{ext, Options, PartId, Status, View};
use rtpart_tests::safety::{
    errno_of, fill, is_filled, memory_call, module_mappings, peek, poke, shared_words, unmap,
    Device, Mmap,
};
use rtpart_tests::{
    assert_fails, bar, delete, force_delete, get, ident, info, name, page_size, ret, wait_until,
    Area, AreaKind, Child, Kind, Pool, Suite,
};
use rtpart_uapi::ioctl::{REGION_AREA, REGION_LEDGER};

use crate::support::{all_bear, each_area, mark_all, take_marked, NEW, OLD};

const BLOCKS: usize = 1024;

pub fn add(suite: &mut Suite) {
    let [own, device] = [AreaKind::Own, AreaKind::Bar].map(Kind::paths);
    suite.each_kind("a forced delete cuts off a user", forced_delete);
    suite.each(
        each_area(),
        "copied, moved and late mappings are cut off too",
        every_mapping,
    );
    suite.each_kind("a forced delete races with mmap and faults", |kind| {
        race_with_mappers(kind, 4, |pool| force_delete(pool.id).unwrap());
    });
    suite.each_path(
        "two dead partitions share no scratch page",
        scratch_is_private,
    );
    suite.each(own, "the creator's memory stays its own", creator_keeps);
    suite.each(own, "the creator's death cuts off a user", creator_dies);
    suite.each(device, "removal of the device cuts off a user", device_goes);
    suite.each(
        device,
        "removal of the device races with mmap and faults",
        |kind| {
            race_with_mappers(kind, 2, |_| replug_device());
        },
    );
    suite.each_path("dead partitions' mappings do not pile up", no_pile);
}

/// Removes the PCI device and finds it again.
fn replug_device() {
    let address = std::env::var("RTPART_TEST_BAR").unwrap();
    let device = format!("/sys/bus/pci/devices/{address}");
    std::fs::write(format!("{device}/remove"), "1").expect("remove");
    let rescan = Command::new("on-one-cpu")
        .args(["sh", "-c", "echo 1 >/sys/bus/pci/rescan"])
        .status();
    assert!(rescan.expect("on-one-cpu").success(), "rescan");
    std::fs::write(format!("{device}/enable"), "1").expect("enable");
}

/// A new partition in the memory of a dead one, if that can be chosen, filled with [`NEW`].
fn successor(kind: Kind, dead: &Pool) -> (Pool, Vec<usize>) {
    let mut area = dead.area;
    if kind.area == AreaKind::Bar {
        // A rescan may have moved it.
        area.address = bar().start;
    }
    let id = area
        .create(name("next"), dead.block_size)
        .expect("the area is free");
    let pool = Pool { id, area, ..*dead };
    (pool, take_marked(&pool, pool.blocks, NEW))
}

/// Reads and overwrites a revoked range.
#[track_caller]
fn rummage(start: usize, length: usize) {
    let sees_next_user = (start..start + length).step_by(8).any(|it| peek(it) == NEW);
    assert!(!sees_next_user, "an old mapping shows the next user's data");
    fill(start, length, OLD);
}

/// A process that holds every block, with a thread that waits for another. When told that the
/// partition has gone, it goes on using them.
fn stubborn_user(pool: &Pool) -> Child {
    let user = Child::spawn(|link| {
        let blocks = take_marked(pool, pool.blocks, OLD);
        let id = pool.id;
        let waiter = std::thread::spawn(move || ext::get_wait(id, None).map(drop));
        link.receive();
        assert_fails(waiter.join().unwrap(), Status::ObjectDeleted);
        for _ in 0..2 {
            rummage(blocks[0], pool.area.length);
            assert_fails(get(id), Status::ObjectDeleted);
            assert_fails(ret(id, blocks[0]), Status::ObjectDeleted);
            assert_fails(ext::info(id), Status::ObjectDeleted);
        }
    });
    wait_until("the user waits", || info(pool.id).waiters == 1);
    user
}

fn assert_cuts_off(kind: Kind, end: impl FnOnce(&Pool)) {
    let pool = kind.pool(BLOCKS);
    let user = stubborn_user(&pool);
    end(&pool);
    assert_ne!(ident(name("pool")), Ok(pool.id));
    assert_fails(ext::info(pool.id), Status::ObjectDeleted);
    let (next, blocks) = successor(kind, &pool);
    user.send(0);
    user.join();
    assert!(all_bear(&next, &blocks, NEW), "the old user wrote through");
    next.refill(&blocks);
    next.assert_whole();
}

fn forced_delete(kind: Kind) {
    assert_cuts_off(kind, |pool| force_delete(pool.id).unwrap());
}

fn device_goes(kind: Kind) {
    let elsewhere = Kind::paths(AreaKind::Reserved)[0].pool(8);
    assert_cuts_off(kind, |_| replug_device());
    elsewhere.assert_whole();
}

fn every_mapping(kind: Kind) {
    let pool = kind.pool(BLOCKS);
    let length = pool.area.length;
    let user = Child::spawn(|link| {
        let device = Device::open().unwrap();
        let attachment = device.attach(pool.id, 0).unwrap().attachment;
        let grant = || device.grant(attachment, REGION_AREA);
        let map = || Mmap::shared(length).of(grant().unwrap()).unwrap();
        let (plain, unused_grant, view) = (map(), grant().unwrap(), View::open(pool.id).unwrap());
        let flags = (libc::MREMAP_MAYMOVE | libc::MREMAP_FIXED) as usize;
        let (source, target) = (map(), Mmap::shared(length).anonymous());
        let moved = memory_call(libc::SYS_mremap, &[source, length, length, flags, target]);
        let heir = Child::spawn(|link| {
            link.receive();
            rummage(plain, length);
        });
        link.send(0);

        link.receive();
        assert_eq!(grant().unwrap_err(), errno_of(Status::ObjectDeleted));
        let late = Mmap::shared(length).of(unused_grant);
        for start in [Ok(plain), Ok(moved.unwrap_or(source)), late]
            .into_iter()
            .flatten()
        {
            rummage(start, length);
        }
        assert_ne!(peek(view.start().as_ptr() as usize), NEW);
        heir.send(0);
        heir.join();
    });
    user.receive();
    // No block is out, so this needs no force. The mappings must go all the same.
    delete(pool.id).unwrap();
    let (next, blocks) = successor(kind, &pool);
    user.send(0);
    user.join();
    assert!(all_bear(&next, &blocks, NEW), "the old user wrote through");
}

/// Maps, unmaps and writes without a pause, and last rummages in every mapping that it has kept.
fn keep_mapping(pool: &Pool, link: &rtpart_tests::Link, must_stop: impl Fn() -> bool) {
    let length = pool.area.length;
    let device = Device::open().unwrap();
    let reply = device.attach(pool.id, 0).unwrap();
    let is_direct = reply.options & Options::DIRECT.bits() != 0;
    let map = |region, length| Mmap::shared(length).of(device.grant(reply.attachment, region)?);
    let ledger_size = info(pool.id).ledger_size as usize;
    let mut kept = std::collections::VecDeque::new();
    link.send(0);
    while !must_stop() {
        kept.extend(map(REGION_AREA, length));
        if kept.len() > 3 {
            unmap(kept.pop_front().unwrap(), length);
        }
        for &start in &kept {
            // Where this is allowed, it makes the writes fault.
            let _ = memory_call(
                libc::SYS_madvise,
                &[start, length, libc::MADV_DONTNEED as usize],
            );
            (start..start + length)
                .step_by(page_size())
                .for_each(|it| poke(it, OLD));
        }
        if let Some(Ok(ledger)) = is_direct.then(|| map(REGION_LEDGER, ledger_size)) {
            peek(ledger);
            unmap(ledger, ledger_size);
        }
    }
    kept.into_iter().for_each(|start| rummage(start, length));
}

fn race_with_mappers(kind: Kind, rounds: u64, end: impl Fn(&Pool)) {
    let finished_rounds = &shared_words(1)[0];
    let mut pool = kind.pool(BLOCKS);
    for round in 0..rounds {
        let must_stop = || finished_rounds.load(SeqCst) > round;
        let mappers = [(); 2].map(|()| Child::spawn(|link| keep_mapping(&pool, link, must_stop)));
        for mapper in &mappers {
            mapper.receive();
        }
        end(&pool);
        let (next, blocks) = successor(kind, &pool);
        finished_rounds.fetch_add(1, SeqCst);
        mappers.into_iter().for_each(Child::join);
        assert!(all_bear(&next, &blocks, NEW), "an old user wrote through");
        mark_all(&next, &blocks, 0);
        next.refill(&blocks);
        pool = next;
    }
}

fn scratch_is_private(kind: Kind) {
    let pools = [(); 2].map(|()| kind.pool(BLOCKS));
    let [first, second] = pools.map(|pool| pool.take(1)[0]);
    pools.iter().for_each(|it| force_delete(it.id).unwrap());
    let length = pools[0].area.length;
    fill(first, length, NEW);
    assert!(is_filled(second, length, 0));
}

fn creator_keeps(kind: Kind) {
    let pool = kind.pool(BLOCKS);
    let Area {
        address, length, ..
    } = pool.area;
    take_marked(&pool, BLOCKS, NEW);
    force_delete(pool.id).unwrap();
    assert_fails(get(pool.id), Status::ObjectDeleted);
    assert!(is_filled(address, length, NEW));
}

fn creator_dies(kind: Kind) {
    // The memory is shared with this process, which can so watch it after the creator has gone.
    let length = BLOCKS * 64;
    let area = Area {
        address: Mmap::shared(length).anonymous(),
        length,
        options: kind.path(),
    };
    let creator = Child::spawn(|link| {
        link.send(area.create(name("pool"), 64).unwrap().0);
        link.linger();
    });
    let pool = Pool {
        id: PartId(creator.receive()),
        area,
        blocks: BLOCKS,
        block_size: 64,
    };
    let user = stubborn_user(&pool);
    assert!(is_filled(area.address, length, OLD));
    creator.kill();
    let (next, blocks) = successor(kind, &pool);
    user.send(0);
    user.join();
    assert!(all_bear(&next, &blocks, NEW), "the old user wrote through");
}

fn no_pile(kind: Kind) {
    let deleter = Child::spawn(|link| loop {
        delete(PartId(link.receive())).unwrap();
        link.send(0);
    });
    let one_partition = 1 + usize::from(kind.direct);
    for round in 0..20 {
        let pool = kind.pool(4);
        pool.assert_whole();
        assert_eq!(module_mappings(), one_partition);
        if round % 2 == 0 {
            deleter.send(pool.id.0);
            deleter.receive();
        } else {
            delete(pool.id).unwrap();
            assert_eq!(module_mappings(), 0);
        }
    }
}
