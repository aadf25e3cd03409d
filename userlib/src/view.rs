// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Read-only mappings.

use std::ptr::NonNull;

use rtpart_uapi::geometry::Geometry;
use rtpart_uapi::ioctl;

use crate::backend::{AttachmentId, ReadOnlyArea};
use crate::{PartId, Result, Status};

/// A read-only mapping of a whole partition. Read permission is enough for it.
///
/// The blocks' holders may be writing meanwhile, so it gives copies and pointers, not slices.
///
/// ```
/// # rtpart::set_backend(rtpart::Backend::Process)?;
/// # let id = rtpart::Builder::new("frames").contiguous(1 << 18).block_size(4096).create_id()?;
/// let view = rtpart::View::open(id)?;
/// let mut head = [0; 16];
/// view.read(3, 0, &mut head)?;
/// # Ok::<(), rtpart::Error>(())
/// ```
#[derive(Debug)]
pub struct View {
    area: ReadOnlyArea,
    geometry: Geometry,
}

impl View {
    /// Maps the partition. A private one cannot be mapped.
    pub fn open(pid: PartId) -> Result<Self> {
        let (attached, reply) = AttachmentId::attach(pid, ioctl::ATTACH_READ_ONLY)?;
        let geometry = Geometry::new(reply.length, reply.block_size)?;
        let area = attached.into_area(&reply)?;
        Ok(Self { area, geometry })
    }

    /// The first block's address.
    pub fn start(&self) -> NonNull<u8> {
        self.area.start
    }

    /// The bytes in a block.
    pub fn block_size(&self) -> usize {
        self.geometry.block_size() as usize
    }

    /// The number of blocks.
    pub fn blocks(&self) -> usize {
        self.geometry.blocks() as usize
    }

    /// Copies bytes of block `index`, from `offset` on, to fill `buffer`.
    pub fn read(&self, index: usize, offset: usize, buffer: &mut [u8]) -> Result<()> {
        if index >= self.blocks() {
            return Err(Status::InvalidBlock.into());
        }
        if offset.saturating_add(buffer.len()) > self.block_size() {
            return Err(Status::InvalidParameter.into());
        }
        for (at, byte) in (index * self.block_size() + offset..).zip(buffer) {
            // SAFETY: `at` lies in a block, so in the mapping. As a device would, this reads bytes that
            // their holder may be writing, by an address that stems from no reference to them.
            *byte = unsafe { self.start().add(at).read_volatile() };
        }
        Ok(())
    }
}
