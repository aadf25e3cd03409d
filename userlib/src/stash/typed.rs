// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Stashes whose blocks are values. Ownership proves each return, so only a get checks its block.

use std::fmt;
use std::marker::PhantomData;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::ops::{Deref, DerefMut};
use std::ptr::{self, NonNull};

use super::magazine::Magazine;
use super::supply::Supply;
use crate::attach::{Entry, Filled, Marks};
use crate::{Block, Handle, Partition, Result};

/// Blocks that one thread has set aside, and that nobody else can take. Dropping it returns them.
///
/// While fewer than its count are away, and they come back to it, a get fails only once the
/// partition is gone or this node has lost its window. It and the return take a fixed number of
/// steps, with no atomic instruction and no system call. Beyond its count the stash refills from the
/// partition, and gives its surplus back, in batches. A block that has had a handle, or been given
/// to a device, takes one call to the ledger when it next passes through.
///
/// ```
/// # rtpart::set_backend(rtpart::Backend::Process)?;
/// # rtpart::Builder::new("frames").contiguous(1 << 18).block_size(4096).create_id()?;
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
pub struct Stash<'a> {
    pub(super) supply: Supply,
    _lender: PhantomData<(&'a Filled, *const ())>,
}

impl Partition {
    /// Takes `count` blocks, all or none, for the calling thread alone.
    pub fn stash(&self, count: u32) -> Result<Stash<'_>> {
        let supply = Supply::open_for(self.id(), count, Some(self.slot()))?;
        // SAFETY: A `Stash` stays on its thread, and its drop takes it off the list.
        unsafe { supply.own().enlist() };
        Ok(Stash {
            supply,
            _lender: PhantomData,
        })
    }
}

impl<'a> Stash<'a> {
    /// Takes the block that came in last. It never waits.
    #[inline]
    pub fn get(&self) -> Result<StashBlock<'a>> {
        let mut room = [MaybeUninit::uninit()];
        let entry = match self.supply.own().pop(&mut room, |entry, _| entry) {
            0 => self.supply.take_slowly()?.0,
            // SAFETY: It has been written.
            _ => unsafe { room[0].assume_init() },
        };
        let magazine = self.magazine();
        Ok(StashBlock { magazine, entry })
    }

    #[inline]
    pub(super) fn magazine(&self) -> &'a Magazine {
        // SAFETY: The magazine stays while the lender lives.
        unsafe { &*ptr::from_ref(self.supply.own().0) }
    }

    /// Takes in an ordinary block. One of another partition is returned to that.
    pub fn put(&self, block: Block<'_>) {
        // SAFETY: The block is forgotten below if it is taken in.
        let take_in = |start| unsafe { self.supply.ret(start) };
        if block.own_start().and_then(take_in).is_ok() {
            block.into_raw();
        }
    }

    /// How many gets it can serve without a refill.
    pub fn available(&self) -> usize {
        self.supply.own().len.get()
    }
}

impl Drop for Stash<'_> {
    fn drop(&mut self) {
        self.supply.own().delist();
    }
}

/// A block from a [`Stash`], as a slice of bytes. It may outlive that, and go to another thread.
///
/// Dropping it puts it into a stash that the dropping thread has of its partition, by preference
/// the one it came from, or else returns it. A forked child's copy is empty, and dropping it there
/// does nothing. A signal handler must not drop one.
///
/// ```
/// # rtpart::set_backend(rtpart::Backend::Process)?;
/// # rtpart::Builder::new("frames").contiguous(1 << 18).block_size(4096).create_id()?;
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
pub struct StashBlock<'a> {
    pub(super) magazine: &'a Magazine,
    /// It came from that magazine, and stands for the block as it did there.
    pub(super) entry: Entry,
}

// SAFETY: It owns its bytes as a `Box<[u8]>` does, and touches only the stashes of the thread that drops it.
unsafe impl Send for StashBlock<'_> {}
// SAFETY: A shared reference only reads the bytes, and what never changes in its stash.
unsafe impl Sync for StashBlock<'_> {}

impl<'a> StashBlock<'a> {
    /// Its number in its partition.
    #[inline]
    pub fn index(&self) -> u32 {
        Marks::index_in(self.entry)
    }

    /// Makes it an ordinary block. It fails in a forked child, or if another process has returned it.
    pub fn into_block(self) -> Result<Block<'a>> {
        let Self { magazine, entry } = *ManuallyDrop::new(self);
        // SAFETY: The block was this value's, which is forgotten. Its stash borrowed the lender for
        // `'a`, or that is an outline.
        unsafe { magazine.block_of(entry) }
    }

    /// See [`Block::publish`]. The block goes back to the partition in the end, not to a stash.
    pub fn publish(self, tag: u64) -> Result<u32> {
        self.into_block()?.publish(tag)
    }

    /// See [`Block::into_handle`].
    pub fn into_handle(self) -> Result<Handle> {
        self.into_block()?.into_handle()
    }

    #[inline]
    fn bytes(&self) -> NonNull<[u8]> {
        // SAFETY: The entry came from there.
        unsafe { self.magazine.label().blocks.bytes_of(self.entry) }
    }
}

impl Deref for StashBlock<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: The block is mapped for `'a`, and is this value's alone.
        unsafe { self.bytes().as_ref() }
    }
}

impl DerefMut for StashBlock<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: The block is mapped writable for `'a`, and is this value's alone.
        unsafe { self.bytes().as_mut() }
    }
}

impl Drop for StashBlock<'_> {
    #[inline]
    fn drop(&mut self) {
        /// It takes values, so that the block need not lie in memory.
        #[inline(never)]
        unsafe fn drop_elsewhere(magazine: &Magazine, entry: Entry) {
            // SAFETY: As below.
            unsafe { magazine.drop_anywhere(&[entry]) }
        }
        // SAFETY: It came from there, and this is its last use.
        unsafe {
            if !self.magazine.push_at_home(&[self.entry]) {
                drop_elsewhere(self.magazine, self.entry);
            }
        }
    }
}

impl fmt::Debug for StashBlock<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StashBlock")
            .field("start", &self.bytes().cast::<u8>())
            .field("index", &self.index())
            .finish()
    }
}
