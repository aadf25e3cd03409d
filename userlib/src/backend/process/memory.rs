// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The requests on the process's own memory: trying an address, filling an array, and a barrier in every thread.

use std::ptr::{with_exposed_provenance, with_exposed_provenance_mut};

use rtpart_uapi::ioctl::{Fence, Probe, PROBE_STRING, PROBE_WRITE};

use crate::sys::futex::can_reach;
use crate::sys::syscall::SystemCall;
use crate::{Result, Status};

pub(super) fn probe(request: &mut Probe) -> Result<u32> {
    let (start, length) = (request.address as usize, request.length as usize);
    let is_good = if request.access == PROBE_STRING {
        let bytes = start..start.saturating_add(length);
        let mut readable =
            bytes.take_while(|&at| at != start && at % 4096 != 0 || can_reach(at, 1, false));
        // SAFETY: Its page has just been found readable, and `check_name`'s caller keeps it so.
        readable.any(|at| unsafe { with_exposed_provenance::<u8>(at).read_volatile() } == 0)
    } else {
        can_reach(start, length, request.access == PROBE_WRITE)
    };
    is_good.then_some(0).ok_or(Status::InvalidParameter.into())
}

/// An array that a request names. It counts also the items that do not fit.
pub(super) struct Array<T> {
    start: *mut T,
    capacity: u32,
    pub(super) count: u32,
}

impl<T> Array<T> {
    pub(super) fn new(address: u64, capacity: u32) -> Self {
        Self {
            start: with_exposed_provenance_mut(address as usize),
            capacity,
            count: 0,
        }
    }

    /// # Safety
    ///
    /// The array must be the caller's to overwrite.
    pub(super) unsafe fn push(&mut self, item: T) {
        if self.count < self.capacity {
            // SAFETY: It lies in the array.
            unsafe { self.start.add(self.count as usize).write(item) };
        }
        self.count += 1;
    }
}

fn membarrier(command: i32) -> bool {
    let call = SystemCall {
        number: libc::SYS_membarrier,
        arguments: [command as usize, 0, 0, 0, 0, 0],
    };
    // SAFETY: It names no memory.
    unsafe { call.make() }.is_ok()
}

/// Whether a [`Fence`] reaches the other threads. If not, none of them may rely on one.
pub(crate) fn can_fence() -> bool {
    const REGISTER_PRIVATE_EXPEDITED: i32 = 1 << 4;
    membarrier(REGISTER_PRIVATE_EXPEDITED)
}

pub(super) fn fence(_: &mut Fence) -> Result<u32> {
    const PRIVATE_EXPEDITED: i32 = 1 << 3;
    let is_done = can_fence() && membarrier(PRIVATE_EXPEDITED);
    is_done.then_some(0).ok_or(Status::AccessDenied.into())
}
