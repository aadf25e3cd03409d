// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Waits for a block, and for a reader's news, whose caller makes the system call that sleeps.

use std::ops::ControlFlow::{self, Continue};

use rtpart_uapi::ioctl::{self, Request};

use super::attachment_id::AttachmentId;
use super::choice::is_process;
use super::descriptor::DeviceDescriptor;
use super::process;
use crate::sys::futex::Timeout;
use crate::sys::syscall::SystemCall;
use crate::{Result, Status};

const NO_BLOCK: u32 = u32::MAX;

fn ioctl_on<R: Request>(descriptor: DeviceDescriptor, request: &mut R) -> SystemCall {
    let request = std::ptr::from_mut(request).expose_provenance();
    SystemCall {
        number: libc::SYS_ioctl,
        arguments: [
            descriptor.number() as usize,
            R::COMMAND as usize,
            request,
            0,
            0,
            0,
        ],
    }
}

#[derive(Debug)]
pub(crate) struct Waiter {
    request: ioctl::Wait,
    /// What the module was last asked through.
    descriptor: DeviceDescriptor,
    /// How long the process backend's sleep may last.
    timeout: Timeout,
}

impl Waiter {
    /// The module tries `probe`, unless that is 0, by rewriting a byte there.
    pub(crate) fn new(timeout_ns: i64, probe: usize) -> Self {
        let request = ioctl::Wait {
            attachment: 0,
            index: NO_BLOCK,
            probe: probe as u64,
            timeout_ns,
            deadline_ns: 0,
        };
        Self {
            request,
            descriptor: DeviceDescriptor::NONE,
            timeout: [0; 2],
        }
    }

    /// Gives a block's index, or the call to sleep in. That points into `self`.
    pub(crate) fn before_sleep(
        &mut self,
        on: &AttachmentId,
    ) -> Result<ControlFlow<u32, SystemCall>> {
        self.request.attachment = on.number;
        if is_process() {
            return process::get_or_sleep(&mut self.request, &mut self.timeout);
        }
        self.descriptor = on.descriptor();
        Ok(Continue(ioctl_on(self.descriptor, &mut self.request)))
    }

    /// Gives the index that a sleep has brought, which ended with `errno` or 0. On `None`, sleep again.
    pub(crate) fn after_sleep(&mut self, on: &AttachmentId, errno: i32) -> Result<Option<u32>> {
        if is_process() {
            return match errno {
                0 => Ok(process::collect(on.number)),
                libc::EINTR => Err(Status::Interrupted.into()),
                _ => Ok(None),
            };
        }
        let index = std::mem::replace(&mut self.request.index, NO_BLOCK);
        if errno == 0 && index < on.blocks {
            return Ok(Some(index));
        }
        on.recover(self.descriptor, errno).map(|()| None)
    }

    /// Returns the block that a thread may have been given just as it was cancelled.
    pub(crate) fn cancel(&mut self, on: &AttachmentId) {
        let late = if is_process() {
            process::collect(on.number)
        } else {
            Some(self.request.index).filter(|&index| index != NO_BLOCK)
        };
        // It fails only if the block has gone with its partition.
        let _ = late.map(|index| on.give_up(index));
    }
}

/// A reader's wait. It takes no block, so a thread that is cancelled has nothing to undo.
#[derive(Debug)]
pub(crate) struct NewsWaiter {
    request: ioctl::ReaderWait,
    descriptor: DeviceDescriptor,
    timeout: Timeout,
}

impl NewsWaiter {
    #[inline]
    pub(crate) fn new(timeout_ns: i64) -> Self {
        Self {
            request: ioctl::ReaderWait {
                attachment: 0,
                seat: 0,
                timeout_ns,
                deadline_ns: 0,
            },
            descriptor: DeviceDescriptor::NONE,
            timeout: [0; 2],
        }
    }

    /// Gives the call to sleep in, which points into `self`, unless there is news already.
    pub(crate) fn before_sleep(
        &mut self,
        on: &AttachmentId,
        seat: u32,
    ) -> Result<Option<SystemCall>> {
        (self.request.attachment, self.request.seat) = (on.number, seat);
        if self.request.timeout_ns == 0 {
            return Err(Status::Timeout.into());
        }
        if is_process() {
            return process::await_news(&mut self.request, &mut self.timeout);
        }
        self.descriptor = on.descriptor();
        Ok(Some(ioctl_on(self.descriptor, &mut self.request)))
    }

    /// Fails if the sleep, which failed with `errno`, has ended the wait.
    pub(crate) fn after_sleep(&self, on: &AttachmentId, errno: i32) -> Result<()> {
        if is_process() {
            return (errno != libc::EINTR)
                .then_some(())
                .ok_or(Status::Interrupted.into());
        }
        on.recover(self.descriptor, errno)
    }
}
