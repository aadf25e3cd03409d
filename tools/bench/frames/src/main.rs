// SPDX-License-Identifier: GPL-2.0

//! Measures publishers and readers beside iceoryx2's, and prints figures for `bench-report`.
//!
//! Usage: `bench-frames time ROUNDS` on this machine, or `bench-frames count` under `tools/vm --icount`

mod channels;

use std::hint::spin_loop;
use std::time::{Duration, Instant};

use anyhow::{bail, ensure, Context, Result};
use bench_guest::count::{check_clock, count, least, undisturbed};
use nix::sched::{sched_getaffinity, sched_setaffinity, CpuSet};
use nix::unistd::Pid;
use rtpart::Partition;

use channels::{Channel, Iceoryx, Rtpart};

const AUDIENCES: [(usize, &str); 2] = [(1, "one reader"), (3, "three readers")];
const ROUND: Duration = Duration::from_millis(3);
const STOP: u64 = 0;

fn own_name(label: &str) -> String {
    format!("bench-{}-{label}", std::process::id())
}

/// Gives `measure` a function that takes one frame from its get to its last return.
fn with_frame<C: Channel, R>(readers: usize, measure: impl FnOnce(&dyn Fn()) -> R) -> Result<R> {
    let channel = C::open(&own_name("frame"))?;
    let receivers: Result<Vec<_>> = (0..readers).map(|_| channel.receiver()).collect();
    let (receivers, sender) = (receivers?, channel.sender()?);
    Ok(measure(&|| {
        C::send(&sender, 7);
        receivers
            .iter()
            .for_each(|it| assert_eq!(C::receive(it), Some(7)));
    }))
}

/// The nanoseconds of `work`, in a round that follows one to warm up.
fn pace(work: &dyn Fn()) -> f64 {
    let round = || {
        let (start, mut times) = (Instant::now(), 0);
        while start.elapsed() < ROUND {
            (0..256).for_each(|_| work());
            times += 256;
        }
        start.elapsed().as_nanos() as f64 / f64::from(times)
    };
    round();
    round()
}

fn pin(cpu: usize) -> Result<()> {
    let mut only = CpuSet::new();
    only.set(cpu)?;
    Ok(sched_setaffinity(Pid::from_raw(0), &only)?)
}

fn await_frame<C: Channel>(receiver: &C::Receiver) -> u64 {
    loop {
        match C::receive(receiver) {
            Some(value) => return value,
            None => spin_loop(),
        }
    }
}

/// Half of the time that a frame takes to `other_cpu`, and another back.
fn one_way<C: Channel>(other_cpu: usize) -> Result<f64> {
    let (there, back) = (C::open(&own_name("there"))?, C::open(&own_name("back"))?);
    let (receiver, sender) = (back.receiver()?, there.sender()?);
    let echo = std::thread::spawn(move || {
        pin(other_cpu)?;
        let (there, back) = (C::open(&own_name("there"))?, C::open(&own_name("back"))?);
        let (receiver, sender) = (there.receiver()?, back.sender()?);
        C::send(&sender, 1);
        while await_frame::<C>(&receiver) != STOP {
            C::send(&sender, 1);
        }
        anyhow::Ok(())
    });
    while C::receive(&receiver).is_none() {
        ensure!(!echo.is_finished(), "the echo failed: {:?}", echo.join());
        std::thread::yield_now();
    }
    let round_trip = pace(&|| {
        C::send(&sender, 1);
        await_frame::<C>(&receiver);
    });
    C::send(&sender, STOP);
    echo.join().expect("the echo")?;
    Ok(round_trip / 2.0)
}

fn time_once<C: Channel>(other_cpu: usize) -> Result<[f64; 3]> {
    let [one, three] = AUDIENCES.map(|(readers, _)| with_frame::<C, _>(readers, pace));
    Ok([one?, three?, one_way::<C>(other_cpu)?])
}

/// Both contenders play in each round, so that a disturbance falls on them alike.
fn time(rounds: usize) -> Result<()> {
    rtpart::set_backend(rtpart::Backend::Process)?;
    let allowed = sched_getaffinity(Pid::from_raw(0))?;
    let mut cpus = (0..CpuSet::count()).filter(|&cpu| allowed.is_set(cpu) == Ok(true));
    let (first, last) = cpus
        .next()
        .zip(cpus.next_back())
        .context("it needs two CPUs")?;
    pin(first)?;
    let round = |_| Ok([time_once::<Rtpart>(last)?, time_once::<Iceoryx>(last)?]);
    let rounds = (0..rounds).map(round).collect::<Result<Vec<_>>>()?;
    let columns = [AUDIENCES[0].1, AUDIENCES[1].1, "one way"];
    for (row, name) in [Rtpart::NAME, Iceoryx::NAME].into_iter().enumerate() {
        for (column, title) in columns.into_iter().enumerate() {
            let mut times = Vec::from_iter(rounds.iter().map(|it| it[row][column]));
            times.sort_by(f64::total_cmp);
            println!("frame time\t{name}\t{title}\t{:.1}", times[times.len() / 2]);
        }
    }
    Ok(())
}

fn count_frames<C: Channel>() -> Result<()> {
    for (readers, title) in AUDIENCES {
        let instructions = with_frame::<C, _>(readers, |frame| least(frame))?;
        println!("frame count\t{}\t{title}\t{instructions}", C::NAME);
    }
    Ok(())
}

/// Each of 16 readers loses another block, and the deepest was the last to need its own.
fn worst_publish(direct: bool) -> Result<u32> {
    let builder = Partition::builder("worst")
        .contiguous(8 << 20)
        .block_size(64);
    let partition = builder.direct(direct).readers(16).create()?;
    let readers: Result<Vec<_>, _> = (1..=16).map(|depth| partition.reader(depth)).collect();
    let (readers, mut dearest) = (readers?, 0);
    for round in 0..200 {
        let (block, mut outcome) = (partition.get()?, (0, Ok(0)));
        let counts = undisturbed(|| outcome = count(|| block.publish(0))) && round > 16;
        ensure!(outcome.1? == 16);
        dearest = dearest.max(outcome.0 * u32::from(counts));
    }
    ensure!(dearest != 0 && readers.iter().all(|it| it.missed() >= 184));
    Ok(dearest)
}

fn count_all() -> Result<()> {
    check_clock()?;
    count_frames::<Rtpart>()?;
    count_frames::<Iceoryx>()?;
    for (path, direct) in [("DIRECT", true), ("ioctl", false)] {
        let row = "to 16 readers with full queues";
        println!("worst publish\t{row}\t{path}\t{}", worst_publish(direct)?);
    }
    Ok(())
}

fn main() -> Result<()> {
    iceoryx2::prelude::set_log_level(iceoryx2::prelude::LogLevel::Error);
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    match &arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["time", rounds] => time(rounds.parse()?),
        ["count"] => count_all(),
        _ => bail!("usage: bench-frames time ROUNDS | bench-frames count"),
    }
}
