// SPDX-License-Identifier: GPL-2.0

//! Many blocks of a stash at once: by address, and as a `StashBatch`.

use std::collections::BTreeSet;

use rtpart::foreign::Supply;
use rtpart::{ext, Partition, Status};
use rtpart_tests::{assert_fails, force_delete, get, info, ret, system_calls, Child, Kind, Suite};

use crate::{put, put_many, take_many};

pub fn add(suite: &mut Suite) {
    suite
        .anywhere()
        .each_path("bulk: as many as can be had", as_many);
    suite
        .anywhere()
        .each_path("bulk: a return stops at a bad block", stops);
    suite
        .anywhere()
        .each_path("bulk: a batch owns its blocks", owns);
    suite
        .anywhere()
        .each_path("bulk: a batch is dropped on another thread", travels);
    suite
        .anywhere()
        .each_path("bulk: a forked child's batch is empty", forks);
    suite
        .anywhere()
        .each_path("bulk: a forced delete shows at once", deleted);
    suite.each_path("bulk: it skips a block that another has returned", skips);
    suite.each_path("bulk: within its count it makes no system call", no_calls);
}

fn as_many(kind: Kind) {
    let pool = kind.pool(64);
    let stash = Supply::open(pool.id, 8).unwrap();
    let mut blocks = Vec::new();
    for (asked, got) in [(0, 0), (1, 1), (7, 7), (30, 30), (40, 26)] {
        let more = take_many(&stash, asked).unwrap();
        assert_eq!(more.len(), got);
        blocks.extend(more);
    }
    assert_eq!(BTreeSet::from_iter(&blocks).len(), 64);
    assert_fails(take_many(&stash, 2), Status::NoMoreMemory);
    assert_eq!(put_many(&stash, &[]), Ok(()));
    assert_eq!(put_many(&stash, &blocks), Ok(()));
    assert!((8..=16).contains(&info(pool.id).out));
    drop(stash);
    pool.assert_whole();
}

fn stops(kind: Kind) {
    let pool = kind.pool(64);
    let stash = Supply::open(pool.id, 8).unwrap();
    for position in [0, 1, 7, 20] {
        for fault in 0..3 {
            let mut blocks = take_many(&stash, 24).unwrap();
            // One that the fast path declines, and that is good.
            blocks.insert(3, get(pool.id).unwrap());
            let repeated = blocks[..position].last().copied().unwrap_or(usize::MAX);
            let mut spoilt = blocks.clone();
            spoilt[position] = [repeated, blocks[position] + 8, 0][fault];
            assert_eq!(
                put_many(&stash, &spoilt),
                Err((position, Status::InvalidBlock))
            );
            for &returned in &blocks[..position] {
                assert_fails(ret(pool.id, returned), Status::InvalidBlock);
            }
            assert_eq!(put_many(&stash, &blocks[position..]), Ok(()));
        }
    }
    drop(stash);
    pool.assert_whole();
}

fn owns(kind: Kind) {
    let pool = kind.pool(16);
    let partition = Partition::from_id(pool.id).unwrap();
    let stash = partition.stash(4).unwrap();
    let (mut few, mut rest) = (
        stash.get_many::<3>().unwrap(),
        stash.get_many::<20>().unwrap(),
    );
    assert_eq!((few.len(), rest.len()), (3, 13));
    assert!(stash.get_many::<0>().unwrap().is_empty());
    assert_fails(stash.get_many::<2>(), Status::NoMoreMemory);
    let all = few.iter_mut().chain(rest.iter_mut());
    all.zip(0..).for_each(|(block, mark)| block.fill(mark));
    for (block, mark) in few.iter().chain(rest.iter()).zip(0..) {
        assert_eq!(block, vec![mark; pool.block_size]);
        assert_fails(ret(pool.id, block.as_ptr().addr()), Status::InvalidBlock);
    }
    few[2][1] = 77;
    assert_eq!(few[2][..2], [2, 77]);
    let last = few.pop().unwrap();
    drop(few);
    assert_eq!((last[1], stash.available()), (77, 2));
    let handle = last.into_handle().unwrap();
    ret(pool.id, ext::adopt(handle).unwrap().addr().get()).unwrap();
    drop(rest);
    assert!((4..=8).contains(&stash.available()));

    let outliving = stash.get_many::<4>().unwrap();
    drop(stash);
    assert_eq!(info(pool.id).out, 4);
    drop(outliving);
    pool.assert_whole();
}

fn travels(kind: Kind) {
    let pool = kind.pool(16);
    let partition = Partition::from_id(pool.id).unwrap();
    let stash = partition.stash(8).unwrap();
    let [first, second] = [0; 2].map(|_| stash.get_many::<3>().unwrap());
    let elsewhere = || {
        drop(first);
        assert_eq!(info(pool.id).out, 5);
        let near = partition.stash(4).unwrap();
        drop(second);
        assert_eq!(near.available(), 7);
    };
    std::thread::scope(|scope| scope.spawn(elsewhere).join().unwrap());
    assert_eq!(stash.available(), 2);
    drop(stash);
    pool.assert_whole();
}

fn forks(kind: Kind) {
    let pool = kind.pool(8);
    let partition = Partition::from_id(pool.id).unwrap();
    let stash = partition.stash(4).unwrap();
    let mut batch = stash.get_many::<3>().ok();
    Child::run(|| {
        assert!(batch.take().unwrap().iter().all(<[u8]>::is_empty));
        assert_fails(stash.get_many::<1>(), Status::IllegalUse);
    });
    assert_eq!((stash.available(), info(pool.id).out), (1, 4));
    drop((batch, stash));
    pool.assert_whole();
}

fn deleted(kind: Kind) {
    let pool = kind.pool(8);
    let stash = Supply::open(pool.id, 4).unwrap();
    let blocks = take_many(&stash, 2).unwrap();
    force_delete(pool.id).unwrap();
    assert_fails(take_many(&stash, 2), Status::ObjectDeleted);
    let stray = [blocks[0] + 8];
    assert_eq!(put_many(&stash, &stray), Err((0, Status::ObjectDeleted)));
}

fn skips(kind: Kind) {
    let pool = kind.pool(4);
    let partition = Partition::from_id(pool.id).unwrap();
    let all = pool.drain();
    pool.refill(&all);
    for is_typed in [false, true] {
        let typed = is_typed.then(|| partition.stash(4).unwrap());
        let plain = (!is_typed).then(|| Supply::open(pool.id, 4).unwrap());
        Child::run(|| ret(pool.id, all[2]).unwrap());
        assert_eq!(get(pool.id), Ok(all[2]));

        let batch = typed.as_ref().map(|stash| stash.get_many::<4>().unwrap());
        let mut got = Vec::from_iter(
            batch
                .iter()
                .flat_map(|it| it.iter())
                .map(|it| it.as_ptr().addr()),
        );
        if let Some(stash) = &plain {
            got = take_many(stash, 4).unwrap();
            got.iter().for_each(|&block| put(stash, block).unwrap());
        }
        got.sort_unstable();
        assert_eq!(got, [all[0], all[1], all[3]]);
        ret(pool.id, all[2]).unwrap();
    }
    pool.assert_whole();
}

fn no_calls(kind: Kind) {
    let pool = kind.pool_with(64, |it| it.reclaim(true));
    let partition = Partition::from_id(pool.id).unwrap();
    let open = || {
        (
            Supply::open(pool.id, 32).unwrap(),
            partition.stash(32).unwrap(),
        )
    };
    let calls = system_calls(open, |(plain, typed)| {
        for _ in 0..10 {
            put_many(plain, &take_many(plain, 32).unwrap()).unwrap();
            assert_eq!(typed.get_many::<32>().unwrap().len(), 32);
        }
    });
    assert_eq!(calls, 0);
}
