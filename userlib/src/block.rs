// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A block that returns itself.

use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

use crate::process::{self, Pinned};
use crate::{ext, Error, Handle, PartId, Result, Status};

/// A block that this process holds, as a slice of bytes. Dropping it returns it, even
/// while the home of a `GLOBAL` partition is silent.
///
/// It holds whatever its last user left there. A forked child's copy stays the parent's block:
/// the child must not touch its bytes, and dropping it there does nothing.
///
/// ```no_run
/// let frames = rtpart::Partition::open("frames")?;
/// let mut frame = frames.get()?;
/// frame[..4].copy_from_slice(b"RIFF");
/// println!("a device can read it at {:#x}", frame.phys_addr()?);
/// # Ok::<(), rtpart::Error>(())
/// ```
#[derive(Debug)]
pub struct Block<'a> {
    partition: &'a Pinned,
    start: NonNull<u8>,
    /// The process that took it.
    epoch: u32,
}

// SAFETY: A block owns its bytes as a `Box<[u8]>` does, and any thread may return it.
unsafe impl Send for Block<'_> {}
// SAFETY: A shared reference only reads the bytes.
unsafe impl Sync for Block<'_> {}

impl<'a> Block<'a> {
    /// # Safety
    ///
    /// `start` must be a block of `partition` that this process has just taken, mapped for `'a`.
    #[inline]
    pub(crate) unsafe fn new(partition: &'a Pinned, start: NonNull<u8>) -> Self {
        Self {
            partition,
            start,
            epoch: process::epoch(),
        }
    }

    #[inline]
    fn size(&self) -> usize {
        self.partition.geometry.block_size() as usize
    }

    /// Its physical address, for DMA. It needs `CAP_SYS_RAWIO`.
    pub fn phys_addr(&self) -> Result<u64> {
        ext::phys_addr(self.partition.id, self.start.as_ptr())
    }

    /// Gives the block up for another process to adopt. This process holds it until then.
    pub fn into_handle(self) -> Result<Handle> {
        // SAFETY: `self` is forgotten below, before anyone has the handle.
        let handle = unsafe { ext::handle_of(self.partition.id, self.own_start()?)? };
        std::mem::forget(self);
        Ok(handle)
    }

    /// Gives the block up without returning it, for the functions that work by address.
    pub fn into_raw(self) -> NonNull<u8> {
        ManuallyDrop::new(self).start
    }

    /// Returns the block as dropping it does, and tells if that failed.
    pub fn release(self) -> Result<()> {
        ManuallyDrop::new(self).give_back()
    }

    #[inline]
    fn own_start(&self) -> Result<*mut u8> {
        let is_own = self.epoch == process::epoch();
        is_own
            .then_some(self.start.as_ptr())
            .ok_or(Status::InvalidBlock.into())
    }

    /// Must be the last use of `self`.
    #[inline]
    fn give_back(&mut self) -> Result<()> {
        process::ret(self.partition.id, self.own_start()?, give_up)
    }
}

/// Nobody can repeat a return that a silent home refused, so the module has to see to it.
#[cold]
#[inline(never)]
fn give_up(id: PartId, start: *mut u8, refusal: Error) -> Result<()> {
    if refusal == Status::ObjectDeleted {
        return Err(refusal);
    }
    process::with(id, |access| access.give_up(start)).or(Err(refusal))
}

impl Deref for Block<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: The block is mapped for `'a`, and is this value's alone.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.size()) }
    }
}

impl DerefMut for Block<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: The block is mapped writable for `'a`, and is this value's alone.
        unsafe { std::slice::from_raw_parts_mut(self.start.as_ptr(), self.size()) }
    }
}

impl Drop for Block<'_> {
    #[inline]
    fn drop(&mut self) {
        // It fails only if the block has gone with its partition, or with this node's seat.
        let _ = self.give_back();
    }
}
