// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Waiting and polling for a block.

use std::ops::ControlFlow::{Break, Continue};
use std::ptr::NonNull;
use std::time::Duration;

use rtpart_uapi::ledger::Ledger;

use super::general::{may_be_dead, with};
use crate::attach::{let_go_of_dead, Access, SlotRef};
use crate::backend::Waiter;
use crate::sys::syscall::SystemCall;
use crate::{PartId, Result, Status};

impl Access<'_> {
    /// Gives the block's index.
    pub(crate) fn get_wait(self, timeout_ns: i64) -> Result<u32> {
        if let Some(index) = self.get_before_wait() {
            return Ok(index);
        }
        let mut waiter = Waiter::new(timeout_ns, 0);
        loop {
            let errno = match waiter.before_sleep(&self.backend)? {
                Break(index) => return Ok(index),
                // SAFETY: The waiter stays where it is, and has no probe.
                Continue(sleep) => unsafe { sleep.make() }.err().unwrap_or(0),
            };
            if let Some(index) = waiter.after_sleep(&self.backend, errno)? {
                return Ok(index);
            }
        }
    }

    /// If others are waiting, the backend decides whose turn it is.
    fn get_before_wait(self) -> Option<u32> {
        let is_idle = |ledger: &&Ledger<'_>| !ledger.has_waiters(&self.actor);
        self.take(self.ledger().filter(is_idle)?).ok()
    }
}

/// What comes next in a [`Wait`].
#[derive(Debug)]
pub enum Step {
    /// The wait has ended with this block.
    Done(NonNull<u8>),
    /// The caller is to make this call, and then take another step. It points into the [`Wait`].
    Sleep(SystemCall),
}

/// A wait whose caller does the sleeping, so that no Rust frame is on the stack if the thread is
/// cancelled there. Dropping it returns a block that came too late.
#[derive(Debug)]
pub struct Wait {
    id: PartId,
    waiter: Waiter,
    /// While the caller sleeps: through what.
    asleep: Option<SlotRef>,
    has_attached_anew: bool,
}

impl Wait {
    /// A wait for `timeout_ns`, or if that is negative for ever.
    ///
    /// # Safety
    ///
    /// `output` is as for [`crate::foreign::get_into`].
    pub unsafe fn new(pid: PartId, timeout_ns: i64, output: usize) -> Self {
        Self {
            id: pid,
            waiter: Waiter::new(timeout_ns, output),
            asleep: None,
            has_attached_anew: false,
        }
    }

    /// Begins the wait, or goes on after a sleep that failed with `errno` or, for 0, succeeded.
    ///
    /// # Safety
    ///
    /// After a [`Step::Sleep`], the call must have been made once, with the `Wait` where it
    /// was, and `errno` must be its own.
    pub unsafe fn step(&mut self, errno: i32) -> Result<Step> {
        let done = |access: Access<'_>, index| {
            Ok(Step::Done(access.taken(access.checked_address_of(index)?)))
        };
        if let Some(reference) = self.asleep.take() {
            match self.waiter.after_sleep(&reference.backend, errno) {
                Ok(Some(index)) => return done(reference.access(), index),
                Ok(None) => {}
                Err(error) => {
                    drop(reference);
                    if may_be_dead(error) {
                        let_go_of_dead();
                    }
                    // A node that has joined again can attach the same id anew.
                    let was_tried = std::mem::replace(&mut self.has_attached_anew, true);
                    if error != Status::NodeNotReachable || was_tried {
                        return Err(error);
                    }
                }
            }
        }
        let at_once = |access: Access<'_>| Ok(access.get_before_wait().map(|at| done(access, at)));
        if let Some(step) = with(self.id, at_once)? {
            return step;
        }
        let reference = SlotRef::of(self.id)?;
        match self.waiter.before_sleep(&reference.backend)? {
            Break(index) => done(reference.access(), index),
            Continue(sleep) => {
                self.asleep = Some(reference);
                Ok(Step::Sleep(sleep))
            }
        }
    }
}

impl Drop for Wait {
    fn drop(&mut self) {
        if let Some(reference) = &self.asleep {
            self.waiter.cancel(&reference.backend);
        }
    }
}

pub(crate) fn timeout_ns(timeout: Option<Duration>) -> i64 {
    timeout.map_or(-1, |timeout| {
        timeout.as_nanos().try_into().unwrap_or(i64::MAX)
    })
}
