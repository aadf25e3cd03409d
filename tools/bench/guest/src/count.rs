// SPDX-License-Identifier: GPL-2.0

//! Counting instructions, the kernel's included, with a time-stamp counter that does just that.

use std::arch::asm;
use std::fs;

use anyhow::{ensure, Result};

const REPEATS: usize = 32;

#[inline(always)]
fn now() -> u32 {
    let low;
    // SAFETY: It only reads the counter. Without `nomem`, no access moves across it.
    unsafe { asm!("rdtsc", out("eax") low, out("edx") _, options(nostack)) };
    low
}

/// Runs `work`, and counts its instructions. Reading the counter adds two or three.
#[inline(always)]
pub fn count<R>(work: impl FnOnce() -> R) -> (u32, R) {
    let start = now();
    let result = work();
    (now().wrapping_sub(start), result)
}

/// The instructions of `work`, which leaves things as it found them. An interrupt can only add.
#[inline(always)]
pub fn least(mut work: impl FnMut()) -> u32 {
    let (mut with, mut without) = (u32::MAX, u32::MAX);
    for _ in 0..REPEATS {
        with = with.min(count(&mut work).0);
        without = without.min(count(|| ()).0);
    }
    with - without
}

/// Fails where the counter measures time.
pub fn check_clock() -> Result<()> {
    // SAFETY: These instructions do nothing.
    let counted = least(|| unsafe { asm!(".rept 1000", "nop", ".endr") });
    ensure!(
        counted == 1000,
        "1000 instructions count as {counted}; run this under tools/vm --icount"
    );
    Ok(())
}

/// Runs `work`, and tells whether the CPU took no interrupt and ran no other thread meanwhile.
pub fn undisturbed(work: impl FnOnce()) -> bool {
    let disturbances = || {
        let stat = fs::read_to_string("/proc/stat").expect("/proc is mounted");
        let total = |name| {
            stat.split_whitespace()
                .skip_while(|&word| word != name)
                .nth(1)
        };
        ["intr", "ctxt"].map(|name| total(name).expect("/proc/stat has it").to_owned())
    };
    let before = disturbances();
    work();
    disturbances() == before
}
