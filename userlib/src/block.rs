// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A block that returns itself.

use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::os::fd::OwnedFd;
use std::ptr::NonNull;

use crate::attach::Filled;
use crate::ops::{self, Got};
use crate::{ext, Handle, PartId, Result, Status};

/// A block that this process holds, as a slice of bytes. Dropping it returns it, even
/// while the home of a `GLOBAL` partition is silent.
///
/// It holds whatever its last user left there. A forked child's copy stays the parent's block:
/// the child must not touch its bytes, and dropping it there does nothing.
///
/// ```
/// # rtpart::set_backend(rtpart::Backend::Process)?;
/// # rtpart::Builder::new("frames").contiguous(1 << 18).block_size(4096).create_id()?;
/// # let example = || {
/// let frames = rtpart::Partition::open("frames")?;
/// let mut frame = frames.get()?;
/// frame[..4].copy_from_slice(b"RIFF");
/// println!("a device can read it at {:#x}", frame.phys_addr()?);
/// # Ok::<(), rtpart::Error>(()) };
/// # assert_eq!(example().unwrap_err().cause(), Some(rtpart::Cause::NeedsModule));
/// # Ok::<(), rtpart::Error>(())
/// ```
#[derive(Debug)]
pub struct Block<'a> {
    pub(crate) partition: &'a Filled,
    index: u32,
}

// SAFETY: A block owns its bytes as a `Box<[u8]>` does, and any thread may return it.
unsafe impl Send for Block<'_> {}
// SAFETY: A shared reference only reads the bytes.
unsafe impl Sync for Block<'_> {}

impl<'a> Block<'a> {
    /// # Safety
    ///
    /// It must be a block of the partition, and the caller's to give.
    #[inline]
    pub(crate) unsafe fn new((partition, index): Got<'a>) -> Self {
        Self { partition, index }
    }

    #[inline]
    fn start(&self) -> NonNull<u8> {
        // SAFETY: `new` was given the index of a block.
        unsafe { self.partition.address_of(self.index) }
    }

    #[inline]
    fn size(&self) -> usize {
        self.partition.geometry.block_size() as usize
    }

    /// Its partition.
    #[inline]
    pub fn partition(&self) -> PartId {
        self.partition.id
    }

    /// Its number in its partition.
    #[inline]
    pub fn index(&self) -> u32 {
        self.index
    }

    /// Its physical address, for DMA. It needs `CAP_SYS_RAWIO`.
    pub fn phys_addr(&self) -> Result<u64> {
        ext::phys_addr(self.partition.id, self.start().as_ptr())
    }

    /// Gives the block up for another process to adopt. This process holds it until then.
    pub fn into_handle(self) -> Result<Handle> {
        // SAFETY: `self` is forgotten below, before anyone has the handle.
        let handle = unsafe { ext::handle_of(self.partition.id, self.own_start()?)? };
        std::mem::forget(self);
        Ok(handle)
    }

    /// Gives the block to every open [`Reader`](crate::Reader), with a `tag` such as a length, and
    /// counts those. With none, or if it fails, the block is simply returned. It never waits.
    #[inline]
    pub fn publish(self, tag: u64) -> Result<u32> {
        // SAFETY: `self` is forgotten below, and its bytes are not used meanwhile.
        let readers = unsafe { ext::publish(self.partition.id, self.own_start()?, tag)? };
        std::mem::forget(self);
        Ok(readers)
    }

    /// Gives the block to a new dma-buf, whose last reference returns it, whoever has that.
    pub fn into_dmabuf(self) -> Result<OwnedFd> {
        // SAFETY: `self` is forgotten below, before anyone has the descriptor.
        let dma_buf = unsafe { ext::into_dmabuf(self.partition.id, self.own_start()?)? };
        std::mem::forget(self);
        Ok(dma_buf)
    }

    /// Gives the block up without returning it, for the functions that work by address.
    pub fn into_raw(self) -> NonNull<u8> {
        ManuallyDrop::new(self).start()
    }

    /// Returns the block as dropping it does, and tells if that failed.
    pub fn release(self) -> Result<()> {
        let Self { partition, index } = *ManuallyDrop::new(self);
        ops::ret_owned((partition, index))
    }

    /// Fails in a forked child.
    pub(crate) fn own_start(&self) -> Result<*mut u8> {
        let start = self.partition.is_own().then(|| self.start().as_ptr());
        start.ok_or(Status::InvalidBlock.into())
    }
}

impl Deref for Block<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: The block is mapped for `'a`, and is this value's alone.
        unsafe { std::slice::from_raw_parts(self.start().as_ptr(), self.size()) }
    }
}

impl DerefMut for Block<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: The block is mapped writable for `'a`, and is this value's alone.
        unsafe { std::slice::from_raw_parts_mut(self.start().as_ptr(), self.size()) }
    }
}

impl Drop for Block<'_> {
    #[inline]
    fn drop(&mut self) {
        // It fails only if the block has gone with its partition, or with this node's place in its window.
        let _ = ops::ret_owned((self.partition, self.index));
    }
}
