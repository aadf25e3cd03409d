// SPDX-License-Identifier: GPL-2.0

//! The counters of info.

use rtpart::Status;
use rtpart_tests::{assert_fails, get, info, name, Kind, Peer, Suite};

fn follow_each_step(kind: Kind) {
    let pool = kind.pool(64);
    let read = || {
        let now = info(pool.id);
        assert_eq!(now.free + now.out, 64);
        (now.out, now.high_water, now.failed_gets)
    };
    assert_eq!(read(), (0, 0, 0));
    let mut blocks = pool.take(10);
    assert_eq!(read(), (10, 10, 0));
    pool.refill(&blocks.split_off(4));
    assert_eq!(read(), (4, 10, 0));
    blocks.extend(pool.take(60));
    assert_eq!(read(), (64, 64, 0));

    let fail = || (0..3).for_each(|_| assert_fails(get(pool.id), Status::NoMoreMemory));
    fail();
    Peer::run(fail);
    assert_eq!(read(), (64, 64, 6));
    pool.refill(&blocks);
    assert_eq!(read(), (0, 64, 6));
}

fn high_water_stays_near_the_peak(kind: Kind) {
    const PEAK: usize = 100;
    let pool = kind.pool(4096);
    let mut random = fastrand::Rng::with_seed(1);
    let mut blocks = pool.take(PEAK);
    for _ in 0..200 {
        random.shuffle(&mut blocks);
        let count = random.usize(1..=PEAK);
        pool.refill(&blocks.split_off(PEAK - count));
        blocks.extend(pool.take(count));
    }
    let mark = info(pool.id).high_water as usize;
    assert!((PEAK..=PEAK + PEAK / 2).contains(&mark), "{mark}");
}

fn ledger_size(kind: Kind) {
    for blocks in [1, 4096, 1 << 20] {
        let id = kind.area(blocks * 8).create(name("pool"), 8).unwrap();
        let size = info(id).ledger_size as usize;
        assert!(
            (8 * blocks..=9 * blocks + (64 << 10)).contains(&size),
            "{size}"
        );
    }
}

pub fn add(suite: &mut Suite) {
    suite
        .anywhere()
        .each_kind("counters: follow each step", follow_each_step);
    suite.anywhere().each_path(
        "counters: high water is near the peak",
        high_water_stays_near_the_peak,
    );
    suite
        .anywhere()
        .each_path("counters: 9 bytes a block and 64 KiB", ledger_size);
}
