// SPDX-License-Identifier: GPL-2.0

//! What grows with the number of blocks, and whether it holds up another partition's user.

use std::io::{Read, Write};
use std::mem::MaybeUninit;
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use anyhow::{ensure, Result};
use nix::sys::resource::{getrusage, UsageWho};
use nix::sys::signal::{kill, Signal};
use nix::sys::time::{TimeSpec, TimeValLike};
use nix::sys::wait::waitpid;
use nix::time::{clock_nanosleep, ClockId, ClockNanosleepFlags};
use nix::unistd::{fork, pause, ForkResult};
use rtpart::{ext, PartId, Partition};

use crate::best::pair;
use crate::{figure, pool, PATHS};

const SIZES: [(&str, u32); 2] = [("100,000", 100_000), ("1,000,000", 1_000_000)];
const BLOCK_SIZE: u64 = 64;
const BYSTANDER_PERIOD: Duration = Duration::from_micros(100);

/// The thread's own time is instructions. The wall clock would leap whenever it sleeps.
fn spent<R>(work: impl FnOnce() -> rtpart::Result<R>) -> Result<(i64, R)> {
    let start = ClockId::CLOCK_THREAD_CPUTIME_ID.now()?;
    let result = work()?;
    Ok((
        (ClockId::CLOCK_THREAD_CPUTIME_ID.now()? - start).num_nanoseconds(),
        result,
    ))
}

fn spent_by_dead_children() -> Result<i64> {
    let usage = getrusage(UsageWho::RUSAGE_CHILDREN)?;
    Ok((usage.user_time() + usage.system_time()).num_nanoseconds())
}

/// Kills a process that holds every block, and returns the instructions of its exit.
fn holder_death(id: PartId) -> Result<i64> {
    let (mut ours, mut theirs) = UnixStream::pair()?;
    // SAFETY: The child makes only async-signal-safe calls.
    let ForkResult::Parent { child } = (unsafe { fork() })? else {
        let mut room = [MaybeUninit::uninit(); 1024];
        while ext::get_many(id, &mut room).is_ok() {}
        let _ = theirs.write(b"!");
        loop {
            pause();
        }
    };
    drop(theirs);
    ours.read_exact(&mut [0])?;
    ensure!(ext::info(id)?.free == 0, "the holder left blocks free");
    let before =
        spent_by_dead_children()? + ClockId::pid_cpu_clock_id(child)?.now()?.num_nanoseconds();
    kill(child, Signal::SIGKILL)?;
    waitpid(child, None)?;
    ensure!(
        ext::info(id)?.out == 0,
        "the dead holder's blocks are still out"
    );
    Ok(spent_by_dead_children()? - before)
}

/// Takes a partition through its life, and returns what each stage cost.
fn life(direct: bool, blocks: u32) -> Result<[(&'static str, i64); 4]> {
    let (create, id) = spent(|| pool(direct, blocks, BLOCK_SIZE).reclaim(true).create_id())?;
    let death = holder_death(id)?;
    let (first_use, ()) = spent(|| ext::prepare(id))?;
    let (delete, ()) = spent(|| Partition::from_id(id)?.delete())?;
    Ok([
        ("create", create),
        ("first use", first_use),
        ("a holder's death", death),
        ("delete", delete),
    ])
}

/// Wakes under `SCHED_FIFO` for a get and a return until `done`, and tells the latest that it ended.
fn bystander(id: PartId, done: &AtomicBool) -> Result<i64> {
    let priority = libc::sched_param { sched_priority: 90 };
    // SAFETY: The parameter outlives the call.
    let is_real_time = unsafe { libc::sched_setscheduler(0, libc::SCHED_FIFO, &priority) } == 0;
    ensure!(is_real_time, "SCHED_FIFO is refused");
    ext::prepare(id)?;
    let (clock, mut latest) = (ClockId::CLOCK_MONOTONIC, 0);
    while !done.load(Relaxed) {
        let due = clock.now()? + TimeSpec::from(BYSTANDER_PERIOD);
        clock_nanosleep(clock, ClockNanosleepFlags::TIMER_ABSTIME, &due)?;
        pair(id);
        latest = latest.max((clock.now()? - due).num_nanoseconds());
    }
    Ok(latest)
}

fn delay_beside_life(direct: bool, blocks: u32) -> Result<i64> {
    let (other, done) = (
        pool(direct, 64, BLOCK_SIZE).create()?,
        AtomicBool::new(false),
    );
    let delay = thread::scope(|scope| {
        let watcher = scope.spawn(|| bystander(other.id(), &done));
        let lived = life(direct, blocks);
        done.store(true, Relaxed);
        lived.and(watcher.join().expect("the bystander ends well"))
    })?;
    other.delete()?;
    Ok(delay)
}

pub fn run() -> Result<()> {
    for (path, direct) in PATHS {
        for (size, blocks) in SIZES {
            let column = format!("{path}, {size}");
            for (stage, cost) in life(direct, blocks)? {
                figure("life", stage, &column, cost);
            }
            let row = "from its timer to the end of its get and return";
            figure(
                "bystander",
                row,
                &column,
                delay_beside_life(direct, blocks)?,
            );
        }
        for blocks in [1, 1 << 12, 1 << 24] {
            let id = pool(direct, blocks, 8).create_id()?;
            figure("ledger", blocks, path, ext::info(id)?.ledger_size);
            Partition::from_id(id)?.delete()?;
        }
    }
    Ok(())
}
