// SPDX-License-Identifier: GPL-2.0

//! A stash goes by the ledger, whatever other processes and threads do to its blocks.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use rtpart::foreign::Supply;
use rtpart::{ext, Handle, Partition, Status};
use rtpart_tests::{assert_fails, get, info, repeats, ret, Child, Kind, Pool, Suite};

use crate::{put, take};

pub fn add(suite: &mut Suite) {
    suite.each_path(
        "it refuses its block once another process has got it anew",
        got_anew,
    );
    suite.each_path(
        "it skips a block that another has returned from under it",
        returned_under_it,
    );
    suite.each_path(
        "nor does its close free that block's next holder's",
        closed_over_it,
    );
    suite.each_path(
        "a return to it spends another process's handle",
        foreign_handle,
    );
    suite.each_path("nor does a typed block's drop", dropped_over_it);
    suite
        .anywhere()
        .each_path("two racing returns leave one copy", racing_returns);
}

/// A process that has returned `block` and holds all that is free.
fn usurper(pool: Pool, block: usize) -> Child {
    let child = Child::spawn(|parent| {
        ret(pool.id, block).unwrap();
        pool.drain();
        parent.linger()
    });
    child.receive();
    child
}

fn got_anew(kind: Kind) {
    let pool = kind.pool_with(1, |pool| pool.reclaim(true));
    let stash = Supply::open(pool.id, 1).unwrap();
    let block = take(&stash).unwrap();
    let _holder = usurper(pool, block);
    assert_fails(put(&stash, block), Status::InvalidBlock);
    ret(pool.id, block).unwrap();
    assert_eq!(take(&stash), Ok(block));
    assert_fails(get(pool.id), Status::NoMoreMemory);
}

fn returned_under_it(kind: Kind) {
    for (is_typed, next_is_stash) in [(false, false), (false, true), (true, false), (true, true)] {
        let pool = kind.pool(1);
        let partition = Partition::from_id(pool.id).unwrap();
        let block = get(pool.id).unwrap();
        ret(pool.id, block).unwrap();
        let typed = is_typed.then(|| partition.stash(1).unwrap());
        let plain = (!is_typed).then(|| Supply::open(pool.id, 1).unwrap());
        Child::run(|| ret(pool.id, block).unwrap());

        // The block is this process's again, but no longer that stash's.
        let next = next_is_stash.then(|| Supply::open(pool.id, 1).unwrap());
        assert_eq!(next.as_ref().map_or_else(|| get(pool.id), take), Ok(block));
        typed.inspect(|stash| assert_fails(stash.get(), Status::NoMoreMemory));
        plain.inspect(|stash| assert_fails(take(stash), Status::NoMoreMemory));
        ret(pool.id, block).unwrap();
        pool.assert_whole();
    }
}

fn closed_over_it(kind: Kind) {
    let pool = kind.pool_with(2, |pool| pool.reclaim(true));
    let stash = Supply::open(pool.id, 2).unwrap();
    let block = take(&stash).unwrap();
    put(&stash, block).unwrap();
    let holder = usurper(pool, block);
    drop(stash);
    assert_eq!(info(pool.id).out, 1);
    holder.kill();
    pool.assert_whole();
}

fn dropped_over_it(kind: Kind) {
    let pool = kind.pool(1);
    let partition = Partition::from_id(pool.id).unwrap();
    let value = partition.stash(1).unwrap().get().unwrap();
    let block = value.as_ptr().addr();
    Child::run(|| ret(pool.id, block).unwrap());
    let _next = Supply::open(pool.id, 1).unwrap();
    drop(value);
    assert_eq!(info(pool.id).out, 1);
}

fn foreign_handle(kind: Kind) {
    let pool = kind.pool(4);
    let stash = Supply::open(pool.id, 1).unwrap();
    let block = take(&stash).unwrap();
    let foreign_handle = || {
        // SAFETY: This case makes no `Block`.
        let make = || unsafe { ext::handle_of(pool.id, block as *mut u8) }.unwrap();
        let maker = Child::spawn(|parent| parent.send_bytes(&make().to_bytes()));
        // SAFETY: Likewise.
        unsafe { Handle::from_bytes(maker.receive_bytes()) }
    };
    let is_spent = |handle| Child::run(|| assert_fails(ext::adopt(handle), Status::InvalidBlock));
    let before_return = foreign_handle();
    put(&stash, block).unwrap();
    is_spent(before_return);
    let before_get = foreign_handle();
    assert_eq!(take(&stash), Ok(block));
    is_spent(before_get);
}

fn racing_returns(kind: Kind) {
    const BLOCKS: usize = 4;
    let pool = kind.pool(BLOCKS);
    let rounds = repeats(3000, 100_000);
    let (contested, arrivals) = (&AtomicUsize::new(0), &AtomicUsize::new(0));
    let got = &AtomicUsize::new(0);
    let play = |is_first: bool| {
        let stash = Supply::open(pool.id, 2).unwrap();
        let mut meetings = 0;
        let mut meet = || {
            meetings += 2;
            arrivals.fetch_add(1, SeqCst);
            for spins in (1..).take_while(|_| arrivals.load(SeqCst) < meetings) {
                if spins % 1000 == 0 {
                    std::thread::yield_now();
                }
            }
        };
        meet();
        for round in 0..rounds {
            let mut own = Vec::from_iter(std::iter::from_fn(|| take(&stash).ok()));
            let blocks_so_far = got.fetch_add(own.len(), SeqCst);
            meet();
            assert_eq!(got.load(SeqCst), (round + 1) * BLOCKS, "in round {round}");
            // Whoever has counted the last block gives one up for both to return.
            if !own.is_empty() && (blocks_so_far + own.len()) % BLOCKS == 0 {
                contested.store(own.pop().unwrap(), SeqCst);
            }
            own.iter().for_each(|&block| put(&stash, block).unwrap());
            meet();
            let block = contested.load(SeqCst);
            (0..round % 40 * usize::from(is_first)).for_each(|step| _ = std::hint::black_box(step));
            let outcome = if is_first && round % 3 == 0 {
                ret(pool.id, block)
            } else {
                put(&stash, block)
            };
            assert!(outcome.is_ok() || outcome == Err(Status::InvalidBlock.into()));
            meet();
        }
    };
    std::thread::scope(|scope| {
        scope.spawn(|| play(false));
        play(true);
    });
    pool.assert_whole();
}
