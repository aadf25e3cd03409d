// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The memory in which an attachment lives, and the rules for when it may go.
//!
//! Records are reused, and unmapped only with the library, so a stale pointer to one can always be followed.

use std::cell::UnsafeCell;
use std::mem::MaybeUninit;
use std::num::NonZeroUsize;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicU8, AtomicUsize};

use rtpart_uapi::ioctl;
use rtpart_uapi::ledger::Shelf;

use super::attachment::Attachment;
use super::mapping::Mapping;
use super::region::Inherited;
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
    /// Set in a child once the area that it inherited has been revoked.
    is_spent: AtomicBool,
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
        // SAFETY: The list holds only records, which stay while the library does.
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
        // SAFETY: The mapping stays while the library does, is large and aligned enough, and zeros are a record.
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
        record.is_spent.store(false, Relaxed);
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

    /// The records of `id` that ancestors of the process of `epoch` filled.
    fn inherited(
        id: PartId,
        epoch: u32,
    ) -> impl Iterator<Item = (&'static Self, &'static Attachment)> {
        // The phase comes first: a record that this process filled has its epoch by then.
        let is_inherited =
            move |it: &&Self| it.phase.load(SeqCst) == FILLED && it.epoch.load(SeqCst) != epoch;
        // SAFETY: A child never empties the records that it inherited filled.
        let with_attachment = |it: &'static Self| (it, unsafe { it.attachment() });
        let all = Self::all().filter(is_inherited).map(with_attachment);
        all.filter(move |(_, attachment)| attachment.id == id)
    }

    /// Where an ancestor left the area that `reply` describes mapped.
    pub(super) fn inherited_area(reply: &ioctl::Attach, epoch: u32) -> Option<Inherited> {
        let all = Self::inherited(PartId(reply.id), epoch);
        let mut usable = all.filter(|(record, _)| !record.is_spent.load(SeqCst));
        usable.find_map(|(_, attachment)| attachment.heritage(reply))
    }

    /// Keeps the addresses of blocks that were lost with a window from leading to others' blocks
    /// after a rejoin.
    pub(super) fn forget_inherited_area(id: PartId, epoch: u32) {
        Self::inherited(id, epoch).for_each(|(record, _)| record.is_spent.store(true, SeqCst));
    }

    /// For the thread that took the record out of the table.
    pub(super) fn retire(&self) {
        self.phase.store(RETIRED, SeqCst);
    }

    /// Empties the record if it is retired, the process of `epoch` filled it, and nobody uses it.
    ///
    /// After a `fence`, `is_protected` must tell whether a thread's hazard word names it.
    pub(super) fn release(&self, epoch: u32, fence: fn() -> bool, is_protected: impl Fn() -> bool) {
        let is_due = || self.phase.load(SeqCst) == RETIRED && self.epoch.load(SeqCst) == epoch;
        let is_used = || self.pins.load(SeqCst) != 0 || is_protected();
        // A thread that lets go while the record is busy leaves it to this one, which looks again.
        while is_due() && !is_used() && self.advance(RETIRED, BUSY) {
            // Whoever pins or protects it from here on finds that it has left the table.
            let is_fenced = fence();
            if is_fenced && !is_used() {
                let keep_area = self.keep_area.load(SeqCst);
                // SAFETY: A retired record holds an attachment, and no other thread can reach it now.
                return unsafe { self.empty() }.release(keep_area);
            }
            self.retire();
            if !is_fenced {
                return;
            }
        }
    }

    /// Empties a record that lost the race into the table. Nobody has a block at its addresses.
    ///
    /// # Safety
    ///
    /// The caller must have filled it, and it must have been in no table since.
    pub(super) unsafe fn discard(&self) {
        self.phase.store(BUSY, SeqCst);
        // SAFETY: It holds an attachment, which only the table could have shown another thread.
        drop(unsafe { self.empty() });
    }

    /// # Safety
    ///
    /// The caller must have made it `BUSY`. It must hold an attachment that nobody else can reach.
    unsafe fn empty(&self) -> Attachment {
        // SAFETY: See above.
        let attachment = unsafe { (*self.attachment.get()).assume_init_read() };
        self.phase.store(EMPTY, SeqCst);
        attachment
    }

    /// Unmaps every record, and tells whether the process of `epoch` holds no block.
    ///
    /// # Safety
    ///
    /// The library must not be in use, now or later.
    pub(super) unsafe fn unmap_all(epoch: u32) -> bool {
        const SIZE: NonZeroUsize = NonZeroUsize::new(size_of::<Record>()).unwrap();
        let (mut next, mut holds_none) = (RECORDS.swap(ptr::null_mut(), SeqCst), true);
        while let Some(start) = NonNull::new(next) {
            // SAFETY: It is a record, which `claim` mapped, and which nobody else can reach. In
            // these phases it holds an attachment.
            unsafe {
                let record = start.as_ref();
                next = record.next.load(SeqCst);
                let is_own = record.epoch.load(SeqCst) == epoch;
                if is_own && (record.advance(FILLED, BUSY) || record.advance(RETIRED, BUSY)) {
                    holds_none &= record.empty().leave(record.keep_area.load(SeqCst));
                }
                drop(Mapping::from_raw(start.cast(), SIZE));
            }
        }
        holds_none
    }

    pub(super) fn pin(&self) {
        self.pins.fetch_add(1, SeqCst);
    }

    /// Tells whether the record was only waiting for that.
    pub(super) fn unpin(&self) -> bool {
        self.pins.fetch_sub(1, SeqCst) == 1 && self.phase.load(SeqCst) == RETIRED
    }
}
