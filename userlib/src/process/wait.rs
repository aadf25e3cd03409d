// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Waiting and polling for a block.

use std::ffi::{c_int, c_void};
use std::os::fd::{FromRawFd, OwnedFd};
use std::ptr::NonNull;

use rtpart_uapi::ioctl::{self, Request};

use super::access::Access;
use super::call::with;
use super::link::Link;
use super::table::{let_go_of_dead, pin, Pinned};
use crate::{PartId, Result, Status};

const NO_BLOCK: u32 = u32::MAX;

fn request(timeout_ns: i64, probe: usize) -> ioctl::Wait {
    ioctl::Wait {
        attachment: 0,
        index: NO_BLOCK,
        probe: probe as u64,
        timeout_ns,
        deadline_ns: 0,
    }
}

impl Access<'_> {
    /// `probe` is as for [`Self::get`].
    pub(crate) fn get_wait(self, timeout_ns: i64, probe: usize) -> Result<NonNull<u8>> {
        let mut request = request(timeout_ns, probe);
        if let Some(block) = self.get_before_wait(&request)? {
            return Ok(block);
        }
        request.attachment = self.attachment.number();
        self.attachment.ticket.call(&mut request)?;
        Ok(self.taken(self.address_of(request.index)))
    }

    /// A block for which `request` need not be made, or cannot be since the module is too old.
    fn get_before_wait(self, request: &ioctl::Wait) -> Result<Option<NonNull<u8>>> {
        let (actor, ticket) = (&self.attachment.actor, &self.attachment.ticket);
        // If others are waiting, the module decides whose turn it is.
        let ledger = self.attachment.ledger().filter(|it| !it.has_waiters(actor));
        let index = match ledger.map(|ledger| self.take(ledger)) {
            Some(Ok(index)) => index,
            _ if ticket.link().tag() != 0 => return Ok(None),
            _ => ticket.call(&mut ioctl::GetWait {
                attachment: ticket.number(),
                reserved: 0,
                probe: request.probe,
                timeout_ns: request.timeout_ns,
            })?,
        };
        Ok(Some(self.taken(self.address_of(index))))
    }

    pub(crate) fn poll_fd(self) -> Result<OwnedFd> {
        let attachment = self.attachment.number();
        let number = self.attachment.ticket.call(&mut ioctl::PollFd {
            attachment,
            reserved: 0,
        })?;
        // SAFETY: The module has just made the descriptor.
        Ok(unsafe { OwnedFd::from_raw_fd(number as i32) })
    }
}

/// The arguments of an `ioctl` that sleeps.
#[derive(Debug)]
#[repr(C)]
pub struct Sleep {
    /// The file.
    pub descriptor: c_int,
    /// The request.
    pub command: u32,
    /// It points into the [`Wait`], which must stay where it is until the call has ended.
    pub argument: *mut c_void,
}

/// What comes next in a [`Wait`].
#[derive(Debug)]
pub enum Step {
    /// The wait has ended with this block.
    Done(NonNull<u8>),
    /// The caller is to make this call, and then take another step.
    Sleep(Sleep),
}

/// A wait whose caller does the sleeping, so that no Rust frame is on the stack if the thread is
/// cancelled there. Dropping it returns a block that came too late.
#[derive(Debug)]
pub struct Wait {
    id: PartId,
    request: ioctl::Wait,
    /// While the caller sleeps: through what.
    asleep: Option<(Pinned, u64)>,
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
            request: request(timeout_ns, output),
            asleep: None,
            has_attached_anew: false,
        }
    }

    /// Begins the wait, or goes on after a sleep that failed with `errno` or, for 0, succeeded.
    ///
    /// # Safety
    ///
    /// After a [`Step::Sleep`], the call must have been made once, and `errno` must be its own.
    pub unsafe fn step(&mut self, errno: i32) -> Result<Step> {
        if let Some((pinned, link)) = self.asleep.take() {
            let index = std::mem::replace(&mut self.request.index, NO_BLOCK);
            if errno == 0 && index < pinned.geometry.blocks() {
                let access = Access::new(pinned.record(), &pinned, None);
                return Ok(Step::Done(access.taken(access.address_of(index))));
            }
            if let Err(error) = pinned.ticket.recover(Link(link), errno) {
                drop(pinned);
                if matches!(
                    error.status(),
                    Status::ObjectDeleted | Status::NodeNotReachable
                ) {
                    let_go_of_dead();
                }
                // A node that has joined again can attach the same id anew.
                let was_tried = std::mem::replace(&mut self.has_attached_anew, true);
                if error != Status::NodeNotReachable || was_tried {
                    return Err(error);
                }
            }
        }
        if let Some(block) = with(self.id, |access| access.get_before_wait(&self.request))? {
            return Ok(Step::Done(block));
        }
        let pinned = pin(self.id)?;
        let link = pinned.ticket.link();
        self.request.attachment = pinned.number();
        self.asleep = Some((pinned, link.0));
        Ok(Step::Sleep(Sleep {
            descriptor: link.descriptor(),
            command: ioctl::Wait::COMMAND,
            argument: (&raw mut self.request).cast(),
        }))
    }
}

impl Drop for Wait {
    fn drop(&mut self) {
        if let Some((pinned, _)) = self
            .asleep
            .take()
            .filter(|_| self.request.index != NO_BLOCK)
        {
            // It fails only if the block has gone with its partition.
            let _ = pinned.ticket.give_up(self.request.index);
        }
    }
}
