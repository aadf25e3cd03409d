// SPDX-License-Identifier: GPL-2.0

//! The ledger under real threads, at its real sizes.

#![cfg(not(loom))]

mod common;

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use common::{Pool, Task};
use rtpart_uapi::ledger::Refusal;

fn get(task: &Task) -> Result<u32, Refusal> {
    loop {
        match task.get() {
            Err(Refusal::Contended) => {}
            outcome => return outcome,
        }
    }
}

/// Each thread holds at most `each` blocks, and there are just enough for all.
fn never_empty(threads: u32, each: u32, shelves: usize) {
    let blocks = threads * each;
    let pool = Pool::new(blocks, shelves);
    let is_held: Vec<_> = (0..blocks).map(|_| AtomicBool::new(false)).collect();
    let work = |number| {
        let task = pool.task(number, true);
        // Now and then a return goes to the tree, as one from a signal handler does.
        let handler = pool.task(number, false);
        for round in 0..100_000 / each {
            let take = |_| get(&task).expect("a block was free");
            let held: Vec<u32> = (0..each).map(take).collect();
            for &index in &held {
                assert!(!is_held[index as usize].swap(true, SeqCst));
            }
            // So that the threads meet even on one processor.
            if round % 1024 == 0 {
                thread::yield_now();
            }
            for index in held {
                is_held[index as usize].store(false, SeqCst);
                let returner = if round % 3 == 1 { &handler } else { &task };
                assert_eq!(returner.put(index), Ok(()));
            }
        }
    };
    thread::scope(|scope| {
        for number in 0..threads {
            scope.spawn(move || work(number));
        }
    });
    assert_eq!(pool.drain(), (0..blocks).collect());
}

#[test]
fn n_threads_on_n_blocks_never_find_none() {
    for shelves in [0, 2, 4] {
        never_empty(4, 1, shelves);
    }
}

#[test]
fn nor_do_they_when_shelves_overflow_into_a_tree_of_two_levels() {
    never_empty(4, 150, 3);
}

#[test]
fn blocks_on_an_idle_threads_shelf_can_be_had() {
    let pool = Pool::new(100, 2);
    let take_and_return_all = |number| {
        let task = pool.task(number, true);
        let held: Vec<u32> = (0..100).map(|_| task.get().unwrap()).collect();
        assert_eq!(task.get(), Err(Refusal::Empty));
        held.into_iter().for_each(|index| task.put(index).unwrap());
    };
    for number in 0..3 {
        thread::scope(|scope| drop(scope.spawn(|| take_and_return_all(number))));
    }
}
