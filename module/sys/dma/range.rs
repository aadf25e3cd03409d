// SPDX-License-Identifier: GPL-2.0

//! Physically contiguous memory, mapped for a device.

use kernel::bindings::{self, dma_data_direction};
use kernel::dma::DataDirection;
use kernel::prelude::*;
use kernel::sync::Arc;

use super::device::Locked;
use super::helpers::*;
use super::piece::{Coherence, Piece, Side};
use crate::sys::bus::Device;
use crate::sys::memory::Memory;
use crate::uapi::status::Cause;

/// # Invariants
///
/// `length` bytes of `_memory` are mapped for `device` at `address`, with this direction and
/// coherence. The device has the driver that it had then.
pub(crate) struct Range {
    device: Device,
    address: u64,
    length: usize,
    direction: dma_data_direction,
    coherence: Coherence,
    _memory: Arc<dyn Memory>,
}

impl Range {
    /// Maps `piece` both ways, to be synced in blocks of `block_size`.
    ///
    /// # Safety
    ///
    /// The result must be dropped when the device is [unbinding](crate::sys::notifier::Event::Unbinding),
    /// at the latest.
    pub(crate) unsafe fn map_blocks(
        locked: &Locked,
        piece: &Piece,
        block_size: u64,
    ) -> Result<Self, Cause> {
        locked.check_driver()?;
        if piece.coherence == Coherence::Synced && !locked.device().can_sync_in(block_size) {
            return Err(Cause::PartialLines);
        }
        // SAFETY: The device has a driver, and the caller vouches for the rest.
        unsafe { Self::map(locked.device(), piece, DataDirection::Bidirectional.into()) }
    }

    /// # Safety
    ///
    /// The device must keep its driver while the result lives. `direction` must not be `DMA_NONE`.
    pub(super) unsafe fn map(
        device: &Device,
        piece: &Piece,
        direction: dma_data_direction,
    ) -> Result<Self, Cause> {
        let (raw, length, coherence) = (device.as_raw(), piece.length, piece.coherence);
        let start = piece.memory.contiguous_at(piece.offset, length);
        let start = start.ok_or(Cause::Scattered)?;
        // SAFETY: The caller vouches for the device and the direction. The memory is kept below,
        // and has no pages only with attributes under which none is looked for.
        let address = unsafe {
            device.check(piece)?;
            if device.is_bounced() && length > bindings::dma_max_mapping_size(raw) {
                return Err(Cause::Bounced);
            }
            let address =
                bindings::dma_map_phys(raw, start, length, direction, coherence.attributes());
            (rtpart_dma_mapping_error(raw, address) == 0).then_some(address)
        };
        Ok(Self {
            device: device.clone(),
            address: address.ok_or(Cause::NoBusSpace)?,
            length,
            direction,
            coherence,
            _memory: piece.memory.clone(),
        })
    }

    /// Where the device finds the first byte.
    pub(crate) fn address(&self) -> u64 {
        self.address
    }

    pub(crate) fn needs_sync(&self) -> bool {
        let facts = self.device.facts();
        match self.coherence {
            // Whole pages are never bounced there, which `dma_need_sync` does not consider.
            Coherence::Synced if facts.has_iommu => !facts.is_coherent,
            // SAFETY: By the invariant, the address is mapped for the device.
            Coherence::Synced => unsafe {
                rtpart_dma_need_sync(self.device.as_raw(), self.address)
            },
            Coherence::Required | Coherence::Uncached => false,
        }
    }

    pub(crate) fn sync(&self, offset: usize, length: usize, side: Side) -> Result {
        if offset
            .checked_add(length)
            .is_none_or(|end| end > self.length)
        {
            return Err(EINVAL);
        }
        if length != 0 && self.needs_sync() {
            let (device, address) = (self.device.as_raw(), self.address + offset as u64);
            // SAFETY: By the invariant the bytes are mapped so, and they are contiguous.
            unsafe {
                rtpart_dma_sync_single(device, address, length, self.direction, side == Side::Cpu)
            };
        }
        Ok(())
    }
}

impl Drop for Range {
    fn drop(&mut self) {
        // A sync of it all would undo what the blocks' holders have written.
        let how = self.coherence.attributes() | bindings::DMA_ATTR_SKIP_CPU_SYNC as c_ulong;
        let device = self.device.as_raw();
        // SAFETY: By the invariant, this is how it was mapped.
        unsafe { bindings::dma_unmap_phys(device, self.address, self.length, self.direction, how) };
    }
}
