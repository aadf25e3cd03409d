// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The operations that give blocks to devices.

use std::os::fd::{FromRawFd, OwnedFd};
use std::sync::atomic::{fence, Ordering};

use rtpart_uapi::ioctl;
use rtpart_uapi::name::Name;
use rtpart_uapi::plain::Plain;

use super::access::Access;
use crate::{Result, Status};

/// The values of `Record::devices` once one has been mapped.
const ALL_COHERENT: u8 = 1;
const SOME_NEED_SYNC: u8 = 2;

/// Orders the accesses to a block against those to a coherent device's registers.
fn fence_for_devices() {
    // An ordinary fence reaches only the other processors there.
    #[cfg(target_arch = "aarch64")]
    // SAFETY: A barrier changes nothing.
    unsafe {
        std::arch::asm!("dmb osh", options(nostack, preserves_flags));
    }
    fence(Ordering::SeqCst);
}

impl Access<'_> {
    /// The number of the block that starts at `block`, whether or not it is out.
    pub(crate) fn checked_index_of(self, block: *const u8) -> Result<u32> {
        Some(self.index_of(block))
            .filter(|&index| index != u32::MAX)
            .ok_or(Status::InvalidBlock.into())
    }

    pub(crate) fn export(self, first: u32, count: u32) -> Result<OwnedFd> {
        let mut request = ioctl::Export {
            attachment: self.attachment.number(),
            first,
            count,
            cause: 0,
        };
        let descriptor = self.call_with_cause(&mut request, |it| it.cause)?;
        // SAFETY: The module has just made the descriptor.
        Ok(unsafe { OwnedFd::from_raw_fd(descriptor as i32) })
    }

    pub(crate) fn give_to_dmabuf(self, block: *const u8) -> Result<OwnedFd> {
        self.check_not_stashed(self.index_of(block))?;
        let mut request = ioctl::IntoDmabuf {
            attachment: self.attachment.number(),
            index: self.index_of(block),
            ..Plain::zeroed()
        };
        let descriptor = self.call_with_cause(&mut request, |it| it.cause)?;
        // SAFETY: The module has just made the descriptor.
        let dma_buf = unsafe { OwnedFd::from_raw_fd(descriptor as i32) };
        // Nobody can have the block before the descriptor is closed.
        self.returning(block, || Ok(())).map(|()| dma_buf)
    }

    pub(crate) fn map_device(self, device: Name) -> Result<u64> {
        let mut request = ioctl::MapDevice {
            device: device.field(),
            attachment: self.attachment.number(),
            ..Plain::zeroed()
        };
        self.call_with_cause(&mut request, |it| it.cause)?;
        let devices = match request.needs_sync {
            0 => ALL_COHERENT,
            _ => SOME_NEED_SYNC,
        };
        // It never falls, so threads that map and unmap at once cannot lose a sync.
        self.record.devices.fetch_max(devices, Ordering::Relaxed);
        Ok(request.address)
    }

    pub(crate) fn sync(self, offset: u64, length: u64, side: u32) -> Result<()> {
        let geometry = self.attachment.geometry;
        let size = geometry.offset_of(geometry.blocks());
        if offset.checked_add(length).is_none_or(|end| end > size) {
            return Err(Status::InvalidParameter.into());
        }
        if self.record.devices.load(Ordering::Relaxed) == ALL_COHERENT {
            fence_for_devices();
            return Ok(());
        }
        let mut request = ioctl::SyncRange {
            attachment: self.attachment.number(),
            side,
            offset,
            length,
            ..Plain::zeroed()
        };
        self.call_with_cause(&mut request, |it| it.cause).map(drop)
    }

    pub(crate) fn abandon_on_exit(self, on: bool) -> Result<()> {
        let mut request = ioctl::AbandonOnExit {
            attachment: self.attachment.number(),
            on: on.into(),
        };
        self.attachment.ticket.call(&mut request).map(drop)
    }
}
