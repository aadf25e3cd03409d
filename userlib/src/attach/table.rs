// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Putting attachments into the process's table, counting references to them, and taking them out.

use std::ops::Deref;
use std::ptr;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use rtpart_uapi::ioctl;
use rtpart_uapi::plain::Plain;

use super::attachment::Attachment;
use super::slot::{Filled, Slot};
use super::state::{epoch, State};
use super::thread::{any_has_number, is_named};
use crate::backend::{self, AttachmentId};
use crate::sys::checkers;
use crate::{PartId, Result, Status};

/// A process's first use of an id: has the module let it in, and maps the partition.
fn attach(id: PartId) -> Result<()> {
    // A call that overlapped the delete has put off the unmapping, and may itself have succeeded.
    let (backend, reply) =
        AttachmentId::attach(id, 0).inspect_err(|_| Slot::all(id).for_each(reclaim))?;
    // The id's entry may still hold its last partition, and others may have died unnoticed.
    let_go_of_dead();
    let inherited = Slot::inherited(id, epoch()).find_map(|old| old.heritage(&reply));
    // SAFETY: That is where `inherited` is from.
    install(unsafe { Attachment::map(backend, &reply, inherited) }?)?;
    // A thread that deleted it meanwhile has not found it in the table.
    let_go_of_dead();
    Ok(())
}

/// Puts `attachment` into the table, unless another thread has been quicker.
fn install(attachment: Attachment) -> Result<()> {
    let entry = State::get()?.entry(attachment.id);
    let entry = entry.ok_or(Status::InvalidId)?;
    let slot = Slot::fill(attachment, epoch())?;
    let swap = entry.compare_exchange(ptr::null_mut(), slot.as_ptr(), SeqCst, SeqCst);
    if swap.is_err() {
        // SAFETY: This thread has filled it, and only the table could have shown it to another.
        drop(unsafe { slot.empty() });
    }
    Ok(())
}

/// Takes the partitions that the module calls dead out of the table, and unmaps what it can.
#[cold]
pub(crate) fn let_go_of_dead() {
    let Some(state) = State::existing().filter(|_| backend::was_used()) else {
        return;
    };
    let mut dead = ioctl::NextDead::zeroed();
    while backend::call(&mut dead).is_ok() {
        let (id, mut again) = (PartId(dead.id), dead);
        // Another thread may have attached the id anew under that very number. With a reference
        // the number stays the slot's own, so then the module's word is about it.
        let is_dead = |found: &SlotRef| {
            let is_it = found.backend.number == dead.attachment;
            is_it && backend::call(&mut again).is_ok() && again == dead
        };
        if let Some(entry) = state.entry(id) {
            let found = SlotRef::find(entry, id).filter(is_dead);
            found.inspect(|found| found.unpublish(entry));
        }
        // It is reported until it is detached.
        Slot::all(id).for_each(reclaim);
        dead.attachment = dead.attachment.saturating_add(1);
    }
}

/// Empties a retired slot of this process's, if nobody uses it any more.
fn reclaim(slot: &Slot) {
    let fence = || !any_has_number() || backend::call(&mut ioctl::Fence { reserved: 0 }).is_ok();
    // The epoch is looked at with the hazards, so once more when the slot is seized.
    let is_kept = || slot.epoch.load(SeqCst) != epoch() || is_named(slot);
    checkers::unseen(|| {
        if slot.lifetime.reclaim(fence, is_kept) {
            // SAFETY: A retired slot holds an attachment, and no other thread can reach it now.
            unsafe { slot.empty() }.release();
        }
    });
}

/// A counted reference to a slot, which keeps its attachment mapped.
pub(crate) struct SlotRef(&'static Slot);

impl SlotRef {
    /// Finds or makes the attachment for `id`.
    pub(crate) fn of(id: PartId) -> Result<Self> {
        checkers::unseen(|| loop {
            let entry = State::get()?.entry(id);
            match entry.and_then(|entry| Self::find(entry, id)) {
                Some(found) => return Ok(found),
                None => attach(id)?,
            }
        })
    }

    /// Like [`Self::of`], but not for an attachment that has ended unnoticed, as with a rejoin.
    pub(crate) fn of_living(id: PartId) -> Result<Self> {
        let_go_of_dead();
        Self::of(id)
    }

    fn find(entry: &AtomicPtr<Slot>, id: PartId) -> Option<Self> {
        // SAFETY: The table holds only slots, which stay while the library does.
        let slot = unsafe { entry.load(SeqCst).as_ref() }?;
        slot.lifetime.add_reference();
        let found = Self(slot);
        (entry.load(SeqCst) == slot.as_ptr() && found.id == id).then_some(found)
    }

    /// One more reference to a slot that the borrow keeps anyway.
    #[inline]
    pub(crate) fn to(slot: &Filled) -> Self {
        slot.0.lifetime.add_reference();
        // SAFETY: Slots stay while the library does.
        Self(unsafe { &*ptr::from_ref(&slot.0) })
    }

    /// # Safety
    ///
    /// `slot` must be that of a reference that was forgotten, and is the caller's now.
    pub(crate) unsafe fn from_raw(slot: &'static Filled) -> Self {
        Self(&slot.0)
    }

    /// Takes the attachment out of the table.
    fn unpublish(&self, entry: &AtomicPtr<Slot>) {
        // After a rejoin, addresses of blocks that were lost with a window must not lead to others'.
        Slot::inherited(self.id, epoch()).for_each(|old| old.is_spent.store(true, SeqCst));
        let swap = entry.compare_exchange(self.0.as_ptr(), ptr::null_mut(), SeqCst, SeqCst);
        if swap.is_ok() {
            self.show_area();
            self.0.retire();
        }
    }
}

impl Deref for SlotRef {
    type Target = Filled;

    #[inline]
    fn deref(&self) -> &Filled {
        // SAFETY: `find` saw the slot in the table after counting this reference, so it stays.
        unsafe { self.0.filled() }
    }
}

impl std::fmt::Debug for SlotRef {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        (**self).fmt(f)
    }
}

impl Drop for SlotRef {
    fn drop(&mut self) {
        if self.0.lifetime.drop_reference() {
            reclaim(self.0);
        }
    }
}

impl Filled {
    /// Whether it is this process's, and not an ancestor's.
    pub(crate) fn is_own(&self) -> bool {
        self.0.epoch.load(Relaxed) == epoch()
    }
}
