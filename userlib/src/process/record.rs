// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The memory in which an attachment lives, and the rules for when it may go.
//!
//! Records are reused but never unmapped, so a stale pointer to one can always be followed.

use std::cell::UnsafeCell;
use std::mem::MaybeUninit;
use std::ptr;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicU8, AtomicUsize};

use rtpart_uapi::ledger::Shelf;

use super::attachment::Attachment;
use super::mapping::{Inherited, Mapping};
use crate::{PartId, Result};

/// Further threads pin the attachment for each call, and have no shelf.
pub(super) const THREADS: usize = 256;

/// One thread is filling or emptying it. A new record starts so.
const BUSY: u8 = 0;
const EMPTY: u8 = 1;
/// It holds an attachment, which is in the table or about to be.
const FILLED: u8 = 2;
/// It holds an attachment that has left the table, and may still be in use.
const RETIRED: u8 = 3;

static RECORDS: AtomicPtr<Record> = AtomicPtr::new(ptr::null_mut());

pub(super) struct Record {
    attachment: UnsafeCell<MaybeUninit<Attachment>>,
    /// Each thread's shelf in the ledger, or null. It passes on with the thread's number.
    pub(super) shelves: [AtomicPtr<Shelf>; THREADS],
    /// Whether each thread has asked for a shelf.
    pub(super) has_asked: [AtomicBool; THREADS],
    /// Set if the area must stay mapped for good.
    pub(super) keep_area: AtomicBool,
    phase: AtomicU8,
    /// The process that filled it. A child never changes or empties what it inherits filled.
    epoch: AtomicU32,
    pins: AtomicUsize,
    next: AtomicPtr<Record>,
}

// SAFETY: The attachment is written only by the one thread that made the phase `BUSY`, while no
// other can reach it, and is otherwise only read. Its pointers are valid in every thread.
unsafe impl Sync for Record {}

impl Record {
    pub(super) fn all() -> impl Iterator<Item = &'static Self> {
        // SAFETY: The list holds only records, which are never unmapped.
        let follow = |link: &AtomicPtr<Self>| unsafe { link.load(SeqCst).as_ref() };
        std::iter::successors(follow(&RECORDS), move |record| follow(&record.next))
    }

    fn advance(&self, from: u8, to: u8) -> bool {
        self.phase.load(Relaxed) == from
            && self
                .phase
                .compare_exchange(from, to, SeqCst, SeqCst)
                .is_ok()
    }

    fn claim() -> Result<&'static Self> {
        if let Some(record) = Self::all().find(|record| record.advance(EMPTY, BUSY)) {
            return Ok(record);
        }
        // SAFETY: The mapping is never removed, is large and aligned enough, and zeros are a record.
        let record = unsafe {
            Mapping::anonymous(size_of::<Self>())?
                .keep()
                .cast::<Self>()
                .as_ref()
        };
        let _ = RECORDS.fetch_update(SeqCst, SeqCst, |first| {
            record.next.store(first, SeqCst);
            Some(record.as_ptr())
        });
        Ok(record)
    }

    pub(super) fn fill(attachment: Attachment, epoch: u32) -> Result<&'static Self> {
        let record = Self::claim()?;
        // SAFETY: This thread made the record `BUSY`, and it is in no table.
        unsafe { (*record.attachment.get()).write(attachment) };
        for (shelf, has_asked) in record.shelves.iter().zip(&record.has_asked) {
            shelf.store(ptr::null_mut(), Relaxed);
            has_asked.store(false, Relaxed);
        }
        record.keep_area.store(false, Relaxed);
        record.epoch.store(epoch, Relaxed);
        record.phase.store(FILLED, SeqCst);
        Ok(record)
    }

    #[inline]
    pub(super) fn as_ptr(&self) -> *mut Self {
        ptr::from_ref(self).cast_mut()
    }

    /// # Safety
    ///
    /// The record must hold an attachment, and something must keep it from being emptied.
    #[inline]
    pub(super) unsafe fn attachment(&self) -> &Attachment {
        // SAFETY: See above.
        unsafe { (*self.attachment.get()).assume_init_ref() }
    }

    /// Where an ancestor of the process of `epoch` left the area of `id` mapped.
    pub(super) fn inherited_area(id: PartId, epoch: u32) -> Option<Inherited> {
        // The phase comes first: a record that this process filled has its epoch by then.
        let inherited =
            |it: &&Self| it.phase.load(SeqCst) == FILLED && it.epoch.load(SeqCst) != epoch;
        // SAFETY: A child never empties the records that it inherited filled.
        let attachments = Self::all()
            .filter(inherited)
            .map(|it| unsafe { it.attachment() });
        attachments
            .filter(|attachment| attachment.id == id)
            .find_map(Attachment::heritage)
    }

    /// For the thread that took the record out of the table, or failed to put it in.
    pub(super) fn retire(&self) {
        self.phase.store(RETIRED, SeqCst);
    }

    /// Empties the record if it is retired, the process of `epoch` filled it, and nobody uses it.
    pub(super) fn release(&self, epoch: u32, is_protected: impl Fn() -> bool) {
        let is_unpinned = || self.pins.load(SeqCst) == 0;
        if !(self.epoch.load(SeqCst) == epoch && is_unpinned() && self.advance(RETIRED, BUSY)) {
            return;
        }
        // Whoever pins or protects it from here on finds that it has left the table.
        if !is_unpinned() || is_protected() {
            return self.retire();
        }
        // SAFETY: A retired record holds an attachment, and no other thread can reach it now.
        let attachment = unsafe { (*self.attachment.get()).assume_init_read() };
        attachment.release(self.keep_area.load(SeqCst));
        self.phase.store(EMPTY, SeqCst);
    }

    pub(super) fn pin(&self) {
        self.pins.fetch_add(1, SeqCst);
    }

    /// Tells whether the record was only waiting for that.
    pub(super) fn unpin(&self) -> bool {
        self.pins.fetch_sub(1, SeqCst) == 1 && self.phase.load(SeqCst) == RETIRED
    }
}
