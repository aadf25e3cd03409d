// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The memory of one stash. It outlives the stash, since blocks that are away point to it.
//!
//! A forked child finds it zeroed: shut, with no block and no owner.

use std::cell::Cell;
use std::num::NonZeroUsize;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize};

use super::super::mapping::Mapping;
use super::marks::Marks;
use super::outbox::Outbox;
use super::stack::{Entry, Stack};
use crate::{Result, Status};

/// What never changes in a rack. `R` is the record of an attachment.
pub(crate) struct Label<R> {
    pub(crate) marks: Marks,
    /// The attachment that the blocks come through. It is pinned while a stash is open.
    pub(crate) source: *const R,
    /// What typed blocks borrow: the source, or its stand-in after a fork or a rejoin.
    pub(crate) lender: *const R,
}

impl<R> Clone for Label<R> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<R> Copy for Label<R> {}

/// Keeps what one thread writes off the cache lines of what others read.
#[repr(align(128))]
struct Apart<T>(T);

/// The part that only the stash's thread uses.
pub(crate) struct Own<R> {
    pub(crate) stack: Stack,
    /// The thread's next stash.
    pub(crate) sibling: Cell<*const Rack<R>>,
}

/// Three times `capacity` entries follow it: two for the stack, and one for the outbox.
#[repr(C)]
pub(crate) struct Rack<R> {
    own: Apart<Own<R>>,
    outbox: Apart<Outbox>,
    /// Names the thread whose typed blocks may go straight onto the stack, or is 0.
    pub(crate) thread: AtomicUsize,
    // Cells, since a fork changes them.
    label: Cell<Label<R>>,
    capacity: Cell<usize>,
    is_taken: AtomicBool,
    pub(super) next: AtomicPtr<Self>,
}

impl<R> Rack<R> {
    fn size(capacity: usize) -> Option<NonZeroUsize> {
        let entries = capacity.checked_mul(3 * size_of::<Entry>())?;
        NonZeroUsize::new(entries.checked_add(size_of::<Self>())?)
    }

    /// Maps a rack that is taken.
    pub(super) fn map(label: Label<R>, capacity: usize) -> Result<NonNull<Self>> {
        let size = Self::size(capacity).ok_or(Status::NoMoreMemory)?;
        let start = Mapping::uninherited(size.get())?.keep().cast::<Self>();
        // `entries` reaches beyond the structure.
        start.as_ptr().expose_provenance();
        // SAFETY: The mapping is large and aligned enough, and zeros are a rack.
        let rack = unsafe { start.as_ref() };
        rack.label.set(label);
        rack.capacity.set(capacity);
        rack.is_taken.store(true, Relaxed);
        Ok(start)
    }

    /// # Safety
    ///
    /// This process must have mapped `rack`, and nobody may use it, now or later.
    pub(super) unsafe fn unmap(rack: NonNull<Self>) {
        // SAFETY: `map` kept a mapping of that size.
        let _ = unsafe {
            Self::size(rack.as_ref().capacity.get()).map(|it| Mapping::from_raw(rack.cast(), it))
        };
    }

    /// Takes the rack for another stash, if it is free and was made for just the same.
    pub(super) fn take(&self, lender: *const R, capacity: usize) -> bool {
        let fits = self.label().lender == lender && self.capacity.get() == capacity;
        // Acquire: the last owner is done with its part.
        fits && !self.is_taken.swap(true, Acquire)
    }

    fn entries(&self, position: usize) -> *mut Entry {
        let first = ptr::from_ref(self).addr() + size_of::<Self>();
        ptr::with_exposed_provenance_mut::<Entry>(first).wrapping_add(position)
    }

    /// # Safety
    ///
    /// The caller must have taken the rack, for a capacity of at least `count`.
    pub(super) unsafe fn open(&self, count: usize, is_quick: bool) {
        // SAFETY: The first two thirds of the entries are the stack's.
        unsafe { self.own().stack.open(self.entries(0), count, is_quick) }
    }

    /// # Safety
    ///
    /// As for [`Self::own`]. It is that no longer afterwards.
    pub(super) unsafe fn vacate(&self) {
        // SAFETY: The caller makes the same promise.
        unsafe { self.own() }.stack.shut();
        self.is_taken.store(false, Release);
    }

    #[inline(always)]
    pub(crate) fn label(&self) -> Label<R> {
        self.label.get()
    }

    /// # Safety
    ///
    /// The stash must be the calling thread's to use.
    #[inline(always)]
    pub(crate) unsafe fn own(&self) -> &Own<R> {
        &self.own.0
    }

    fn batch(&self) -> *mut Entry {
        self.entries(2 * self.capacity.get())
    }

    /// Offers `blocks` to the other stashes, unless the last batch is still there.
    ///
    /// # Safety
    ///
    /// As for [`Self::own`]. There must be no more `blocks` than the stash's count.
    pub(crate) unsafe fn post(&self, blocks: &[Entry]) -> bool {
        // SAFETY: They fit, and nobody reads the batch while the outbox is empty.
        let write = || unsafe { self.batch().copy_from(blocks.as_ptr(), blocks.len()) };
        self.outbox.0.post(blocks.len(), write)
    }

    /// Whether a batch of at most `most` blocks seems to be on offer.
    pub(crate) fn offers(&self, most: usize) -> bool {
        self.outbox.0.peek(most).is_some()
    }

    /// Moves the batch on offer into `room`, if it fits, and counts its blocks.
    pub(crate) fn collect(&self, room: &mut [*mut u8]) -> usize {
        let (most, to) = (room.len(), room.as_mut_ptr());
        // SAFETY: They fit, and nobody writes the batch while it is being collected.
        let read = |length| unsafe { to.copy_from(self.batch().cast(), length) };
        self.outbox.0.collect(most, read)
    }
}
