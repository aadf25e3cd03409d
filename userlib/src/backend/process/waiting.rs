// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Handing blocks to threads that wait, and telling those that poll.
//!
//! The kernel's queue is the only record of who waits. So a thread that is cancelled, or jumps out of
//! a signal handler, leaves no record behind. If it jumps once it has been woken, its block stays out.

use std::ffi::c_long;
use std::ops::ControlFlow::{self, Break, Continue};

use nix::time::{clock_gettime, ClockId};
use rtpart_uapi::ioctl;
use rtpart_uapi::ledger::Refusal;

use super::pool::{Pool, ACTOR};
use super::table::{locked, with_living};
use crate::sys::futex::Timeout;
use crate::sys::syscall::SystemCall;
use crate::{Result, Status};

const SECOND: i64 = 1_000_000_000;

impl Pool {
    fn take(&self) -> Option<u32> {
        loop {
            match self.ledger().get(&ACTOR, None, drop) {
                Err(Refusal::Contended) => {}
                outcome => return outcome.ok(),
            }
        }
    }

    /// Hands free blocks to the waiters, and has the next return come here if it must.
    pub(super) fn serve(&mut self) {
        // First, so that a block that comes free behind the look is told of.
        self.ledger().set_waiting(0, true);
        let is_free = self.ledger().has_free() && self.serve_all() && self.ledger().has_free();
        self.ledger().set_waiting(0, !is_free);
        self.beacon.iter_mut().for_each(|it| it.show(is_free));
    }

    /// Tells whether nobody is left waiting.
    fn serve_all(&mut self) -> bool {
        self.waiters.turn_back();
        (0..self.waiters.len()).all(|_| {
            if self.handed_count == self.handed.len() {
                // It collects one of those, and goes on from here. Their own waiters may never come.
                self.waiters.wake(1);
                return false;
            }
            let Some(index) = self.take() else {
                return false;
            };
            if self.waiters.wake(1) == 0 {
                self.ledger().put_own(index, |_| true);
            } else {
                self.handed[self.handed_count] = index;
                self.handed_count += 1;
            }
            true
        })
    }
}

/// Makes `timeout` what is left of a wait, whose deadline this sets the first time. Tells whether
/// anything is.
pub(super) fn is_time_left(timeout_ns: i64, deadline_ns: &mut i64, timeout: &mut Timeout) -> bool {
    let now = clock_gettime(ClockId::CLOCK_MONOTONIC).map(std::time::Duration::from);
    let now = now.map_or(0, |now| now.as_nanos() as i64);
    if *deadline_ns == 0 {
        *deadline_ns = now.saturating_add(if timeout_ns < 0 { i64::MAX } else { timeout_ns });
    }
    let left = *deadline_ns - now;
    *timeout = [(left / SECOND).min(i32::MAX.into()), left % SECOND].map(|it| it as c_long);
    left > 0
}

/// Takes a block that no waiter wants, or gives the call to sleep in. That points to `timeout`.
pub(crate) fn get_or_sleep(
    request: &mut ioctl::Wait,
    timeout: &mut Timeout,
) -> Result<ControlFlow<u32, SystemCall>> {
    let is_first = request.deadline_ns == 0;
    let may_sleep = is_time_left(request.timeout_ns, &mut request.deadline_ns, timeout);
    with_living(request.attachment, |pool| {
        pool.serve();
        pool.ledger().set_waiting(0, true);
        match pool.take() {
            Some(index) => Ok(Break(index)),
            None if may_sleep => {
                pool.slept_waits += u64::from(is_first);
                Ok(Continue(pool.waiters.sleep(timeout)))
            }
            None => {
                pool.ledger().count_failed_get();
                Err(Status::Timeout.into())
            }
        }
    })
}

/// For a waiter that has been woken, or may have been: a block that was taken for one.
pub(crate) fn collect(attachment: u32) -> Option<u32> {
    let collected = locked(|table| {
        let pool = table.attached(attachment)?;
        pool.handed_count = pool
            .handed_count
            .checked_sub(1)
            .ok_or(Status::NoMoreMemory)?;
        let index = pool.handed[pool.handed_count];
        if pool.is_alive {
            pool.serve();
        }
        Ok(index)
    });
    collected.ok()
}
