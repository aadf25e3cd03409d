// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Several blocks of a stash as one value.

use std::fmt;
use std::mem::MaybeUninit;
use std::ops::{Index, IndexMut};

use super::magazine::Magazine;
use super::typed::{Stash, StashBlock};
use crate::attach::{Entry, Marks};
use crate::Result;

/// Up to `N` blocks from a [`Stash`], each as a slice of bytes. It allocates nothing.
///
/// In all else it is like a [`StashBlock`]: it can go to another thread, and dropping it puts all its
/// blocks into a stash of the dropping thread's.
///
/// ```
/// # rtpart::set_backend(rtpart::Backend::Process)?;
/// let packets = rtpart::Partition::builder("packets").contiguous(1 << 20).block_size(2048).create()?;
/// let stash = packets.stash(64)?;
///
/// let mut batch = stash.get_many::<32>()?;
/// batch.iter_mut().for_each(|packet| packet[0] = 0x45);
/// let kept = batch.pop().unwrap();
/// drop(batch); // the other 31 go back at once
/// assert_eq!((kept[0], stash.available()), (0x45, 63));
/// # Ok::<(), rtpart::Error>(())
/// ```
//
// # Invariants
//
// The first `len` entries are written, and each is as a `StashBlock`'s.
pub struct StashBatch<'a, const N: usize> {
    magazine: &'a Magazine,
    len: usize,
    entries: [MaybeUninit<Entry>; N],
}

// SAFETY: As for a `StashBlock`.
unsafe impl<const N: usize> Send for StashBatch<'_, N> {}
// SAFETY: Likewise.
unsafe impl<const N: usize> Sync for StashBatch<'_, N> {}

impl<'a> Stash<'a> {
    /// Takes `N` blocks, or as many as can be had. It never waits, and fails only if it takes none.
    #[inline(always)]
    pub fn get_many<const N: usize>(&self) -> Result<StashBatch<'a, N>> {
        let mut entries = [MaybeUninit::uninit(); N];
        let mut len = self.supply.own().pop(&mut entries, |entry, _| entry);
        if len < N {
            len = self.supply.take_rest(&mut entries, len, |entry, _| entry)?;
        }
        Ok(StashBatch {
            magazine: self.magazine(),
            len,
            entries,
        })
    }
}

impl<'a, const N: usize> StashBatch<'a, N> {
    #[inline]
    fn entries(&self) -> &[Entry] {
        // SAFETY: By the type's invariant.
        unsafe { std::slice::from_raw_parts(self.entries.as_ptr().cast(), self.len) }
    }

    /// How many blocks it has.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether it has none left.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Its blocks, in the order in which single gets would have given them.
    #[inline]
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        let blocks = self.magazine.label().blocks;
        // SAFETY: The block is mapped for `'a`, and is this value's alone.
        let bytes = move |&entry| unsafe { blocks.bytes_of(entry).as_ref() };
        self.entries().iter().map(bytes)
    }

    /// Like [`Self::iter`], for writing.
    #[inline]
    pub fn iter_mut(&mut self) -> impl ExactSizeIterator<Item = &mut [u8]> {
        let blocks = self.magazine.label().blocks;
        // SAFETY: The block is mapped writable for `'a`, is this value's alone, and is in it once.
        let bytes = move |&entry| unsafe { blocks.bytes_of(entry).as_mut() };
        self.entries().iter().map(bytes)
    }

    /// Takes its last block out.
    #[inline]
    pub fn pop(&mut self) -> Option<StashBlock<'a>> {
        let (magazine, &entry) = (self.magazine, self.entries().last()?);
        self.len -= 1;
        Some(StashBlock { magazine, entry })
    }
}

impl<const N: usize> Index<usize> for StashBatch<'_, N> {
    type Output = [u8];

    #[inline]
    fn index(&self, position: usize) -> &[u8] {
        let (blocks, entry) = (self.magazine.label().blocks, self.entries()[position]);
        // SAFETY: The block is mapped while the batch lives, and is this value's alone.
        unsafe { blocks.bytes_of(entry).as_ref() }
    }
}

impl<const N: usize> IndexMut<usize> for StashBatch<'_, N> {
    #[inline]
    fn index_mut(&mut self, position: usize) -> &mut [u8] {
        let (blocks, entry) = (self.magazine.label().blocks, self.entries()[position]);
        // SAFETY: The block is mapped writable while the batch lives, and is this value's alone.
        unsafe { blocks.bytes_of(entry).as_mut() }
    }
}

impl<const N: usize> Drop for StashBatch<'_, N> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: They came from there, and this is their last use.
        unsafe {
            if !self.magazine.push_at_home(self.entries()) {
                self.magazine.drop_anywhere(self.entries());
            }
        }
    }
}

impl<const N: usize> fmt::Debug for StashBatch<'_, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let indices = self.entries().iter().copied().map(Marks::index_in);
        f.debug_list().entries(indices).finish()
    }
}
