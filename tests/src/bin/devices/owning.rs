// SPDX-License-Identifier: GPL-2.0

//! Dma-bufs that own a block.

use std::os::fd::AsRawFd;

use nix::sys::resource::{setrlimit, Resource};
use rtpart::{ext, Cause, Loan, Partition, Status};
use rtpart_tests::safety::{fill, peek, unmap, Mmap};
use rtpart_tests::{
    assert_fails, assert_fails_because, delete, descriptor_of, dma_buf_holds, get, info, ret,
    wait_until, Child, Kind, Suite, PATIENCE,
};

use crate::{frames, into_dmabuf, loans};

pub fn add(suite: &mut Suite) {
    suite.each(
        Kind::lendable(),
        "owning: the last reference returns the block",
        last_returns,
    );
    suite.each_path("owning: no call takes the block from it", nobody_takes_it);
    suite.each_path(
        "owning: readers keep a frame whose sender has died",
        sender_ends_first,
    );
    suite.each_path("owning: its end serves a waiter", serves_waiter);
    suite.each_path(
        "owning: a failure leaves the block as it was",
        failure_changes_nothing,
    );
}

fn last_returns(kind: Kind) {
    let pool = frames(kind);
    let block = pool.take(2)[1];
    fill(block, pool.block_size, 9);
    let dma_buf = into_dmabuf(pool.id, block).unwrap();
    ret(pool.id, block - pool.block_size).unwrap();
    assert!(dma_buf_holds(&dma_buf, 9));
    assert_eq!(loans(pool.id), [Loan::Owning { count: 1 }]);
    let holders = ext::holders(pool.id).unwrap();
    let holders: Vec<_> = holders
        .iter()
        .map(|it| (it.dmabuf, it.node, it.pid, it.blocks))
        .collect();
    assert_eq!(holders, [(true, None, None, 1)]);

    let mapping = Mmap::shared(pool.block_size).of(&dma_buf).unwrap();
    drop(dma_buf);
    assert_fails_because(delete(pool.id), Status::PartitionInUse, Cause::Lent);
    assert_eq!((info(pool.id).out, peek(mapping)), (1, 9));
    unmap(mapping, pool.block_size);
    pool.assert_whole();
    delete(pool.id).unwrap();
}

fn nobody_takes_it(kind: Kind) {
    let pool = frames(kind);
    let (id, block) = (pool.id, get(pool.id).unwrap());
    // SAFETY: No `Block` is made.
    let handle_of = || unsafe { ext::handle_of(id, block as *mut u8) };
    let handle = handle_of().unwrap();
    let dma_buf = into_dmabuf(id, block).unwrap();
    assert_fails(ret(id, block), Status::InvalidBlock);
    let blocks = [std::ptr::NonNull::new(block as *mut u8).unwrap()];
    // SAFETY: As above.
    assert_fails(
        unsafe { ext::ret_many(id, &blocks) }.map_err(|it| it.error),
        Status::InvalidBlock,
    );
    assert_fails(handle_of(), Status::InvalidBlock);
    assert_fails(ext::adopt(handle), Status::InvalidBlock);
    assert_fails(into_dmabuf(id, block), Status::InvalidBlock);
    assert_eq!((ext::reclaim(id), info(id).out), (Ok(0), 1));
    assert_eq!(loans(id), [Loan::Owning { count: 1 }]);
    drop(dma_buf);
    pool.assert_whole();
}

fn sender_ends_first(kind: Kind) {
    let pool = frames(kind);
    let sender = Child::spawn(|link| {
        let partition = Partition::from_id(pool.id).unwrap();
        let mut frame = partition.get().unwrap();
        frame.fill(0xff);
        let dma_buf = frame.into_dmabuf().unwrap();
        link.send(dma_buf.as_raw_fd() as u64);
        link.linger();
    });
    let dma_buf = descriptor_of(sender.pid(), sender.receive());
    sender.receive();
    sender.kill();
    let readers = [(); 2].map(|()| {
        Child::spawn(|link| {
            assert!(dma_buf_holds(&dma_buf, u64::MAX));
            link.linger();
        })
    });
    drop(dma_buf);
    for reader in readers {
        reader.receive();
        assert_eq!(info(pool.id).out, 1);
        reader.kill();
    }
    pool.assert_whole();
}

fn serves_waiter(kind: Kind) {
    let pool = frames(kind);
    let block = pool.drain()[3];
    let dma_buf = into_dmabuf(pool.id, block).unwrap();
    let waiter = std::thread::spawn(move || {
        ext::get_wait(pool.id, Some(PATIENCE)).map(|it| it.addr().get())
    });
    wait_until("it waits", || info(pool.id).waiters == 1);
    drop(dma_buf);
    assert_eq!(waiter.join().unwrap(), Ok(block));
}

fn failure_changes_nothing(kind: Kind) {
    let pool = frames(kind);
    let block = get(pool.id).unwrap();
    assert_fails(into_dmabuf(pool.id, block + 8), Status::InvalidBlock);
    assert_fails(
        into_dmabuf(pool.id, block + pool.block_size),
        Status::InvalidBlock,
    );
    setrlimit(Resource::RLIMIT_NOFILE, 0, 0).unwrap();
    assert_fails_because(
        into_dmabuf(pool.id, block),
        Status::NoMoreMemory,
        Cause::NoDescriptor,
    );
    assert_fails_because(
        ext::export(pool.id, 0, 1),
        Status::NoMoreMemory,
        Cause::NoDescriptor,
    );
    ret(pool.id, block).unwrap();
    pool.assert_whole();
    delete(pool.id).unwrap();
}
