// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a forked child does first.

use std::sync::atomic::Ordering::SeqCst;

use super::state::DEVICE_TO_CLOSE;
use super::thread::Thread;

/// A child that kept the device open would keep its parent's blocks out after the parent's death.
extern "C" fn in_forked_child() {
    if let stored @ 1.. = DEVICE_TO_CLOSE.swap(0, SeqCst) {
        // SAFETY: The descriptor is this library's, and the child's state no longer names it.
        unsafe { libc::close(stored - 1) };
    }
    Thread::forget_others();
}

extern "C" fn at_load() {
    // SAFETY: The handler is async-signal-safe.
    unsafe { libc::pthread_atfork(None, None, Some(in_forked_child)) };
}

/// A first use may be in a signal handler, which is too late for `pthread_atfork`.
#[used]
#[link_section = ".init_array"]
static AT_LOAD: extern "C" fn() = at_load;
