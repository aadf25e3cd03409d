// SPDX-License-Identifier: GPL-2.0

//! Counts instructions in a guest under `tools/vm --icount`, and prints figures for `bench-report`.
//!
//! Usage: `bench-guest best|worst|scaling`

mod best;
mod bystander;
mod crew;
mod dma_buf;
mod scaling;
mod worst;

use std::fmt::Display;

use anyhow::{bail, Result};
use bench_guest::count;
use nix::sys::mman::{mlockall, MlockAllFlags};
use rtpart::{Builder, Partition};

/// The two ways to get and return, by whether they are `DIRECT`.
const PATHS: [(&str, bool); 2] = [("DIRECT", true), ("ioctl", false)];

fn pool(direct: bool, blocks: u32, block_size: u64) -> Builder {
    Partition::builder("bench")
        .contiguous(u64::from(blocks) * block_size)
        .block_size(block_size)
        .direct(direct)
}

fn figure(table: &str, row: impl Display, column: impl Display, value: impl Display) {
    println!("{table}\t{row}\t{column}\t{value}");
}

/// Puts the calling thread under `SCHED_FIFO`.
fn become_real_time() {
    let priority = libc::sched_param { sched_priority: 90 };
    // SAFETY: The parameter outlives the call.
    let answer = unsafe { libc::sched_setscheduler(0, libc::SCHED_FIFO, &priority) };
    assert_eq!(answer, 0, "SCHED_FIFO is refused");
}

fn main() -> Result<()> {
    // As a real-time program would, so that its own code and stacks take no page fault.
    mlockall(MlockAllFlags::MCL_CURRENT | MlockAllFlags::MCL_FUTURE)?;
    count::check_clock()?;
    match std::env::args().nth(1).as_deref() {
        Some("best") => best::run(),
        Some("worst") => worst::run(),
        Some("scaling") => scaling::run(),
        Some(bystander::PART) => bystander::run(),
        _ => bail!("usage: bench-guest best|worst|scaling"),
    }
}
