// SPDX-License-Identifier: GPL-2.0 OR MIT

//! One thread's own supply of blocks.

use std::fmt;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

use crate::process::{Drawing, Drawn};
use crate::{Block, Handle, Partition, Result, Status};

/// Blocks that one thread has set aside, and that nobody else can take. Dropping it returns them.
///
/// While fewer than its count are away, and they come back to it, a get cannot fail. It and the
/// return then take a fixed number of steps, with no atomic instruction and no system call.
/// Beyond that the stash refills from the partition, and gives its surplus back, in batches.
///
/// ```no_run
/// let frames = rtpart::Partition::open("frames")?;
/// let stash = frames.stash(8)?; // before the real-time loop
/// for shade in 0..=255 {
///     let mut frame = stash.get()?;
///     frame.fill(shade);
/// } // each goes back into the stash
/// # Ok::<(), rtpart::Error>(())
/// ```
///
/// It stays on its thread:
///
/// ```compile_fail,E0277
/// fn is_sent(_: impl Send) {}
/// # let frames = rtpart::Partition::open("frames").unwrap();
/// is_sent(frames.stash(8));
/// ```
#[derive(Debug)]
pub struct Stash<'a>(Drawing<'a>);

impl Partition {
    /// Takes `count` blocks, all or none, for the calling thread alone.
    pub fn stash(&self, count: u32) -> Result<Stash<'_>> {
        Drawing::open(self.pin(), count).map(Stash)
    }
}

impl<'a> Stash<'a> {
    /// Takes the block that came in last. It never waits.
    #[inline]
    pub fn get(&self) -> Result<StashBlock<'a>> {
        self.0.draw().map(StashBlock)
    }

    /// Takes in an ordinary block. One of another partition is returned to that.
    pub fn put(&self, block: Block<'_>) {
        let start = block.own_start().ok().and_then(NonNull::new);
        // SAFETY: A `Block` has no handle, and is forgotten below if it is taken in.
        if start.is_some_and(|start| unsafe { self.0.take_in(start) }) {
            block.into_raw();
        }
    }

    /// How many gets it can serve without a refill.
    pub fn available(&self) -> usize {
        self.0.len()
    }
}

/// A block from a [`Stash`], as a slice of bytes. It may outlive that, and go to another thread.
///
/// Dropping it puts it into a stash that the dropping thread has of its partition, by preference
/// the one it came from, or else returns it. A forked child's copy is empty, and dropping it there
/// does nothing. A signal handler must not drop one.
///
/// ```no_run
/// let frames = rtpart::Partition::open("frames")?;
/// let (sender, receiver) = std::sync::mpsc::sync_channel(4);
/// std::thread::scope(|scope| {
///     scope.spawn(|| {
///         let _catches_them = frames.stash(8);
///         receiver.into_iter().for_each(drop);
///     });
///     let (stash, sender) = (frames.stash(8)?, sender);
///     (0..100).try_for_each(|_| stash.get().map(|frame| _ = sender.send(frame)))
/// })?;
/// # Ok::<(), rtpart::Error>(())
/// ```
pub struct StashBlock<'a>(Drawn<'a>);

// SAFETY: It owns its bytes as a `Box<[u8]>` does, and touches only the stashes of the thread that drops it.
unsafe impl Send for StashBlock<'_> {}
// SAFETY: A shared reference only reads the bytes, and what never changes in its stash.
unsafe impl Sync for StashBlock<'_> {}

impl<'a> StashBlock<'a> {
    /// Its number in its partition.
    #[inline]
    pub fn index(&self) -> u32 {
        self.0.index()
    }

    /// Makes it an ordinary block. It fails only in a forked child.
    pub fn into_block(self) -> Result<Block<'a>> {
        // SAFETY: `self` is forgotten.
        unsafe { ordinary(ManuallyDrop::new(self).0) }
    }

    /// See [`Block::into_handle`].
    pub fn into_handle(self) -> Result<Handle> {
        self.into_block()?.into_handle()
    }
}

/// # Safety
///
/// `drawn` must be the caller's to give.
unsafe fn ordinary(drawn: Drawn<'_>) -> Result<Block<'_>> {
    let got = drawn.leave().ok_or(Status::InvalidBlock)?;
    // SAFETY: The caller makes the same promise.
    Ok(unsafe { Block::new(got) })
}

impl Deref for StashBlock<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: The block is mapped for `'a`, and is this value's alone.
        unsafe { std::slice::from_raw_parts(self.0.start.as_ptr(), self.0.size()) }
    }
}

impl DerefMut for StashBlock<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: The block is mapped writable for `'a`, and is this value's alone.
        unsafe { std::slice::from_raw_parts_mut(self.0.start.as_ptr(), self.0.size()) }
    }
}

impl Drop for StashBlock<'_> {
    #[inline]
    fn drop(&mut self) {
        /// # Safety
        ///
        /// `drawn` must be the caller's to give.
        #[cold]
        #[inline(never)]
        unsafe fn return_to_partition(drawn: Drawn<'_>) {
            // SAFETY: The caller makes the same promise.
            drop(unsafe { ordinary(drawn) });
        }
        // SAFETY: This is the last use of `self`.
        unsafe {
            if !self.0.put_back() {
                return_to_partition(self.0);
            }
        }
    }
}

impl fmt::Debug for StashBlock<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StashBlock")
            .field("start", &self.0.start)
            .field("index", &self.index())
            .finish()
    }
}
