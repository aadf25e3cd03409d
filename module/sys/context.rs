// SPDX-License-Identifier: GPL-2.0

//! Where the caller runs, time, and chance.

use kernel::bindings;

use super::helpers::*;

/// Whether this is a hard interrupt or an NMI: an ISR, in the draft's words.
pub(crate) fn in_isr() -> bool {
    rtpart_in_isr()
}

pub(crate) fn in_nmi() -> bool {
    rtpart_in_nmi()
}

pub(crate) fn may_sleep() -> bool {
    rtpart_may_sleep()
}

/// Lets other tasks run, in a long loop.
pub(crate) fn reschedule() {
    rtpart_cond_resched();
}

pub(crate) fn is_being_killed() -> bool {
    rtpart_fatal_signal_pending()
}

pub(crate) fn sleep_ms(milliseconds: u32) {
    // SAFETY: Any duration will do.
    unsafe { bindings::msleep(milliseconds) }
}

/// The monotonic clock.
pub(crate) fn now_ns() -> i64 {
    // SAFETY: It has no precondition.
    unsafe { bindings::ktime_get() }
}

pub(crate) fn now_ms() -> i64 {
    now_ns() / kernel::time::NSEC_PER_MSEC
}

pub(crate) fn random() -> u64 {
    // SAFETY: It has no precondition.
    unsafe { bindings::get_random_u64() }
}
