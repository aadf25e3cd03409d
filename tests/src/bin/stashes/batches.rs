// SPDX-License-Identifier: GPL-2.0

//! What a stash takes from its partition and gives back, and what that costs.

use std::collections::BTreeSet;
use std::time::Duration;

use rtpart::foreign::Supply;
use rtpart::{ext, Cause, Status};
use rtpart_tests::{
    assert_fails, assert_fails_because, delete, get, info, page_size, system_calls, wait_until,
    Child, Edges, Kind, Suite, PATIENCE,
};

use crate::{put, take};

pub fn add(suite: &mut Suite) {
    suite
        .anywhere()
        .each_kind("open takes all or none, and nobody can steal them", open);
    suite.each_path("within its count it makes no system call", no_calls);
    suite
        .anywhere()
        .each_path("it refills, and keeps at most twice its count", refills);
    suite.anywhere().each_path(
        "a batch passes to another stash, or back at a close",
        passes,
    );
    suite.each_path("a surplus and a close serve a waiter and a poller", wakes);
    suite.each_path("it costs 16 bytes for each block, once", memory);
}

fn open(kind: Kind) {
    let pool = kind.pool(8);
    let open = |count| Supply::open(pool.id, count);
    assert_fails_because(open(0), Status::InvalidParameter, Cause::EmptyStash);
    assert_fails(open(u32::MAX), Status::NoMoreMemory);
    let stash = open(5).unwrap();
    assert_fails(open(4), Status::NoMoreMemory);
    assert_eq!((info(pool.id).out, info(pool.id).high_water), (5, 5));
    assert_fails(delete(pool.id), Status::PartitionInUse);

    let others = pool.drain();
    assert_eq!(others.len(), 3);
    let own: BTreeSet<_> = (0..5).map(|_| take(&stash).unwrap()).collect();
    assert!(own.len() == 5 && others.iter().all(|it| !own.contains(it)));
    assert_fails(take(&stash), Status::NoMoreMemory);
    own.iter().for_each(|&it| put(&stash, it).unwrap());
    pool.refill(&others);
    drop(stash);
    pool.assert_whole();
}

fn no_calls(kind: Kind) {
    let pool = kind.pool_with(64, |it| it.mode(0o666).reclaim(true));
    let open = || Supply::open(pool.id, 16).unwrap();
    let cycle = |stash: &mut Supply, away: usize| {
        let mut blocks = [0; 17];
        for _ in 0..50 {
            blocks[..away].fill_with(|| take(stash).unwrap());
            blocks[..away]
                .iter()
                .for_each(|&it| put(stash, it).unwrap());
        }
    };
    assert_eq!(system_calls(open, |stash| cycle(stash, 16)), 0);
    let with_stale_handle = || {
        let stash = open();
        let block = take(&stash).unwrap();
        // SAFETY: This case makes no `Block`.
        let handle = unsafe { ext::handle_of(pool.id, block as *mut u8) }.unwrap();
        put(&stash, block).unwrap();
        assert_eq!(take(&stash), Ok(block));
        assert_fails(ext::adopt(handle), Status::InvalidBlock);
        (stash, block)
    };
    let returns = system_calls(with_stale_handle, |(stash, block)| {
        put(stash, *block).unwrap()
    });
    assert_eq!(returns, 0);
    let one_refill = usize::from(!kind.direct);
    assert_eq!(system_calls(open, |stash| cycle(stash, 17)), one_refill);
}

fn refills(kind: Kind) {
    let pool = kind.pool(64);
    let stash = Supply::open(pool.id, 5).unwrap();
    let mut blocks = Vec::new();
    for away in 1..=64u32 {
        blocks.push(take(&stash).unwrap());
        assert_eq!(info(pool.id).out, away.next_multiple_of(5).min(64));
    }
    assert_fails(take(&stash), Status::NoMoreMemory);
    assert_eq!(BTreeSet::from_iter(&blocks).len(), 64);
    while let Some(block) = blocks.pop() {
        put(&stash, block).unwrap();
        let kept = info(pool.id).out as usize - blocks.len();
        assert!((5.min(64 - blocks.len())..=10).contains(&kept), "{kept}");
    }
    drop(stash);
    pool.assert_whole();
}

fn passes(kind: Kind) {
    let pool = kind.pool(64);
    let [giver, taker] = [4, 4].map(|count| Supply::open(pool.id, count).unwrap());
    let hog = pool.drain();
    // With nothing free, only the giver's batches can feed the taker.
    put(&giver, hog[0]).unwrap();
    for _ in 0..100 {
        put(&giver, take(&taker).unwrap()).unwrap();
        assert_eq!(info(pool.id).out, 64);
    }
    for &block in &hog[1..] {
        put(&giver, block).unwrap();
    }
    drop(taker);
    assert!((9..=12).contains(&info(pool.id).out));
    drop(giver);
    pool.assert_whole();
}

fn wakes(kind: Kind) {
    let pool = kind.pool_with(8, |it| it.reclaim(true));
    for closes in [false, true] {
        let mut stash = Supply::open(pool.id, 2).ok();
        let mut hog = pool.drain();
        let waiter = Child::spawn(|parent| {
            ext::get_wait(pool.id, Some(PATIENCE)).unwrap();
            parent.linger()
        });
        wait_until("the child waits", || info(pool.id).waiters == 1);
        let edges = Edges::of(pool.id).unwrap();
        assert_fails(get(pool.id), Status::NoMoreMemory);
        assert!(edges.next(Duration::ZERO).is_empty());
        if closes {
            stash = None;
        } else {
            let stash = stash.as_ref().unwrap();
            hog.drain(..3).for_each(|it| put(stash, it).unwrap());
        }
        waiter.receive();
        assert!(!edges.next(PATIENCE).is_empty(), "no edge");
        waiter.kill();
        pool.refill(&hog);
        drop(stash);
    }
    pool.assert_whole();
}

/// The process's private, writable memory.
fn data_size() -> usize {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let mut words = status.split_whitespace().skip_while(|&it| it != "VmData:");
    words.nth(1).unwrap().parse::<usize>().unwrap() << 10
}

fn memory(kind: Kind) {
    const BLOCKS: usize = 1 << 18;
    let pool = kind.pool_of(BLOCKS, 8, |it| it);
    // A first use of any partition maps the library's table.
    kind.pool(1).assert_whole();
    let at_first = data_size();
    pool.refill(&pool.take(1));
    let attached = data_size();
    assert!(attached - at_first < BLOCKS / 2);
    assert_fails(
        Supply::open(pool.id, BLOCKS as u32 + 1),
        Status::NoMoreMemory,
    );
    assert_eq!(data_size(), attached);
    for _ in 0..20 {
        drop(Supply::open(pool.id, 32).unwrap());
        assert_eq!(data_size() - attached, 16 * BLOCKS + page_size());
    }
    delete(pool.id).unwrap();
    assert_eq!(data_size(), attached);
}
