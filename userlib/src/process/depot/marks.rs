// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A private byte for each block, which says what the ledger cannot: whether a stash has it.

use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use rtpart_uapi::geometry::Geometry;

use crate::{Result, Status};

/// Where a block is.
#[derive(Clone, Copy)]
#[repr(u8)]
pub(crate) enum Place {
    /// The ledger alone knows.
    Elsewhere = 0,
    /// In a stash, or owned by a value that came from one.
    Stashed,
    /// A stash gave out its address, and no handle has been made since.
    Lent,
}

/// Only the thread that has the block writes its mark, and what passes the block on orders that.
#[repr(transparent)]
pub(crate) struct Mark(AtomicU8);

impl Mark {
    #[inline(always)]
    pub(crate) fn is(&self, place: Place) -> bool {
        self.0.load(Relaxed) == place as u8
    }

    #[inline(always)]
    pub(crate) fn set(&self, place: Place) {
        self.0.store(place as u8, Relaxed);
    }

    /// Leaves the block to the ledger's checks from now on, unless it is in a stash.
    pub(crate) fn surrender(&self) -> Result<()> {
        if self.is(Place::Stashed) {
            return Err(Status::InvalidBlock.into());
        }
        if self.is(Place::Lent) {
            self.set(Place::Elsewhere);
        }
        Ok(())
    }
}

/// The marks of one attachment. All zeros are those of no block.
///
/// # Invariants
///
/// `first` points to a mark for each block of `geometry`, for as long as the value is used.
#[derive(Clone, Copy)]
pub(crate) struct Marks {
    base: usize,
    geometry: Geometry,
    first: *const Mark,
}

impl Marks {
    /// # Safety
    ///
    /// The caller must keep the invariant.
    pub(super) unsafe fn new(base: usize, geometry: Geometry, first: *const Mark) -> Self {
        Self {
            base,
            geometry,
            first,
        }
    }

    #[inline(always)]
    pub(crate) fn block_size(&self) -> usize {
        self.geometry.block_size() as usize
    }

    /// Whether both are the marks of one attachment.
    #[inline(always)]
    pub(crate) fn is_same(&self, other: &Self) -> bool {
        self.first == other.first
    }

    /// The number of `block`, or else some number beyond the last.
    #[inline(always)]
    pub(crate) fn index_of(&self, block: *const u8) -> u64 {
        let offset = block.addr().wrapping_sub(self.base);
        self.geometry.quotient(offset as u64)
    }

    #[inline(always)]
    pub(crate) fn of(&self, block: *const u8) -> Option<&Mark> {
        let is_block = self.index_of(block) < self.geometry.blocks().into();
        // SAFETY: It has just been checked.
        is_block.then(|| unsafe { self.of_known(block) })
    }

    /// # Safety
    ///
    /// `block` must be the start of a block.
    #[inline(always)]
    pub(crate) unsafe fn of_known(&self, block: *const u8) -> &Mark {
        // SAFETY: By the invariant, each block has one.
        unsafe {
            let mark = self.first.add(self.index_of(block) as usize);
            std::hint::assert_unchecked(!mark.is_null());
            &*mark
        }
    }
}
