// SPDX-License-Identifier: GPL-2.0

//! Crashes, forks and forced deletes.

use std::time::Duration;

use rtpart::foreign::Supply;
use rtpart::{ext, Cause, PartId, Partition, Status};
use rtpart_tests::safety::{die_after, module_mappings, poke, reap_killed};
use rtpart_tests::{
    assert_fails, assert_fails_because, force_delete, get, info, ret, wait_until, AreaKind, Child,
    Kind, Peer, Suite,
};

use crate::{put, take};

pub fn add(suite: &mut Suite) {
    suite.each_path("a kill at any moment loses no block", kills);
    suite.each_path("without RECLAIM its blocks are abandoned", abandoned);
    suite.each_path("a forked child gets none of them", forks);
    suite.each_path("nor of typed ones, and can open its own", typed_forks);
    suite
        .anywhere()
        .each_kind("a forced delete shows at the next get", deleted);
    suite.each_path("its close then unmaps, unless a block is away", unmaps);
    suite.each(
        Kind::paths(AreaKind::Own),
        "so does the end of the memory's owner",
        creator_ends,
    );
}

fn kills(kind: Kind) {
    let pool = kind.pool_with(64, |it| it.reclaim(true));
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..30 {
        let delay = Duration::from_micros(random.u64(1..3000));
        reap_killed(Child::spawn(|_| {
            let [giver, taker] = [3, 3].map(|count| Supply::open(pool.id, count).unwrap());
            die_after(delay);
            loop {
                let blocks = [0; 20].map(|_| take(&taker).unwrap());
                blocks.iter().for_each(|&it| put(&giver, it).unwrap());
            }
        }));
        wait_until("all are back", || info(pool.id).out == 0);
    }
    pool.assert_whole();
}

fn abandoned(kind: Kind) {
    let pool = kind.pool(8);
    Child::run(|| std::mem::forget(Supply::open(pool.id, 5).unwrap()));
    assert_eq!(info(pool.id).abandoned, 5);
    assert_eq!(ext::reclaim(pool.id), Ok(5));
    pool.assert_whole();
}

fn forks(kind: Kind) {
    let pool = kind.pool(8);
    let mut stash = Supply::open(pool.id, 4).ok();
    let lent = take(stash.as_ref().unwrap()).unwrap();
    Child::run(|| {
        let stash = stash.take().unwrap();
        assert_fails_because(take(&stash), Status::IllegalUse, Cause::InheritedStash);
        assert_fails_because(put(&stash, lent), Status::IllegalUse, Cause::InheritedStash);
        drop(stash);
        assert_eq!(info(pool.id).out, 4);
        assert_fails(Supply::open(pool.id, 5), Status::NoMoreMemory);
        let own = Supply::open(pool.id, 4).unwrap();
        assert_fails(put(&own, lent), Status::InvalidBlock);
    });
    assert_eq!(info(pool.id).out, 4);
    put(stash.as_ref().unwrap(), lent).unwrap();
    drop(stash);
    pool.assert_whole();
}

fn typed_forks(kind: Kind) {
    let pool = kind.pool(8);
    let partition = Partition::from_id(pool.id).unwrap();
    let stash = partition.stash(4).unwrap();
    let mut all = Some((stash.get().unwrap(), stash.get().unwrap(), stash));
    let mut ordinary = partition.get().ok();
    Child::run(|| {
        let (first, second, inherited) = all.take().unwrap();
        let own = partition.stash(2).unwrap();
        assert!(first.is_empty());
        assert_fails(inherited.get(), Status::IllegalUse);
        assert_fails(second.into_block(), Status::InvalidBlock);
        own.put(ordinary.take().unwrap());
        drop((first, inherited));
        assert_eq!((own.available(), info(pool.id).out), (2, 7));
        let [mut kept, converted] = [0; 2].map(|_| own.get().unwrap());
        drop((own, converted.into_block().unwrap()));
        kept.fill(1);
    });
    assert_eq!(info(pool.id).out, 5);
    drop((all, ordinary));
    pool.assert_whole();
}

fn deleted(kind: Kind) {
    let pool = kind.pool(16);
    let partition = Partition::from_id(pool.id).unwrap();
    let (stash, typed) = (
        Supply::open(pool.id, 2).unwrap(),
        partition.stash(2).unwrap(),
    );
    let away = take(&stash).unwrap();
    Peer::run(|| force_delete(pool.id).unwrap());
    assert_fails(take(&stash), Status::ObjectDeleted);
    assert_fails(typed.get(), Status::ObjectDeleted);
    assert_fails(put(&stash, away), Status::ObjectDeleted);
    assert_fails(Supply::open(pool.id, 1), Status::ObjectDeleted);
}

fn unmaps(kind: Kind) {
    let before = module_mappings();
    let pool = kind.pool(16);
    // With a batch on offer, and a block that has been out.
    let [giver, taker] = [2, 2].map(|count| Supply::open(pool.id, count).unwrap());
    pool.take(3).iter().for_each(|&it| put(&giver, it).unwrap());
    put(&taker, take(&taker).unwrap()).unwrap();
    force_delete(pool.id).unwrap();
    drop((giver, taker));
    assert_eq!(module_mappings(), before);

    // The stash's count is still right for the blocks held, but one of its entries is not.
    let pool = kind.pool(2);
    let stash = Supply::open(pool.id, 2).unwrap();
    let block = take(&stash).unwrap();
    put(&stash, block).unwrap();
    Child::run(|| ret(pool.id, block).unwrap());
    assert_eq!(get(pool.id), Ok(block));
    force_delete(pool.id).unwrap();
    drop(stash);
    poke(block, 1);
}

fn creator_ends(kind: Kind) {
    let creator = Child::spawn(|parent| {
        parent.send(kind.pool(4).id.0);
        parent.linger()
    });
    let stash = Supply::open(PartId(creator.receive()), 2).unwrap();
    creator.kill();
    assert_fails(take(&stash), Status::ObjectDeleted);
}
