// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The process backend's partitions, by id, by name and by attachment. A forked child has none.

use std::mem::MaybeUninit;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use rtpart_uapi::id::{IdParts, LAST_GENERATION};
use rtpart_uapi::name::Name;
use rtpart_uapi::options::UNIQUE_NAME;

use super::pool::Pool;
use crate::sys::checkers;
use crate::sys::futex::Lock;
use crate::sys::once::{wiped_on_fork, OnceMapping};
use crate::{Result, Status};

/// As many as the module has by default.
const SLOTS: usize = 1024;
/// An attachment's number has this much of its generation, so that a child refuses its parent's.
const GENERATION_BITS: u32 = 20;

static TABLE: OnceMapping<Lock<Table>> = OnceMapping::new();
/// The latest generation of each slot. A child inherits these, and so issues none of its parent's ids.
static ISSUED: [AtomicU32; SLOTS] = [const { AtomicU32::new(0) }; SLOTS];

/// # Invariants
///
/// The first `used` slots are initialised.
pub(super) struct Table {
    used: usize,
    births: u64,
    slots: [MaybeUninit<Option<Pool>>; SLOTS],
}

/// Runs `work` under the table's lock.
pub(super) fn locked<R>(work: impl FnOnce(&mut Table) -> Result<R>) -> Result<R> {
    // SAFETY: Zeros are a free lock round an empty table. Its holder does not fork.
    checkers::unseen(|| unsafe { wiped_on_fork(&TABLE) }?.with(work))
}

/// Like [`locked`], on the partition of an attachment, unless that has been deleted.
pub(super) fn with_living<R>(
    attachment: u32,
    work: impl FnOnce(&mut Pool) -> Result<R>,
) -> Result<R> {
    locked(|table| {
        let living = Some(table.attached(attachment)?).filter(|pool| pool.is_alive);
        work(living.ok_or(Status::ObjectDeleted)?)
    })
}

/// The number of every attachment of partition `id`. It is never 0.
pub(super) fn attachment_number(id: u64) -> u32 {
    let parts = IdParts::of(id);
    ((parts.slot as u32 + 1) << GENERATION_BITS) | (parts.generation % (1 << GENERATION_BITS))
}

impl Table {
    fn slots(&mut self) -> &mut [Option<Pool>] {
        // SAFETY: By the type's invariant.
        unsafe { std::slice::from_raw_parts_mut(self.slots.as_mut_ptr().cast(), self.used) }
    }

    /// Also those that are deleted and still attached, in the order of their attachments' numbers.
    pub(super) fn all(&mut self) -> impl Iterator<Item = &mut Pool> {
        self.slots().iter_mut().flatten()
    }

    pub(super) fn living(&mut self) -> impl Iterator<Item = &mut Pool> {
        self.all().filter(|pool| pool.is_alive)
    }

    pub(super) fn find(&mut self, id: u64) -> Result<&mut Pool> {
        let parts = IdParts::of(id);
        let issued = ISSUED.get(parts.slot).filter(|_| parts.realm == 0);
        let absence = parts.absence(issued.map_or(0, |latest| latest.load(Relaxed)));
        let pool = self.slots().get_mut(parts.slot).and_then(Option::as_mut);
        let found = pool.filter(|pool| pool.made.id == id && pool.is_alive);
        found.ok_or(absence.into())
    }

    pub(super) fn oldest_called(&mut self, name: Name) -> Result<&mut Pool> {
        let namesakes = self.living().filter(|pool| pool.name == name);
        let oldest = namesakes.min_by_key(|pool| pool.birth);
        oldest.ok_or(Status::NameNotFound.into())
    }

    /// The partition of an attachment, which may have been deleted.
    pub(super) fn attached(&mut self, number: u32) -> Result<&mut Pool> {
        let slot = ((number >> GENERATION_BITS) as usize).wrapping_sub(1);
        let pool = self.slots().get_mut(slot).and_then(Option::as_mut);
        let is_it = |pool: &&mut Pool| attachment_number(pool.made.id) == number;
        let found = pool.filter(is_it).filter(|pool| pool.attachments != 0);
        found.ok_or(Status::ObjectDeleted.into())
    }

    /// Makes the last checks of create, and gives the id.
    pub(super) fn add(&mut self, mut pool: Pool) -> Result<u64> {
        if pool.made.options & UNIQUE_NAME != 0 && self.oldest_called(pool.name).is_ok() {
            return Err(Status::NameExists.into());
        }
        let is_vacant = |&slot: &usize| {
            self.slots().get(slot).is_none_or(Option::is_none)
                && ISSUED[slot].load(Relaxed) < LAST_GENERATION
        };
        let slot = (0..SLOTS).find(is_vacant);
        let slot = slot.ok_or(Status::TooManyPartitions)?;
        let (new, mut taken) = (pool.bytes(), self.living().map(|other| other.bytes()));
        if taken.any(|old| old.start < new.end && new.start < old.end) {
            return Err(Status::PartitionOverlap.into());
        }
        drop(taken);
        while self.used <= slot {
            self.slots[self.used].write(None);
            self.used += 1;
        }
        let parts = IdParts {
            realm: 0,
            generation: ISSUED[slot].fetch_add(1, Relaxed) + 1,
            slot,
        };
        self.births += 1;
        (pool.made.id, pool.birth) = (parts.id(), self.births);
        self.slots()[slot] = Some(pool);
        Ok(parts.id())
    }

    /// Frees the partition that has, or had, `id` if it is deleted and has no attachment left.
    pub(super) fn free_if_unused(&mut self, id: u64) {
        let slot = &mut self.slots()[IdParts::of(id).slot];
        slot.take_if(|pool| !pool.is_alive && pool.attachments == 0);
    }
}

/// Ends every partition. An area of which the program still has a block stays as it is.
///
/// # Safety
///
/// The library must not be used any more.
pub(crate) unsafe fn close() {
    let _ = locked(|table| {
        table.living().for_each(|pool| _ = pool.delete(true));
        table.slots().fill_with(|| None);
        Ok(())
    });
    // SAFETY: The caller makes the same promise.
    unsafe { TABLE.unmap() }
}
