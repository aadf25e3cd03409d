// SPDX-License-Identifier: GPL-2.0

//! Where the caller runs, and chance.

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

/// Runs `section`, which must be short and must not sleep, without losing the CPU.
pub(crate) fn without_preemption(section: impl FnOnce()) {
    // SAFETY: It is enabled again below.
    unsafe { rtpart_preempt_disable() };
    section();
    // SAFETY: It was disabled above.
    unsafe { rtpart_preempt_enable() };
}

pub(crate) fn is_being_killed() -> bool {
    rtpart_fatal_signal_pending()
}

pub(crate) fn random() -> u64 {
    // SAFETY: It has no precondition.
    unsafe { bindings::get_random_u64() }
}
