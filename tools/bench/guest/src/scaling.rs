// SPDX-License-Identifier: GPL-2.0

//! What grows with the number of blocks, and whether it holds up another partition's user.

use std::io::{Read, Write};
use std::mem::MaybeUninit;
use std::os::unix::net::UnixStream;
use std::time::Duration;
use std::{fs, thread};

use anyhow::{ensure, Context, Result};
use nix::sys::resource::{getrusage, UsageWho};
use nix::sys::signal::{kill, Signal};
use nix::sys::time::TimeValLike;
use nix::sys::wait::waitpid;
use nix::time::ClockId;
use nix::unistd::{fork, pause, ForkResult, Pid};
use rtpart::{ext, PartId, Partition};

use crate::{bystander, figure, pool, PATHS};

const SIZES: [(&str, u32); 2] = [("100,000", 100_000), ("1,000,000", 1_000_000)];
const BLOCK_SIZE: u64 = 64;
/// Many RCU grace periods. It costs nothing: an idle guest's clock leaps.
const SETTLE: Duration = Duration::from_millis(100);

/// What every other process and kernel thread has spent, once the work left to them is done.
///
/// CPU time is instructions here. The wall clock would count sleep too.
fn spent_by_others(except: Pid) -> Result<i64> {
    thread::sleep(SETTLE);
    let mut sum = 0;
    for entry in fs::read_dir("/proc")? {
        let pid = entry?
            .file_name()
            .to_string_lossy()
            .parse()
            .map(Pid::from_raw);
        let other = pid.ok().filter(|&pid| pid != except && pid != Pid::this());
        let time = other.and_then(|pid| ClockId::pid_cpu_clock_id(pid).and_then(ClockId::now).ok());
        sum += time.map_or(0, |time| time.num_nanoseconds());
    }
    Ok(sum)
}

fn spent<R>(work: impl FnOnce() -> rtpart::Result<R>) -> Result<(i64, R)> {
    let others = spent_by_others(Pid::this())?;
    let start = ClockId::CLOCK_THREAD_CPUTIME_ID.now()?;
    let result = work()?;
    let own = (ClockId::CLOCK_THREAD_CPUTIME_ID.now()? - start).num_nanoseconds();
    Ok((own + spent_by_others(Pid::this())? - others, result))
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
    let before = spent_by_others(child)?
        + spent_by_dead_children()?
        + ClockId::pid_cpu_clock_id(child)?.now()?.num_nanoseconds();
    kill(child, Signal::SIGKILL)?;
    waitpid(child, None)?;
    let after = spent_by_others(child)? + spent_by_dead_children()?;
    ensure!(
        ext::info(id)?.out == 0,
        "the dead holder's blocks are still out"
    );
    Ok(after - before)
}

fn pages_moved() -> Result<u64> {
    let counters = fs::read_to_string("/proc/vmstat")?;
    let line = counters
        .lines()
        .find_map(|it| it.strip_prefix("pgmigrate_success "));
    Ok(line.context("the kernel counts no moves")?.parse()?)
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

pub fn run() -> Result<()> {
    // The first contiguous allocation also clears away what the boot left behind.
    life(true, SIZES[0].1)?;
    for (path, direct) in PATHS {
        for (size, blocks) in SIZES {
            let column = format!("{path}, {size}");
            for (stage, cost) in life(direct, blocks)? {
                figure("life", stage, &column, cost);
            }
            let moved_before = pages_moved()?;
            let [delay, faults] = bystander::during(|| life(direct, blocks))?;
            let row = "from its timer to the end of a pair on each path";
            figure("bystander", row, &column, delay);
            figure("bystander", "page faults that it took", &column, faults);
            let moved = pages_moved()? - moved_before;
            figure("bystander", "pages that the kernel moved", &column, moved);
        }
        for blocks in [1, 1 << 12, 1 << 24] {
            let id = pool(direct, blocks, 8).create_id()?;
            figure("ledger", blocks, path, ext::info(id)?.ledger_size);
            Partition::from_id(id)?.delete()?;
        }
    }
    Ok(())
}
