// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the stashes of one attachment share: a mark for each block, and their racks.
//!
//! Nothing is mapped before the first stash, and nothing is unmapped before the attachment goes.

mod marks;
mod outbox;
mod rack;
mod stack;

use std::num::NonZeroUsize;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use std::sync::atomic::{AtomicPtr, AtomicUsize};

use super::attachment::Attachment;
use super::mapping::Mapping;
use crate::Result;

pub(super) use marks::{Mark, Marks, Place};
pub(super) use rack::{Label, Rack};
pub(super) use stack::{Entry, Stack};

/// All zeros are a depot without stashes. `R` is the record that it is part of.
pub(super) struct Depot<R> {
    marks: AtomicPtr<Mark>,
    racks: AtomicPtr<Rack<R>>,
    open: AtomicUsize,
}

impl<R> Depot<R> {
    /// Whether a stash has ever been opened.
    #[inline(always)]
    pub(super) fn has_marks(&self) -> bool {
        !self.marks.load(Relaxed).is_null()
    }

    /// The mark of block `index`, if there is such a block and a stash has ever been opened.
    ///
    /// # Safety
    ///
    /// `attachment` must be that of this depot's record.
    pub(super) unsafe fn mark<'a>(
        &self,
        attachment: &'a Attachment,
        index: u32,
    ) -> Option<&'a Mark> {
        let first = NonNull::new(self.marks.load(Acquire))?;
        // SAFETY: There is one for each block, for as long as the attachment lives.
        (index < attachment.geometry.blocks())
            .then(|| unsafe { first.add(index as usize).as_ref() })
    }

    fn map_marks(&self, blocks: u32) -> Result<*const Mark> {
        if !self.has_marks() {
            let mapping = Mapping::uninherited(blocks as usize)?;
            let (none, new) = (ptr::null_mut(), mapping.start().as_ptr().cast());
            if self
                .marks
                .compare_exchange(none, new, SeqCst, SeqCst)
                .is_ok()
            {
                mapping.keep();
            }
        }
        Ok(self.marks.load(Acquire))
    }

    pub(super) fn racks(&self) -> impl Iterator<Item = &Rack<R>> {
        // SAFETY: The list holds only racks, which stay until `clear`.
        let follow = |link: &AtomicPtr<Rack<R>>| unsafe { link.load(Acquire).as_ref() };
        std::iter::successors(follow(&self.racks), move |rack| follow(&rack.next))
    }

    /// Gives the caller a rack whose stack is open and empty.
    ///
    /// # Safety
    ///
    /// `attachment` must be that of `source`, this depot's record. `count` must be at most its blocks.
    pub(super) unsafe fn open(
        &self,
        attachment: &Attachment,
        [source, lender]: [*const R; 2],
        count: usize,
        is_quick: bool,
    ) -> Result<&Rack<R>> {
        // Few sizes, so that racks are used again.
        let capacity = count.next_power_of_two().max(64);
        let rack = match self.racks().find(|rack| rack.take(lender, capacity)) {
            Some(rack) => rack,
            None => {
                let (base, geometry) = (attachment.base.addr().get(), attachment.geometry);
                // SAFETY: They stay as long as the rack.
                let marks =
                    unsafe { Marks::new(base, geometry, self.map_marks(geometry.blocks())?) };
                self.add(
                    Label {
                        marks,
                        source,
                        lender,
                    },
                    capacity,
                )?
            }
        };
        // SAFETY: It has just been taken, with that capacity.
        unsafe { rack.open(count, is_quick) };
        self.open.fetch_add(1, Relaxed);
        Ok(rack)
    }

    fn add(&self, label: Label<R>, capacity: usize) -> Result<&Rack<R>> {
        let start = Rack::map(label, capacity)?;
        // SAFETY: It stays until `clear`.
        let rack = unsafe { start.as_ref() };
        let _ = self.racks.fetch_update(SeqCst, SeqCst, |first| {
            rack.next.store(first, Relaxed);
            Some(start.as_ptr())
        });
        Ok(rack)
    }

    /// # Safety
    ///
    /// `rack` must be from [`Self::open`], and the caller's, who is done with it.
    pub(super) unsafe fn close(&self, rack: &Rack<R>) {
        self.open.fetch_sub(1, Relaxed);
        // SAFETY: The caller makes the same promise.
        unsafe { rack.vacate() };
    }

    /// Whether a batch that one stash offers could be of use to another.
    pub(super) fn is_shared(&self) -> bool {
        self.open.load(Relaxed) > 1
    }

    /// Makes it a depot without stashes. Its memory stays mapped if `keep`.
    ///
    /// # Safety
    ///
    /// This process must have filled it, for `blocks`. Unless `keep`, nobody may use a rack any more.
    pub(super) unsafe fn clear(&self, blocks: u32, keep: bool) {
        let marks = NonNull::new(self.marks.swap(ptr::null_mut(), SeqCst));
        let mut next = self.racks.swap(ptr::null_mut(), SeqCst);
        self.open.store(0, Relaxed);
        if keep {
            return;
        }
        while let Some(rack) = NonNull::new(next) {
            // SAFETY: It is a rack of this process's, which has left the list.
            unsafe {
                next = rack.as_ref().next.load(Relaxed);
                Rack::unmap(rack);
            }
        }
        if let Some((start, length)) = marks.zip(NonZeroUsize::new(blocks as usize)) {
            // SAFETY: `map_marks` kept this mapping.
            drop(unsafe { Mapping::from_raw(start.cast(), length) });
        }
    }
}
