// SPDX-License-Identifier: GPL-2.0 OR MIT

//! An attachment, as the module knows it.

use rtpart_uapi::ioctl::{self, Request};
use rtpart_uapi::plain::Plain;

use super::syscall;
use crate::{PartId, Result};

/// The number by which the module knows an attachment. Dropping it detaches.
pub(crate) struct Ticket {
    device: i32,
    number: u32,
}

impl Ticket {
    pub(crate) fn attach(device: i32, id: PartId, flags: u32) -> Result<(Self, ioctl::Attach)> {
        let mut request = ioctl::Attach {
            id: id.0,
            flags,
            ..Plain::zeroed()
        };
        syscall::call_on(device, &mut request)?;
        Ok((
            Self {
                device,
                number: request.attachment,
            },
            request,
        ))
    }

    /// A ticket that the module knows nothing of.
    #[cfg(feature = "native-bench")]
    pub(super) fn void() -> Self {
        Self {
            device: -1,
            number: 0,
        }
    }

    #[inline]
    pub(super) fn number(&self) -> u32 {
        self.number
    }

    #[inline(always)]
    pub(super) fn call<R: Request>(&self, request: &mut R) -> Result<u32> {
        syscall::call_on(self.device, request)
    }

    #[inline(always)]
    pub(super) fn call_once<R: Request>(&self, request: &mut R) -> Result<u32, i32> {
        syscall::call_once(self.device, request)
    }

    /// Returns a block of this process's that nobody would return later, however the home fares.
    pub(super) fn give_up(&self, index: u32) -> Result<()> {
        let attachment = self.number;
        self.call(&mut ioctl::GiveUp { attachment, index })
            .map(drop)
    }

    /// Detaches, and tells whether the partition died while this process held none of its blocks.
    pub(super) fn detach(&self) -> bool {
        let mut request = ioctl::Detach {
            attachment: self.number,
            held_none: 0,
        };
        self.call(&mut request).is_ok() && request.held_none != 0
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.detach();
    }
}
