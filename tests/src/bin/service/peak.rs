// SPDX-License-Identifier: GPL-2.0

//! The peak, as somebody who sizes a pool reads it.

use std::sync::mpsc::sync_channel;

use rtpart::{ext, Partition, Status};
use rtpart_tests::{assert_fails, become_user, info, Child, Kind, Pool, Suite};

fn peak(pool: &Pool) -> (u32, u32) {
    let info = info(pool.id);
    (info.high_water, info.high_water_excess)
}

/// One thread gets `count` blocks at a time, and another returns them.
fn in_lock_step(pool: &Pool, count: usize) {
    let ((send, frames), (answer, done)) = (sync_channel::<Vec<usize>>(0), sync_channel(0));
    std::thread::scope(|scope| {
        scope.spawn(move || {
            ext::prepare(pool.id).unwrap();
            frames.iter().for_each(|blocks| {
                pool.refill(&blocks);
                answer.send(()).unwrap()
            });
        });
        for _ in 0..200 {
            send.send(pool.take(count)).unwrap();
            done.recv().unwrap();
        }
        drop(send);
    });
}

fn is_exact_in_small_pools(kind: Kind) {
    for (blocks, count) in [(8, 1), (32, 1), (32, 5), (256, 1), (256, 20)] {
        let pool = kind.pool(blocks);
        in_lock_step(&pool, count);
        assert_eq!(peak(&pool), (count as u32, 0), "of {blocks}");
    }
}

fn is_exact_with_readers(kind: Kind) {
    let pool = kind.pool_with(32, |it| it.readers(1));
    let partition = Partition::from_id(pool.id).unwrap();
    let _hung = partition.reader(2).unwrap();
    (0..100).for_each(|tag| _ = partition.get().unwrap().publish(tag).unwrap());
    assert_eq!(peak(&pool), (3, 0));
}

fn tells_its_excess_in_large_ones(kind: Kind) {
    let pool = kind.pool(4096);
    in_lock_step(&pool, 3);
    let (high_water, excess) = peak(&pool);
    assert!(
        (high_water - excess..=high_water).contains(&3) && high_water <= 100,
        "{high_water} {excess}"
    );
}

fn can_be_reset(kind: Kind) {
    let pool = kind.pool_with(32, |it| it.mode(0o666));
    let mut all = pool.drain();
    let kept = all.split_off(31);
    pool.refill(&all);
    Child::run(|| {
        become_user(1000, 1000, &[]);
        assert_fails(ext::reset_peak(pool.id), Status::AccessDenied);
    });
    assert_eq!(peak(&pool), (32, 0));
    ext::reset_peak(pool.id).unwrap();
    assert_eq!(peak(&pool), (1, 0));
    in_lock_step(&pool, 3);
    let (high_water, excess) = peak(&pool);
    assert!(
        (high_water - excess..=high_water).contains(&4) && high_water <= 5,
        "{high_water} {excess}"
    );
    pool.refill(&kept);
    ext::reset_peak(pool.id).unwrap();
    assert_eq!(peak(&pool), (0, 0));
    pool.assert_whole();
    assert_eq!(peak(&pool).0, 32);
}

pub fn add(suite: &mut Suite) {
    suite
        .anywhere()
        .each_path("peak: exact up to 256 blocks", is_exact_in_small_pools);
    suite
        .anywhere()
        .each_path("peak: exact with readers", is_exact_with_readers);
    suite.anywhere().each_path(
        "peak: a large pool tells its excess",
        tells_its_excess_in_large_ones,
    );
    suite.each_path("peak: the owner can reset it", can_be_reset);
}
