// SPDX-License-Identifier: GPL-2.0

//! Times stashes, the `DIRECT` path and their peers on this machine, and prints figures for `bench-report`.
//!
//! Usage: `bench-native ROUNDS [WORD]...`, where words pick contenders by name.

mod in_c;
mod ours;
mod peers;
mod strides;
mod workloads;

use std::sync::Barrier;
use std::time::Duration;
use std::{env, panic, process, thread};

use anyhow::{bail, Context, Result};
use nix::sched::{sched_getaffinity, sched_setaffinity, CpuSet};
use nix::unistd::Pid;

use in_c::{c_direct, c_stash, cxx_stash, dpdk_mempool, InC};
use strides::{Contender, CACHE};
use workloads::{Contest, Round, Workload};

/// Between rounds, so that the kernel never has cause to throttle a real-time thread in one.
const REST: Duration = Duration::from_millis(2);
const CALLING_THREAD: Pid = Pid::from_raw(0);

/// One contender under one workload, on a pool of its own.
struct Entry {
    contender: &'static str,
    column: &'static str,
    threads: usize,
    contest: Box<dyn Round>,
}

struct Field {
    words: Vec<String>,
    entries: Vec<Entry>,
}

impl Field {
    fn add<P: Contender + 'static>(
        &mut self,
        contender: &'static str,
        new: fn() -> Result<P>,
    ) -> Result<()> {
        if self.words.is_empty() || self.words.iter().any(|word| contender.contains(word)) {
            for (workload, column) in Workload::ALL {
                let contest = Box::new(Contest::new(new()?, workload));
                self.entries.push(Entry {
                    contender,
                    column,
                    threads: workload.threads(),
                    contest,
                });
            }
        }
        Ok(())
    }
}

fn entries(words: Vec<String>) -> Result<Vec<Entry>> {
    let mut field = Field {
        words,
        entries: Vec::new(),
    };
    field.add("rtpart stash, Rust", ours::Stashed::new)?;
    field.add("rtpart stash, C++", || InC::new(&cxx_stash, CACHE))?;
    field.add("rtpart stash, C", || InC::new(&c_stash, CACHE))?;
    field.add("DPDK ring with cache", || InC::new(&dpdk_mempool, CACHE))?;
    field.add("rtpart DIRECT, Rust", ours::Direct::new)?;
    field.add("rtpart DIRECT, C", || InC::new(&c_direct, 0))?;
    field.add("DPDK ring", || InC::new(&dpdk_mempool, 0))?;
    field.add("iceoryx2 UniqueIndexSet", peers::IndexSet::new)?;
    field.add("iceoryx2 RobustUniqueIndexSet", peers::RobustIndexSet::new)?;
    field.add("list under a PI mutex", peers::LockedList::new)?;
    field.add("glibc malloc", || Ok(peers::Malloc))?;
    Ok(field.entries)
}

/// For each round of one entry, the nanoseconds for a get and a return.
type Score = Vec<f64>;

/// The first and the last CPU allowed: neighbours are often two threads of one core.
fn two_cpus() -> Result<[usize; 2]> {
    let allowed = sched_getaffinity(CALLING_THREAD)?;
    let mut cpus = (0..CpuSet::count()).filter(|&cpu| allowed.is_set(cpu) == Ok(true));
    match (cpus.next(), cpus.next_back()) {
        (Some(first), Some(last)) => Ok([first, last]),
        _ => bail!("the benchmark needs two CPUs"),
    }
}

/// Puts the calling thread and those that it starts under `SCHED_FIFO`, if it may.
fn become_real_time() -> bool {
    let lowest = libc::sched_param { sched_priority: 1 };
    // SAFETY: The parameter outlives the call.
    unsafe { libc::sched_setscheduler(0, libc::SCHED_FIFO, &lowest) == 0 }
}

/// Plays every entry once in each round, so that a disturbance falls on all alike.
fn play(entries: &[Entry], rounds: usize, thread: usize, cpu: usize, turn: &Barrier) -> Vec<Score> {
    let mut only = CpuSet::new();
    only.set(cpu)
        .and_then(|()| sched_setaffinity(CALLING_THREAD, &only))
        .expect("the CPU is allowed");
    let mut scores = vec![Score::new(); entries.len()];
    // Round 0 warms up.
    for round in 0..=rounds {
        for (entry, score) in entries.iter().zip(&mut scores) {
            thread::sleep(REST);
            turn.wait();
            if thread < entry.threads {
                let time = entry.contest.play(thread);
                score.extend((round > 0).then_some(time));
            }
            turn.wait();
        }
    }
    scores
}

fn print(entry: &Entry, mut score: Score) {
    score.sort_by(f64::total_cmp);
    let quartile = |nth: usize| score[score.len() * nth / 4];
    for (table, value) in [
        ("time", quartile(2)),
        ("time, lower quartile", quartile(1)),
        ("time, upper quartile", quartile(3)),
    ] {
        println!("{table}\t{}\t{}\t{value:.3}", entry.contender, entry.column);
    }
}

fn main() -> Result<()> {
    // A thread that only unwound would leave the other spinning for it.
    panic::set_hook(Box::new(|panic| {
        eprintln!("bench-native: {panic}");
        process::exit(1);
    }));
    let mut arguments = env::args().skip(1);
    let rounds = arguments
        .next()
        .and_then(|it| it.parse().ok())
        .filter(|&it| it > 0);
    let rounds = rounds.context("usage: bench-native ROUNDS [WORD]...")?;
    let cpus = two_cpus()?;
    let entries = entries(arguments.collect())?;
    let policy = if become_real_time() {
        "SCHED_FIFO"
    } else {
        "SCHED_OTHER"
    };

    let (entries, turn) = (&entries, &Barrier::new(2));
    let [first, second] = thread::scope(|scope| {
        [0, 1]
            .map(|thread| scope.spawn(move || play(entries, rounds, thread, cpus[thread], turn)))
            .map(|player| player.join().expect("a panic ends the process"))
    });

    println!(
        "# {rounds} rounds under {policy} on CPUs {} and {}.",
        cpus[0], cpus[1]
    );
    for ((entry, mut score), other) in entries.iter().zip(first).zip(second) {
        score.extend(other);
        print(entry, score);
    }
    Ok(())
}
