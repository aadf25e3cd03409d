// SPDX-License-Identifier: GPL-2.0

//! Handing blocks to other processes.

use std::sync::Barrier;

use nix::unistd::getpid;
use rtpart::{ext, Handle, Status};
use rtpart_tests::{assert_fails, force_delete, get, info, ret, Child, Kind, Pool, Suite};

use crate::support::{
    adopt, all_bear, as_user, free_and_abandoned, handle_of, holdings, take_marked, OLD,
};

pub fn add(suite: &mut Suite) {
    suite.each_kind("an adopted block survives its first holder", survives);
    suite.each_path("a dead sender's handle lasts until a reclaim", dead_sender);
    suite
        .anywhere()
        .each_path("a stale handle never takes a block", stale);
    suite
        .anywhere()
        .each_path("of racing adoptions one succeeds", racing);
    suite.each_path("a made-up handle takes nothing", made_up);
}

/// A process that holds three blocks, and the handles of two of them.
fn sender(pool: &Pool) -> (Child, [[u8; Handle::SIZE]; 2]) {
    let child = Child::spawn(|link| {
        for &block in &take_marked(pool, 3, OLD)[1..] {
            link.send_bytes(&handle_of(pool, block).to_bytes());
        }
        link.linger();
    });
    let handles = [(); 2].map(|()| child.receive_bytes());
    (child, handles)
}

fn survives(kind: Kind) {
    let pool = kind.pool_with(8, |it| it.reclaim(true));
    let (sender, [handle, _]) = sender(&pool);
    assert_eq!(holdings(&pool), [(Some(sender.pid()), 3)]);
    let block = adopt(handle).unwrap();
    assert_eq!(
        holdings(&pool),
        [(Some(getpid()), 1), (Some(sender.pid()), 2)]
    );
    sender.kill();
    pool.refill(&take_marked(&pool, 7, !OLD));
    assert!(all_bear(&pool, &[block], OLD));

    // It is the adopter's in every way, so it goes with the adopter.
    let onward = handle_of(&pool, block).to_bytes();
    Child::run(|| assert!(all_bear(&pool, &[adopt(onward).unwrap()], OLD)));
    pool.assert_whole();
}

fn dead_sender(kind: Kind) {
    let pool = kind.pool(8);
    let (child, [early, late]) = sender(&pool);
    child.kill();
    let block = adopt(early).unwrap();
    assert_eq!(free_and_abandoned(&pool), (5, 2));
    assert_eq!(ext::reclaim(pool.id), Ok(2));
    assert_fails(adopt(late), Status::InvalidBlock);
    assert!(all_bear(&pool, &[block], OLD));

    let pool = kind.pool_with(8, |it| it.reclaim(true));
    let (child, [handle, _]) = sender(&pool);
    child.kill();
    assert_fails(adopt(handle), Status::InvalidBlock);
    pool.drain();
    assert_fails(adopt(handle), Status::InvalidBlock);
}

fn stale(kind: Kind) {
    let pool = kind.pool(1);
    let block = get(pool.id).unwrap();
    let handle = handle_of(&pool, block).to_bytes();
    assert_eq!(adopt(handle), Ok(block));
    assert_fails(adopt(handle), Status::InvalidBlock);

    // The same block with the same holder, until a narrow generation would have come round.
    // Both paths count with the same code, which takes the ioctls far longer.
    let handle = handle_of(&pool, block).to_bytes();
    for _ in 0..=if kind.direct { 1 << 16 } else { 1 << 8 } {
        ret(pool.id, block).unwrap();
        assert_fails(adopt(handle), Status::InvalidBlock);
        assert_eq!(get(pool.id), Ok(block));
        assert_fails(adopt(handle), Status::InvalidBlock);
    }

    let handle = handle_of(&pool, block).to_bytes();
    force_delete(pool.id).unwrap();
    kind.pool(1).drain();
    assert_fails(adopt(handle), Status::ObjectDeleted);
}

fn racing(kind: Kind) {
    const ADOPTERS: usize = 3;
    let pool = kind.pool(1024);
    let handles: Vec<_> = pool
        .drain()
        .iter()
        .map(|&it| handle_of(&pool, it))
        .collect();
    let start = Barrier::new(ADOPTERS);
    let adopt_all = || {
        start.wait();
        let won = handles.iter().filter_map(|it| adopt(it.to_bytes()).ok());
        won.collect::<Vec<_>>()
    };
    let won = std::thread::scope(|scope| {
        let adopters = [(); ADOPTERS].map(|()| scope.spawn(adopt_all));
        adopters.map(|it| it.join().unwrap()).concat()
    });
    assert_eq!(won.len(), handles.len());
    pool.refill(&won);
    pool.assert_whole();
}

fn made_up(kind: Kind) {
    let pool = kind.pool_with(8, |it| it.mode(0o644));
    let (sender, [handle, _]) = sender(&pool);
    // Of the three words, the second is the generation and the third the index.
    for bit in (64..128).chain(130..192) {
        let mut changed = handle;
        changed[bit / 8] ^= 1 << (bit % 8);
        assert_fails(adopt(changed), Status::InvalidBlock);
    }
    as_user(1000, &[], || {
        assert_fails(adopt(handle), Status::AccessDenied)
    });
    assert_eq!(holdings(&pool), [(Some(sender.pid()), 3)]);
    assert_eq!(info(pool.id).out, 3);
}
