// SPDX-License-Identifier: GPL-2.0

//! A queue of sleepers by priority, whose head can be woken from a hard interrupt without a lock.
//!
//! Only the head is woken. When it leaves, for whatever reason, it wakes the next, so no wake-up
//! is lost and nobody is served out of turn.

use core::ops::ControlFlow;
use core::ptr;
use core::sync::atomic::{AtomicPtr, Ordering};

use kernel::sync::{new_mutex, Mutex};
use kernel::task::{Task, TASK_INTERRUPTIBLE};
use kernel::{bindings, prelude::*};

use super::{context, helpers::*, rcu};

/// Up to this many sleepers, waiting allocates nothing.
const ROOM: usize = 16;

struct Sleeper {
    /// Lower is more urgent.
    priority: i32,
    task: *mut bindings::task_struct,
}

// SAFETY: The pointer is only compared, and copied to `WaitQueue::head`.
unsafe impl Send for Sleeper {}

/// # Invariants
///
/// `head` is null or the first of `sleepers`, each of which is a task inside [`WaitQueue::wait`].
#[pin_data]
pub(crate) struct WaitQueue {
    head: AtomicPtr<bindings::task_struct>,
    #[pin]
    sleepers: Mutex<KVec<Sleeper>>,
}

impl WaitQueue {
    pub(crate) fn new() -> impl PinInit<Self, Error> {
        try_pin_init!(Self {
            head: AtomicPtr::new(ptr::null_mut()),
            sleepers <- new_mutex!(KVec::with_capacity(ROOM, GFP_KERNEL_ACCOUNT)?),
        })
    }

    pub(crate) fn len(&self) -> usize {
        self.sleepers.lock().len()
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.head.load(Ordering::SeqCst).is_null()
    }

    /// Has the head look again. Call it after making what it waits for come true.
    #[inline]
    pub(crate) fn wake(&self, _: &rcu::Guard) {
        let head = self.head.load(Ordering::SeqCst);
        if !head.is_null() {
            // SAFETY: By the invariant the task had not exited when it was read, and a task is
            // freed only a grace period after it has.
            unsafe { bindings::wake_up_process(head) };
        }
    }

    /// Sleeps until `attempt` breaks, or fails with `ETIMEDOUT` at `deadline_ns`, or with `EINTR`.
    ///
    /// `attempt` runs whenever the caller wakes as the head, and must not sleep. It continues with
    /// the longest time that may pass before it runs again. `occupied` is told, in order, whether
    /// the queue has any sleeper.
    pub(crate) fn wait<R>(
        &self,
        deadline_ns: i64,
        occupied: impl Fn(bool),
        mut attempt: impl FnMut() -> ControlFlow<R, i64>,
    ) -> Result<R> {
        let task = Task::current_raw();
        let priority = rtpart_current_prio();
        self.change(&occupied, |sleepers| {
            sleepers.reserve(1, GFP_KERNEL_ACCOUNT)?;
            let place = sleepers.partition_point(|other| other.priority <= priority);
            sleepers
                .insert_within_capacity(place, Sleeper { priority, task })
                .map_err(|_| ENOMEM)
        })?;
        let outcome = loop {
            // SAFETY: The state is set back below. Setting it first makes a later wake-up count.
            unsafe { rtpart_set_current_state(TASK_INTERRUPTIBLE as c_uint) };
            let is_head = self.head.load(Ordering::SeqCst) == task;
            let nap = match is_head.then(&mut attempt) {
                Some(ControlFlow::Break(result)) => break Ok(result),
                Some(ControlFlow::Continue(nap)) => nap,
                None => i64::MAX,
            };
            let now = context::now_ns();
            if now >= deadline_ns {
                break Err(ETIMEDOUT);
            }
            if current!().signal_pending() {
                break Err(EINTR);
            }
            sleep_until(deadline_ns.min(now.saturating_add(nap)));
        };
        // SAFETY: The current task is running.
        unsafe { rtpart_set_current_state(bindings::TASK_RUNNING) };
        self.change(&occupied, |sleepers| {
            sleepers.retain(|sleeper| sleeper.task != task)
        });
        outcome
    }

    fn change<R>(
        &self,
        occupied: impl Fn(bool),
        change: impl FnOnce(&mut KVec<Sleeper>) -> R,
    ) -> R {
        let mut sleepers = self.sleepers.lock();
        let result = change(&mut sleepers);
        let head = sleepers
            .first()
            .map_or(ptr::null_mut(), |sleeper| sleeper.task);
        let is_new = self.head.swap(head, Ordering::SeqCst) != head;
        occupied(!head.is_null());
        if is_new {
            self.wake(&rcu::read_lock());
        }
        result
    }
}

fn sleep_until(mut time_ns: i64) {
    let expiry = if time_ns == i64::MAX {
        ptr::null_mut()
    } else {
        &raw mut time_ns
    };
    // SAFETY: `expiry` is null, for no limit, or valid for the call.
    unsafe {
        bindings::schedule_hrtimeout_range(expiry, 0, bindings::hrtimer_mode_HRTIMER_MODE_ABS)
    };
}
