// SPDX-License-Identifier: GPL-2.0

//! Times stashes, the `DIRECT` path and their peers on this machine, and prints figures for `bench-report`.
//!
//! Usage: `bench-native ROUNDS [WORD]...`, where words pick contenders by name.

#[cfg(feature = "dpdk")]
mod dpdk;
mod ours;
mod pools;
mod workloads;

use std::sync::Barrier;
use std::time::Duration;
use std::{env, panic, process, thread};

use anyhow::{bail, Context, Result};
use hdrhistogram::Histogram;
use nix::sched::{sched_getaffinity, sched_setaffinity, CpuSet};
use nix::unistd::Pid;

use pools::Contender;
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
    field.add("rtpart stash, Rust", ours::RustStash::new)?;
    field.add("rtpart stash, C", ours::CStash::new)?;
    field.add("rtpart DIRECT, Partition", ours::ByPartition::new)?;
    field.add("rtpart DIRECT, by id", ours::ById::new)?;
    field.add("iceoryx2 UniqueIndexSet", pools::IndexSet::new)?;
    field.add("iceoryx2 RobustUniqueIndexSet", pools::RobustIndexSet::new)?;
    #[cfg(feature = "dpdk")]
    {
        field.add("DPDK ring", || dpdk::Mempool::new(c"ring_mp_mc", 0))?;
        field.add("DPDK ring with cache", || {
            dpdk::Mempool::new(c"ring_mp_mc", pools::CACHE)
        })?;
        field.add("DPDK lf_stack", || dpdk::Mempool::new(c"lf_stack", 0))?;
    }
    field.add("list under a PI mutex", pools::LockedList::new)?;
    field.add("glibc malloc", || Ok(pools::Malloc))?;
    field.add("the harness alone", || Ok(pools::Nothing))?;
    Ok(field.entries)
}

/// What one thread saw of one entry.
struct Score {
    /// For each round, the nanoseconds for a get and a return.
    rounds: Vec<f64>,
    calls: Histogram<u64>,
}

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
    let blank = |_| Score {
        rounds: Vec::with_capacity(rounds),
        calls: Histogram::new_with_max(10_000_000_000, 2).expect("the bounds are valid"),
    };
    let mut scores: Vec<_> = entries.iter().map(blank).collect();
    // Round 0 warms up.
    for round in 0..=rounds {
        for (entry, score) in entries.iter().zip(&mut scores) {
            thread::sleep(REST);
            turn.wait();
            if thread < entry.threads {
                let time = entry.contest.play(thread, None);
                if round > 0 {
                    score.rounds.push(time);
                    entry.contest.play(thread, Some(&mut score.calls));
                }
            }
            turn.wait();
        }
    }
    scores
}

fn print(entry: &Entry, mut score: Score) {
    score.rounds.sort_by(f64::total_cmp);
    let quartile = |nth: usize| score.rounds[score.rounds.len() * nth / 4];
    for (table, value) in [
        ("time", quartile(2)),
        ("time, lower quartile", quartile(1)),
        ("time, upper quartile", quartile(3)),
        ("call, median", score.calls.value_at_quantile(0.5) as f64),
        ("call, 99.99%", score.calls.value_at_quantile(0.9999) as f64),
        ("call, maximum", score.calls.max() as f64),
    ] {
        println!("{table}\t{}\t{}\t{value:.2}", entry.contender, entry.column);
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
        score.rounds.extend(other.rounds);
        score.calls.add(other.calls)?;
        print(entry, score);
    }
    Ok(())
}
