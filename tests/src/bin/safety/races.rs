// SPDX-License-Identifier: GPL-2.0

//! Calls that race, repeat or miss their mark.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::Barrier;
use std::thread::{scope, sleep};
use std::time::{Duration, Instant};

use rtpart::{ext, Status};
use rtpart_tests::safety::{peek, poke};
use rtpart_tests::{
    assert_fails, assert_whole, delete, drain, get, ident, info, name, page_size, ret, wait_until,
    Kind, Suite, PATIENCE,
};

use crate::support::run_on;

pub fn add(suite: &mut Suite) {
    suite
        .anywhere()
        .each_path("N threads on N blocks never find none", exact_empty);
    suite.anywhere().each_path(
        "blocks returned on one CPU can be had on another",
        other_cpu,
    );
    suite
        .anywhere()
        .each_path("of two returns of a block one succeeds", double_return);
    suite.anywhere().each_kind(
        "a return of what is no block changes nothing",
        wrong_address,
    );
    suite
        .anywhere()
        .each_path("of a racing get and delete one wins", get_or_delete);
    suite.anywhere().each_path(
        "of racing creates of a UNIQUE_NAME one succeeds",
        unique_name,
    );
    suite.each_path(
        "a hog cannot keep a higher priority from its blocks",
        inversion,
    );
}

/// Runs `first` and `second` on two processors, from as nearly one instant as can be.
fn race<A: Send, B: Send>(
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    let ready = AtomicUsize::new(0);
    let line_up = |cpu| {
        run_on(cpu);
        ready.fetch_add(1, SeqCst);
        while ready.load(SeqCst) < 2 {
            std::hint::spin_loop();
        }
    };
    scope(|scope| {
        let other = scope.spawn(|| {
            line_up(1);
            second()
        });
        line_up(0);
        (first(), other.join().unwrap())
    })
}

fn exact_empty(kind: Kind) {
    let rounds = if kind.direct { 50_000 } else { 2_000 };
    for threads in [2, 8] {
        let pool = kind.pool(threads);
        let start = Barrier::new(threads);
        let work = |mark| {
            start.wait();
            for _ in 0..rounds {
                let block = get(pool.id).expect("one is free");
                poke(block, mark);
                assert_eq!(peek(block), mark, "two holders");
                ret(pool.id, block).unwrap();
            }
        };
        scope(|scope| {
            for mark in 0..threads as u64 {
                scope.spawn(move || work(mark));
            }
        });
        pool.assert_whole();
    }
}

fn other_cpu(kind: Kind) {
    for blocks in [1, 16, 512] {
        let pool = kind.pool(blocks);
        run_on(0);
        pool.refill(&pool.drain());
        // This thread lives on meanwhile, and with it whatever it may have cached.
        let take_all = || {
            run_on(1);
            pool.assert_whole();
        };
        scope(|scope| scope.spawn(take_all).join().unwrap());
    }
}

fn double_return(kind: Kind) {
    let pool = kind.pool(1024);
    for _ in 0..if kind.direct { 20 } else { 2 } {
        let blocks = pool.drain();
        let return_all = || {
            let refusals = blocks.iter().filter_map(|&it| ret(pool.id, it).err());
            refusals
                .inspect(|it| assert_eq!(*it, Status::InvalidBlock))
                .count()
        };
        let (first, second) = race(return_all, return_all);
        assert_eq!(first + second, blocks.len());
        assert_fails(ret(pool.id, blocks[0]), Status::InvalidBlock);
    }
    pool.assert_whole();
}

fn wrong_address(kind: Kind) {
    // The area ends in part of a block.
    let (length, block_size) = (page_size(), page_size() / 4 - 8);
    let [id, neighbour] =
        [(); 2].map(|()| kind.area(length).create(name("pool"), block_size).unwrap());
    let (blocks, foreign) = (drain(id), get(neighbour).unwrap());
    let (first, on_stack) = (blocks[0], 0u64);
    let before = (info(id), info(neighbour));
    let wrong = [
        std::ptr::from_ref(&on_stack).addr(),
        first + 1,
        first + 8,
        first + block_size - 1,
        first - block_size,
        first + 4 * block_size,
        first + length,
        first + 5 * block_size,
        first.wrapping_add(block_size << 32),
        first ^ 1 << (usize::BITS - 1),
        usize::MAX,
        foreign,
    ];
    for address in wrong {
        assert_fails(ret(id, address), Status::InvalidBlock);
    }
    assert_eq!((info(id), info(neighbour)), before);
    blocks.iter().for_each(|&it| ret(id, it).unwrap());
    assert_whole(id);
}

fn get_or_delete(kind: Kind) {
    let mut earlier = None;
    for _ in 0..25 {
        let pool = kind.pool(64);
        ext::prepare(pool.id).unwrap();
        assert_eq!(ident(name("pool")), Ok(pool.id));
        if let Some(old) = earlier.replace(pool.id) {
            assert_fails(get(old), Status::ObjectDeleted);
            assert_fails(delete(old), Status::ObjectDeleted);
        }
        // A get that won keeps the partition alive, so its return cannot fail.
        let use_until_gone = || loop {
            match get(pool.id) {
                Ok(block) => ret(pool.id, block).expect("both won"),
                Err(error) => break assert_eq!(error, Status::ObjectDeleted),
            }
        };
        let insist = || {
            while let Err(error) = delete(pool.id) {
                assert_eq!(error, Status::PartitionInUse);
            }
        };
        race(use_until_gone, insist);
    }
}

fn unique_name(kind: Kind) {
    for _ in 0..20 {
        let builder = || kind.area(16 * page_size()).builder(name("one"), 64);
        let create = || builder().unique_name(true).create_id();
        let id = match race(create, create) {
            (Ok(id), Err(error)) | (Err(error), Ok(id)) if error == Status::NameExists => id,
            outcomes => panic!("{outcomes:?}"),
        };
        delete(id).unwrap();
    }
}

fn become_real_time(sched_priority: i32) {
    run_on(0);
    let parameters = libc::sched_param { sched_priority };
    // SAFETY: `parameters` is valid.
    let answer = unsafe { libc::sched_setscheduler(0, libc::SCHED_FIFO, &parameters) };
    assert_eq!(answer, 0, "sched_setscheduler");
}

/// The hog wakes at any point of the low thread's calls, and keeps the processor until the high
/// thread has got blocks. If that ever waits for the low one, none of the three gets further.
fn inversion(kind: Kind) {
    let pool = kind.pool(2);
    let [low_turns, high_turns] = [const { AtomicU64::new(0) }; 2];
    let is_over = AtomicBool::new(false);
    let get_and_return = || ret(pool.id, get(pool.id).unwrap()).unwrap();
    let low = || {
        become_real_time(10);
        while !is_over.load(SeqCst) {
            (0..50).for_each(|_| get_and_return());
            let passing = kind.pool(2);
            passing.assert_whole();
            delete(passing.id).unwrap();
            low_turns.fetch_add(1, SeqCst);
        }
    };
    let high = || {
        become_real_time(30);
        while !is_over.load(SeqCst) {
            get_and_return();
            high_turns.fetch_add(1, SeqCst);
            sleep(Duration::from_millis(1));
        }
    };
    let hog = |round: u64| {
        sleep(Duration::from_micros(100 + round * 37 % 2000));
        let (start, goal) = (Instant::now(), high_turns.load(SeqCst) + 3);
        while high_turns.load(SeqCst) < goal && start.elapsed() < PATIENCE / 4 {}
        high_turns.load(SeqCst) >= goal
    };
    let kept_going = scope(|scope| {
        let (low, high) = (scope.spawn(low), scope.spawn(high));
        become_real_time(20);
        let have_begun = || low_turns.load(SeqCst) > 0 && high_turns.load(SeqCst) > 0;
        wait_until("both threads run", have_begun);
        let kept_going = (0..150).all(hog) && !low.is_finished() && !high.is_finished();
        is_over.store(true, SeqCst);
        kept_going
    });
    assert!(kept_going, "the high thread waited for the hog");
    pool.assert_whole();
}
