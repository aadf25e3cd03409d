// SPDX-License-Identifier: GPL-2.0

//! The clock, and sleeps that end on time whoever has the CPUs.
//!
//! On `PREEMPT_RT` the timers behind `msleep`, and behind the `kernel` crate's `fsleep`, expire in
//! a thread of the lowest real-time priority. One busy `SCHED_FIFO` thread stops them, even those
//! set on another CPU. These expire in the interrupt.

use core::sync::atomic::{AtomicU32, Ordering};

use kernel::bindings;

use super::helpers::{rtpart_current_prio, rtpart_set_current_state};

pub(crate) use kernel::time::Delta;

pub(crate) type Instant = kernel::time::Instant<kernel::time::Monotonic>;

const MOST_ORDINARY: u32 = 64;

/// The clock of [`Instant`], as a number that can be kept in a process's memory.
pub(crate) fn monotonic_ns() -> i64 {
    // SAFETY: It has no precondition outside an NMI, where nothing here is called.
    unsafe { bindings::ktime_get() }
}

pub(crate) fn sleep(duration: Delta) {
    let start = Instant::now();
    while start.elapsed() < duration {
        nap(Delta::from_nanos(
            duration.as_nanos() - start.elapsed().as_nanos(),
        ));
    }
}

/// Sleeps for `duration`, or until the thread is woken.
pub(super) fn nap(duration: Delta) {
    // SAFETY: `schedule` sets the state back.
    unsafe { rtpart_set_current_state(bindings::TASK_IDLE) };
    schedule(Some(duration), bindings::hrtimer_mode_HRTIMER_MODE_REL_HARD);
}

/// Sleeps in the state that the caller has set, for at most `limit`. It returns running.
///
/// It is for any user's threads. Many timers that expire in one interrupt make that long, so beyond
/// [`MOST_ORDINARY`] the threads that are not real-time get the kernel's usual ones.
pub(super) fn schedule_for(limit: Option<Delta>) {
    static ORDINARY: AtomicU32 = AtomicU32::new(0);

    let counts =
        u32::from(limit.is_some() && rtpart_current_prio() >= bindings::MAX_RT_PRIO as i32);
    let mode = match ORDINARY.fetch_add(counts, Ordering::Relaxed) {
        ..MOST_ORDINARY => bindings::hrtimer_mode_HRTIMER_MODE_REL_HARD,
        _ => bindings::hrtimer_mode_HRTIMER_MODE_REL,
    };
    schedule(limit, mode);
    ORDINARY.fetch_sub(counts, Ordering::Relaxed);
}

fn schedule(limit: Option<Delta>, mode: bindings::hrtimer_mode) {
    let mut nanoseconds = limit.map(|limit| limit.as_nanos().max(0));
    let expiry = nanoseconds
        .as_mut()
        .map_or(core::ptr::null_mut(), core::ptr::from_mut);
    // SAFETY: `expiry` is null, for no limit, or valid for the call.
    unsafe { bindings::schedule_hrtimeout_range(expiry, 0, mode) };
}
