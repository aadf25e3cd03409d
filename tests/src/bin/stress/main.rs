// SPDX-License-Identifier: GPL-2.0

//! Usage: `stress [OPERATIONS [SEED [SECONDS]]]`
//!
//! Unprivileged workers make random calls, valid and malformed, map, export, fork, die and
//! overwrite `DIRECT` ledgers, beside a bystander who must notice none of it. The seed fixes each worker's
//! choices, but not how the workers interleave.

mod board;
mod bystander;
mod dice;
mod exports;
mod library;
mod mappings;
mod mix;
mod raw;
mod readers;
mod service;
mod stashes;
mod worker;

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use nix::sys::prctl;
use nix::sys::signal::{kill, Signal};
use nix::sys::wait::{wait, waitpid, WaitPidFlag, WaitStatus};
use nix::unistd::Pid;
use rtpart::{ext, Options};
use rtpart_tests::safety::{limit_locked_memory, reload_module};
use rtpart_tests::{
    assert_whole, become_user, create, delete, force_delete, info, name, Child, Progress, PATIENCE,
};

use board::{Board, LOCK_LIMIT, USERS, WORKERS};
use mix::{Mix, OPERATIONS};
use worker::Worker;

const DEFAULT_OPERATIONS: u64 = 40_000;
const DEFAULT_SEED: u64 = 1;

/// A place for one worker after another.
struct Seat {
    worker: Option<Pid>,
    lives: u64,
    turns: u64,
    moved: Instant,
}

/// Keeps every seat filled until the operations or the time are used up.
fn supervise(board: &Board, mix: &Mix, seed: u64, time: Duration) {
    let start = Instant::now();
    let mut progress = Progress::start();
    let mut seats = [(); WORKERS].map(|()| Seat {
        worker: None,
        lives: 0,
        turns: 0,
        moved: Instant::now(),
    });
    while !board.is_over() || seats.iter().any(|seat| seat.worker.is_some()) {
        for (number, seat) in seats.iter_mut().enumerate() {
            let (turns, operation) = board.progress_of(number);
            if seat.worker.is_none() && !board.is_over() {
                seat.lives += 1;
                let seed = seed.rotate_left(32) ^ (seat.lives * WORKERS as u64 + number as u64);
                seat.worker = Some(worker::fork(|| {
                    Worker::new(board, mix, number, seed).work()
                }));
                seat.moved = Instant::now();
            } else if turns != seat.turns {
                (seat.turns, seat.moved) = (turns, Instant::now());
                progress.reach(format_args!("{:.0?}", start.elapsed()));
            } else if let Some(pid) = seat.worker.filter(|_| seat.moved.elapsed() > PATIENCE) {
                board.fail(&format!("stuck in {:?}", OPERATIONS[operation].name));
                kill(pid, Signal::SIGKILL).expect("kill");
            }
        }
        if start.elapsed() > time {
            board.end();
        }
        std::thread::sleep(Duration::from_millis(20));
        while let Ok(status) = waitpid(None, Some(WaitPidFlag::WNOHANG)) {
            let Some(pid) = status.pid() else { break };
            judge_end(board, status);
            for seat in &mut seats {
                seat.worker.take_if(|worker| *worker == pid);
            }
        }
    }
}

/// Workers exit, or are killed on purpose. Any other signal came from a mapping that failed them.
fn judge_end(board: &Board, status: WaitStatus) {
    match status {
        WaitStatus::Exited(_, 0) => {}
        WaitStatus::Signaled(_, Signal::SIGKILL | Signal::SIGALRM, _) => {}
        _ => board.fail(&format!("{status:?}")),
    }
}

/// A mix that has decayed into nothing but refusals would pass every other check.
fn every_operation_took_effect(board: &Board) -> bool {
    println!("# {:<22} {:>10} {:>10}", "operation", "tried", "succeeded");
    let (mut all, mut slow) = (0, 0);
    let took_effect = OPERATIONS.iter().enumerate().map(|(number, operation)| {
        let [tried, succeeded] = board.counts_of(number).map(|count| count.load(Relaxed));
        println!("# {:<22} {tried:>10} {succeeded:>10}", operation.name);
        all += tried;
        slow += tried * u64::from(operation.is_slow);
        succeeded > 0
    });
    let idle = took_effect.filter(|&it| !it).count();
    println!("# {all} operations were tried, {slow} of them slow ones");
    idle == 0
}

/// Whatever was done to a ledger, its partition can be deleted; one that nobody could map is whole.
fn clear_up() {
    for id in ext::list().expect("list") {
        let left = info(id);
        if !USERS.contains(&left.uid) {
            continue;
        }
        let intended = Options::CONTIGUOUS | Options::SCATTERED | Options::PHYSICAL;
        assert!(left.options.intersects(intended), "{left:?} has no creator");
        if !left.options.contains(Options::DIRECT) {
            assert_eq!(ext::reclaim(id), Ok(left.out), "{left:?}");
            assert_whole(id);
        }
        force_delete(id).expect("delete");
    }
}

fn nothing_is_charged_to(user: u32) {
    limit_locked_memory(LOCK_LIMIT);
    become_user(user, user, &[]);
    let length = LOCK_LIMIT - rtpart_tests::page_size();
    let all = create(name("all"), 0, length, length, Options::CONTIGUOUS);
    delete(all.expect("the user's whole limit")).expect("delete");
}

fn succeeds(child: Child) -> bool {
    matches!(child.wait(), WaitStatus::Exited(_, 0))
}

fn main() {
    let argument = |position, default| match std::env::args().nth(position) {
        Some(text) => text
            .parse()
            .expect("usage: stress [OPERATIONS [SEED [SECONDS]]]"),
        None => default,
    };
    let (operations, seed) = (argument(1, DEFAULT_OPERATIONS), argument(2, DEFAULT_SEED));
    let time = Duration::from_secs(argument(3, u64::MAX));
    println!("TAP version 13\n1..5\n# {operations} operations, seed {seed}");
    std::panic::set_hook(Box::new(|panic| {
        panic.to_string().lines().for_each(|it| println!("# {it}"));
    }));
    let mut verdicts = Vec::new();
    let mut report = |what: &str, passed: bool| {
        verdicts.push(passed);
        let verdict = if passed { "ok" } else { "not ok" };
        println!("{verdict} {} {what}", verdicts.len());
    };

    // The ids of a window that an earlier test has left are out of reach, and a random id may be one.
    reload_module(&[]);
    let board = Board::new(operations);
    let bystander = Child::spawn(|link| bystander::stand_by(&board, link));
    bystander.receive();
    let start = Instant::now();
    // In a process of its own, whose children are the workers and their orphans alone.
    let supervisor = Child::spawn(|_| {
        prctl::set_child_subreaper(true).expect("prctl");
        supervise(&board, &Mix::new(), seed, time);
        while let Ok(status) = wait() {
            judge_end(&board, status);
        }
    });
    let went_well = succeeds(supervisor) && !board.has_failed();
    println!("# took {:.0?}", start.elapsed());
    report("every call gave an answer that it may give", went_well);
    let took_effect = every_operation_took_effect(&board);
    report("every kind of operation took effect", took_effect);

    if !bystander.stirs_within(Duration::ZERO) {
        bystander.send(0);
    }
    report("the bystander's partitions are whole", succeeds(bystander));
    let cleared = succeeds(Child::spawn(|_| clear_up()));
    report("what the workers left can be deleted", cleared);
    let is_clear = |user| succeeds(Child::spawn(|_| nothing_is_charged_to(user)));
    report("no memory stays charged", USERS.into_iter().all(is_clear));
    std::process::exit(verdicts.contains(&false).into());
}
