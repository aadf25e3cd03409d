// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A block that borrows nothing.

use std::ops::{Deref, DerefMut};
use std::os::fd::OwnedFd;

use crate::attach::SlotRef;
use crate::{Block, Handle, PartId, Result};

/// A [`Block`] that keeps its partition mapped by itself, so that it can go to any thread or task.
///
/// ```
/// # rtpart::set_backend(rtpart::Backend::Process)?;
/// # rtpart::Builder::new("frames").contiguous(1 << 18).block_size(4096).create_id()?;
/// let mut frame = rtpart::Partition::open("frames")?.get()?.into_owned();
/// std::thread::spawn(move || frame.fill(0x80)).join().unwrap(); // and it is back in the pool
/// # assert_eq!(rtpart::Partition::open("frames")?.info()?.out, 0);
/// # Ok::<(), rtpart::Error>(())
/// ```
#[derive(Debug)]
pub struct OwnedBlock {
    /// It borrows from the next field, so it is dropped first, and never lent out whole.
    block: Block<'static>,
    _partition: SlotRef,
}

impl Block<'_> {
    /// Frees it of its borrow, for two more atomic instructions. It allocates nothing.
    #[inline]
    pub fn into_owned(self) -> OwnedBlock {
        OwnedBlock {
            _partition: SlotRef::to(self.partition),
            // SAFETY: Only the lifetime changes, and the reference keeps what that stood for.
            block: unsafe { std::mem::transmute::<Block<'_>, Block<'static>>(self) },
        }
    }
}

impl OwnedBlock {
    /// See [`Block::partition`].
    pub fn partition(&self) -> PartId {
        self.block.partition()
    }

    /// See [`Block::index`].
    pub fn index(&self) -> u32 {
        self.block.index()
    }

    /// See [`Block::phys_addr`].
    pub fn phys_addr(&self) -> Result<u64> {
        self.block.phys_addr()
    }

    /// See [`Block::publish`].
    pub fn publish(self, tag: u64) -> Result<u32> {
        self.block.publish(tag)
    }

    /// See [`Block::into_handle`].
    pub fn into_handle(self) -> Result<Handle> {
        self.block.into_handle()
    }

    /// See [`Block::into_dmabuf`].
    pub fn into_dmabuf(self) -> Result<OwnedFd> {
        self.block.into_dmabuf()
    }

    /// See [`Block::release`].
    pub fn release(self) -> Result<()> {
        self.block.release()
    }
}

impl Deref for OwnedBlock {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.block
    }
}

impl DerefMut for OwnedBlock {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.block
    }
}
