// SPDX-License-Identifier: GPL-2.0

//! A real-time process with a partition of its own, which notes how late it is ever made.

use std::io::{self, BufRead, BufReader};
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{env, thread};

use anyhow::{ensure, Context, Result};
use nix::sys::resource::{getrusage, UsageWho};
use nix::sys::time::{TimeSpec, TimeValLike};
use nix::time::{clock_nanosleep, ClockId, ClockNanosleepFlags};

use crate::best::pair;
use crate::{become_real_time, pool};

pub const PART: &str = "bystander";
const PERIOD: Duration = Duration::from_micros(100);

/// Wakes for a get and a return on each path until its input ends, and prints its worst delay.
pub fn run() -> Result<()> {
    let partitions = [pool(true, 64, 64).create()?, pool(false, 64, 64).create()?];
    let work = || partitions.iter().for_each(|partition| pair(partition.id()));
    let input = thread::spawn(|| io::copy(&mut io::stdin(), &mut io::sink()));
    become_real_time();
    work();
    println!("ready");

    let faults = || getrusage(UsageWho::RUSAGE_THREAD).map(|usage| usage.minor_page_faults());
    let (clock, mut latest, faults_before) = (ClockId::CLOCK_MONOTONIC, 0, faults()?);
    while !input.is_finished() {
        let due = clock.now()? + TimeSpec::from(PERIOD);
        clock_nanosleep(clock, ClockNanosleepFlags::TIMER_ABSTIME, &due)?;
        work();
        latest = latest.max((clock.now()? - due).num_nanoseconds());
    }
    println!("{latest}\n{}", faults()? - faults_before);
    Ok(partitions
        .iter()
        .try_for_each(|partition| partition.delete())?)
}

/// The worst delay of a bystander during `work`, and its page faults.
pub fn during<R>(work: impl FnOnce() -> Result<R>) -> Result<[u64; 2]> {
    let mut command = Command::new(env::current_exe()?);
    let mut child = command
        .arg(PART)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()?;
    let mut lines = BufReader::new(child.stdout.take().context("it has no output")?).lines();
    let mut next_line = || lines.next().context("the bystander ended early");
    next_line()??;
    work()?;
    ensure!(child.wait()?.success(), "the bystander failed");
    Ok([next_line()??.parse()?, next_line()??.parse()?])
}
