// SPDX-License-Identifier: GPL-2.0

//! `Stash` and `StashBlock`.

use std::sync::mpsc::sync_channel;
use std::thread;

use rtpart::{ext, Partition, StashBlock, Status};
use rtpart_tests::{assert_fails, info, ret, Kind, Peer, Suite};

pub fn add(suite: &mut Suite) {
    suite
        .anywhere()
        .each_kind("typed: a block returns itself, or outlives it", drops);
    suite
        .anywhere()
        .each_path("typed: a block becomes a Block or a handle", turns);
    suite
        .anywhere()
        .each_path("typed: it takes in Blocks of its partition", takes_in);
    suite
        .anywhere()
        .each_path("typed: a drop goes to the dropping thread's stash", threads);
    suite
        .anywhere()
        .each_path("typed: a stream between threads shares no block", stream);
}

fn drops(kind: Kind) {
    let pool = kind.pool(8);
    let partition = Partition::from_id(pool.id).unwrap();
    let stash = partition.stash(3).unwrap();
    let [mut first, second] = [0; 2].map(|_| stash.get().unwrap());
    assert_eq!((first.index(), second.index()), (0, 1));
    assert_eq!((first.len(), stash.available()), (pool.block_size, 1));
    assert_fails(ret(pool.id, first.as_ptr().addr()), Status::InvalidBlock);
    drop(second);
    assert_eq!((stash.available(), info(pool.id).out), (2, 3));
    drop(stash);
    first.fill(7);
    assert_eq!(info(pool.id).out, 1);
    drop(first);
    pool.assert_whole();
}

fn turns(kind: Kind) {
    let pool = kind.pool_with(8, |it| it.reclaim(true));
    let partition = Partition::from_id(pool.id).unwrap();
    let stash = partition.stash(3).unwrap();
    let [mut first, second, third] = [0; 3].map(|_| stash.get().unwrap());
    first.fill(9);
    let handle = first.into_handle().unwrap();
    Peer::run(|| assert!(partition.adopt(handle).unwrap().iter().all(|&it| it == 9)));
    assert_fails(ext::adopt(handle), Status::InvalidBlock);
    let second = second.into_block().unwrap();
    assert_eq!(second.index(), 1);
    second.release().unwrap();
    ret(pool.id, third.into_block().unwrap().into_raw().addr().get()).unwrap();
    assert_eq!(stash.available(), 0);
    pool.assert_whole();
}

fn takes_in(kind: Kind) {
    let [pool, other] = [0; 2].map(|_| kind.pool(8));
    let [own, foreign] = [pool, other].map(|it| Partition::from_id(it.id).unwrap());
    let (stash, block) = (own.stash(2).unwrap(), own.get().unwrap());
    let (index, address) = (block.index(), block.as_ptr().addr());
    stash.put(block);
    stash.put(foreign.get().unwrap());
    assert_eq!((stash.available(), info(other.id).out), (3, 0));
    assert_fails(ret(pool.id, address), Status::InvalidBlock);
    assert_eq!(stash.get().unwrap().index(), index);
    drop(stash);
    pool.assert_whole();
}

fn threads(kind: Kind) {
    let [pool, other] = [0; 2].map(|_| kind.pool(16));
    let [own, foreign] = [pool, other].map(|it| Partition::from_id(it.id).unwrap());
    let stash = own.stash(4).unwrap();
    let [first, second, third] = [0; 3].map(|_| stash.get().unwrap());
    let elsewhere = || {
        let (closed, near) = (own.stash(1).unwrap(), own.stash(2).unwrap());
        let unrelated = foreign.stash(2).unwrap();
        drop((closed, first));
        assert_eq!((near.available(), unrelated.available()), (3, 2));
        drop((near, second));
        assert_eq!((unrelated.available(), info(pool.id).out), (2, 2));
    };
    thread::scope(|scope| scope.spawn(elsewhere).join().unwrap());
    assert_eq!(stash.available(), 1);
    drop((third, stash));
    pool.assert_whole();
}

fn stream(kind: Kind) {
    const BLOCKS: u64 = 5000;
    let pool = kind.pool(128);
    let partition = &Partition::from_id(pool.id).unwrap();
    let (sender, receiver) = sync_channel::<Vec<(u64, StashBlock<'_>)>>(2);
    thread::scope(|scope| {
        for first in [0, BLOCKS] {
            let sender = sender.clone();
            scope.spawn(move || {
                let stash = partition.stash(4).unwrap();
                let stamp = |number: u64| {
                    let mut block = stash.get().unwrap();
                    block[..8].copy_from_slice(&number.to_ne_bytes());
                    (number, block)
                };
                for start in (first..first + BLOCKS).step_by(10) {
                    sender
                        .send((start..start + 10).map(stamp).collect())
                        .unwrap();
                }
            });
        }
        drop(sender);
        let _catches_them = partition.stash(4).unwrap();
        let is_intact =
            |(number, block): &(u64, StashBlock<'_>)| block[..8] == number.to_ne_bytes();
        assert_eq!(
            receiver.iter().flatten().filter(is_intact).count() as u64,
            2 * BLOCKS
        );
    });
    pool.assert_whole();
}
