// SPDX-License-Identifier: GPL-2.0

//! Dma-bufs that name blocks.

use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::sync::Barrier;

use nix::errno::Errno;
use rtpart::{ext, Cause, Loan, Partition, Status};
use rtpart_tests::safety::{
    become_user_with, fill, is_filled, limit_locked_memory, memory_call, peek, poke, unload_module,
    Device, Mmap,
};
use rtpart_tests::{
    assert_fails, assert_fails_because, delete, descriptor_of, dma_buf_holds, force_delete, get,
    info, name, page_size, ret, size_of_dma_buf, system_calls, with_dma_buf, AreaKind, Child, Kind,
    Suite,
};
use rtpart_uapi::ioctl;

use crate::{frames, index_of, into_dmabuf, loans, BLOCKS};

pub fn add(suite: &mut Suite) {
    let lendable = Kind::lendable;
    suite.each(
        lendable(),
        "standing: each shows its own blocks",
        shows_its_blocks,
    );
    suite.each(
        lendable(),
        "standing: its mapping stays in bounds",
        stays_in_bounds,
    );
    suite.each_path(
        "standing: it refuses a plain delete, and says so",
        refuses_delete,
    );
    suite.each_path("standing: one of it and a racing delete wins", races_delete);
    suite.each_path("standing: a dead maker's blocks wait for it", |kind| {
        outlives_maker(kind, true)
    });
    suite.each_path("standing: or are abandoned only then", |kind| {
        outlives_maker(kind, false)
    });
    suite.each_path(
        "standing: a detach frees no block under it",
        outlives_detach,
    );
    suite.each(
        lendable(),
        "standing: it outlives a forced delete",
        outlives_delete,
    );
    suite.case(
        "standing: it outlives the creator of own memory",
        outlives_creator,
    );
    suite.each_path(
        "exports count against the limit until the last goes",
        stays_charged,
    );
    suite.case("standing: the loop makes no system call", loop_is_free);
    suite.each_path("standing: the safe layer lends a block", safe_layer);
}

fn shows_its_blocks(kind: Kind) {
    let pool = frames(kind);
    let blocks = pool.drain();
    blocks
        .iter()
        .for_each(|&block| fill(block, pool.block_size, block as u64));
    for &block in &blocks {
        let export = ext::export(pool.id, index_of(pool.id, block), 1).unwrap();
        assert_eq!(size_of_dma_buf(&export), pool.block_size);
        assert!(dma_buf_holds(&export, block as u64));
        with_dma_buf(&export, |start, size| fill(start, size, !block as u64));
    }
    assert!(blocks
        .iter()
        .all(|&it| is_filled(it, pool.block_size, !it as u64)));

    with_dma_buf(ext::export(pool.id, 2, 3).unwrap(), |start, size| {
        let firsts: Vec<_> = (start..start + size)
            .step_by(pool.block_size)
            .map(|it| !peek(it) as usize)
            .collect();
        assert_eq!(firsts, blocks[2..5]);
        let (debugger, mut word) = (std::fs::File::open("/proc/self/mem").unwrap(), [0; 8]);
        debugger
            .read_exact_at(&mut word, (start + size - 8) as u64)
            .unwrap();
        assert_eq!(u64::from_ne_bytes(word), !blocks[4] as u64);
    });
    pool.refill(&blocks);
    pool.assert_whole();
}

fn stays_in_bounds(kind: Kind) {
    let (pool, page) = (frames(kind), page_size());
    let block = pool.take(2)[1];
    poke(block + page, 7);
    let export = ext::export(pool.id, 1, 1).unwrap();
    let second_page = Mmap {
        offset: page as i64,
        ..Mmap::shared(page)
    };
    let start = second_page.of(&export).unwrap();
    assert_eq!(peek(start), 7);

    let beyond = [3 * page, 2 * page].map(Mmap::shared);
    assert_eq!(beyond[0].of(&export), Err(Errno::EINVAL));
    assert_eq!(
        Mmap {
            offset: page as i64,
            ..beyond[1]
        }
        .of(&export),
        Err(Errno::EINVAL)
    );
    assert_eq!(
        second_page.flags(libc::MAP_PRIVATE).of(&export),
        Err(Errno::EINVAL)
    );
    assert!(second_page.protection(libc::PROT_EXEC).of(&export).is_err());
    let grow = [start, page, 2 * page, libc::MREMAP_MAYMOVE as usize];
    assert!(memory_call(libc::SYS_mremap, &grow).is_err());
    // A pin would outlive the dma-buf.
    let (_reader, writer) = nix::unistd::pipe().unwrap();
    let vector = [start, page];
    let splice = [writer.as_raw_fd() as usize, vector.as_ptr() as usize, 1, 0];
    assert_eq!(memory_call(libc::SYS_vmsplice, &splice), Err(Errno::EFAULT));
}

fn refuses_delete(kind: Kind) {
    let id = frames(kind).id;
    let exports = [0, 1].map(|index| ext::export(id, index, 1).unwrap());
    let pid = Some(std::process::id());
    assert_eq!(loans(id), [Loan::Standing { pid, count: 2 }]);
    for export in exports {
        assert_fails_because(delete(id), Status::PartitionInUse, Cause::Lent);
        drop(export);
    }
    assert_eq!(loans(id), []);
    let block = get(id).unwrap();
    assert_eq!(delete(id), Err(Status::PartitionInUse.into()));
    ret(id, block).unwrap();
    delete(id).unwrap();
    assert_fails(ext::export(id, 0, 1), Status::ObjectDeleted);
}

fn races_delete(kind: Kind) {
    for _ in 0..30 {
        // Many blocks keep the delete looking for long.
        let (id, start) = (kind.pool_of(256, page_size(), |it| it).id, Barrier::new(2));
        ext::prepare(id).unwrap();
        let (export, deleted) = std::thread::scope(|scope| {
            let exporter = scope.spawn(|| (start.wait(), ext::export(id, 0, 1)).1);
            let deleted = (start.wait(), delete(id)).1;
            (exporter.join().unwrap(), deleted)
        });
        assert_ne!(export.is_ok(), deleted.is_ok(), "{export:?} {deleted:?}");
        let _ = force_delete(id);
    }
}

fn outlives_maker(kind: Kind, reclaims: bool) {
    let pool = kind.pool_of(BLOCKS, page_size(), |it| it.reclaim(reclaims));
    let maker = Child::spawn(|link| {
        let blocks = pool.take(5);
        pool.refill(&blocks[3..]);
        let export = ext::export(pool.id, index_of(pool.id, blocks[0]), 1).unwrap();
        link.send(export.as_raw_fd() as u64);
        link.linger();
    });
    let export = descriptor_of(maker.pid(), maker.receive());
    maker.receive();
    maker.kill();

    assert_eq!(ext::reclaim(pool.id), Ok(0));
    let rest = pool.drain();
    assert_eq!((rest.len(), info(pool.id).abandoned), (BLOCKS - 3, 0));
    pool.refill(&rest);
    drop(export);
    assert_eq!(ext::reclaim(pool.id), Ok(if reclaims { 0 } else { 3 }));
    pool.assert_whole();
}

fn outlives_detach(kind: Kind) {
    let (pool, device) = (frames(kind), Device::open().unwrap());
    let attachment = device.attach(pool.id, 0).unwrap().attachment;
    let first = device.get(attachment).unwrap();
    let export = device
        .call(&mut ioctl::Export {
            attachment,
            first,
            count: 1,
            cause: 0,
        })
        .unwrap();
    device.detach(attachment).unwrap();
    drop(device);
    assert_eq!(info(pool.id).out, 1);
    nix::unistd::close(export as i32).unwrap();
    rtpart_tests::wait_until("the block is back", || info(pool.id).out == 0);
}

fn outlives_delete(kind: Kind) {
    let pool = frames(kind);
    let blocks = pool.take(2);
    blocks
        .iter()
        .for_each(|&block| fill(block, pool.block_size, 1));
    let exports = [ext::export(pool.id, 0, 1), into_dmabuf(pool.id, blocks[1])].map(Result::unwrap);
    force_delete(pool.id).unwrap();
    assert_fails(get(pool.id), Status::ObjectDeleted);

    let again = || pool.area.create(name("later"), pool.block_size);
    for export in exports {
        assert!(dma_buf_holds(&export, 1));
        if kind.area.is_the_modules() {
            let later = rtpart_tests::drain(again().unwrap());
            with_dma_buf(&export, |start, size| fill(start, size, 2));
            assert!(later.iter().all(|&it| is_filled(it, pool.block_size, 0)));
        } else {
            assert_fails_because(again(), Status::PartitionOverlap, Cause::AreaLent);
        }
    }
    delete(again().unwrap()).unwrap();
}

fn outlives_creator() {
    let creator = Child::spawn(|link| {
        let pool = frames(Kind::paths(AreaKind::Own)[0]);
        fill(get(pool.id).unwrap(), pool.block_size, 5);
        let export = ext::export(pool.id, 0, 1).unwrap();
        link.send(export.as_raw_fd() as u64);
        link.linger();
    });
    let export = descriptor_of(creator.pid(), creator.receive());
    creator.receive();
    creator.kill();
    assert!(dma_buf_holds(&export, 5));
    // This process has never opened the device.
    assert_eq!(unload_module(), Err(Errno::EAGAIN));
}

fn stays_charged(kind: Kind) {
    let pages = 64;
    limit_locked_memory(pages * 3 / 2 * page_size());
    become_user_with(4300, &[]);
    let create = || {
        kind.area(pages * page_size())
            .create(name("pool"), page_size())
    };
    let id = create().unwrap();
    let exports = [ext::export(id, 0, 1), into_dmabuf(id, get(id).unwrap())];
    force_delete(id).unwrap();
    for export in exports {
        assert_fails_because(create(), Status::NoMoreMemory, Cause::MemoryLock);
        drop(export.unwrap());
    }
    delete(create().unwrap()).unwrap();
}

fn loop_is_free() {
    let id = frames(Kind::paths(AreaKind::Contiguous)[1]).id;
    let prepare = || {
        ext::prepare(id).unwrap();
        Partition::from_id(id).unwrap().export_each().unwrap()
    };
    let calls = system_calls(prepare, |exports| {
        for _ in 0..100 {
            let block = get(id).unwrap();
            assert!(exports.get(index_of(id, block) as usize).is_some());
            ret(id, block).unwrap();
        }
    });
    assert_eq!(calls, 0);
}

fn safe_layer(kind: Kind) {
    let partition = Partition::from_id(frames(kind).id).unwrap();
    let exports = partition.export_each().unwrap();
    assert_eq!(exports.len(), BLOCKS);
    let (first, second) = (
        partition.get().unwrap().lend(),
        partition.get().unwrap().lend(),
    );
    assert_eq!((first.index(), second.index()), (0, 1));

    second.sync_for_device(&exports[1]).unwrap();
    assert_fails(
        second.sync_for_device(std::io::stdout()),
        Status::InvalidParameter,
    );
    with_dma_buf(&exports[1], |start, size| fill(start, size, u64::MAX));
    // SAFETY: Nothing writes to it any more, and that is its export.
    let second = unsafe { second.take_back_through(&exports[1]) }.unwrap();
    assert!(second.iter().all(|&byte| byte == 0xff));
    drop((first, second));
    assert_eq!(
        partition.info().unwrap().out,
        1,
        "a lent block was returned"
    );
}
