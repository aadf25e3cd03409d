// SPDX-License-Identifier: GPL-2.0 OR MIT

//! An open stash: one thread's supply of blocks that the ledger has given to this process.

use std::ffi::c_void;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;

use super::access::Access;
use super::checkers;
use super::depot::{Entry, Marks, Place, Rack, Stack};
use super::record::Record;
use super::table::{let_go_of_dead, pin_living, PinRef, Pinned};
use crate::{Cause, Error, PartId, Result, Status};

/// A stash that deals in addresses, and checks each return. Dropping it closes it.
///
/// One thread at a time uses it, and no signal handler that has interrupted one of its calls.
//
// # Invariants
//
// The rack is this value's. While its stack is open, the label's source is pinned for it, and
// each entry is a block of that attachment.
#[derive(Debug)]
pub struct Supply(NonNull<Rack<Record>>);

// SAFETY: Nothing in it belongs to a thread, until `Drawing` makes it so and wraps it.
unsafe impl Send for Supply {}

fn not_open() -> Error {
    Status::IllegalUse.because(Cause::InheritedStash).into()
}

impl Supply {
    /// Takes `count` blocks of the partition, all or none.
    pub fn open(pid: PartId, count: u32) -> Result<Self> {
        Self::open_for(pid, count, None)
    }

    /// The blocks stay mapped, and the rack with them, for as long as `lender` is pinned.
    pub(super) fn open_for(pid: PartId, count: u32, lender: Option<PinRef<'_>>) -> Result<Self> {
        if count == 0 {
            return Err(Status::InvalidParameter.because(Cause::EmptyStash).into());
        }
        let pinned = pin_living(pid)?;
        let (source, count) = (pinned.record(), count as usize);
        let access = Access::new(source, &pinned, None);
        let lender = lender.unwrap_or(pinned.by_ref()).admit(access)?;
        if count > pinned.geometry.blocks() as usize {
            return Err(Status::NoMoreMemory.into());
        }
        // The complement leads to another slot of the table.
        source.unmarked_id.store(!pid.0, Relaxed);
        let records = [source, lender.record()].map(std::ptr::from_ref);
        let is_quick = !checkers::are_present();
        // SAFETY: The attachment is the record's, and the count has just been checked.
        let open = || unsafe { source.depot.open(&pinned, records, count, is_quick) };
        let supply = Self(checkers::unseen(open)?.into());
        std::mem::forget(pinned);
        while supply.len() < count {
            supply.draw_on_ledger(count - supply.len())?;
        }
        Ok(supply)
    }

    /// The stash as a pointer, for C.
    pub fn into_raw(self) -> NonNull<c_void> {
        ManuallyDrop::new(self).0.cast()
    }

    /// # Safety
    ///
    /// `raw` must be from [`Self::into_raw`], and no other thread may be using the stash.
    #[inline(always)]
    pub unsafe fn from_raw(raw: NonNull<c_void>) -> Self {
        Self(raw.cast())
    }

    #[inline(always)]
    pub(super) fn rack(&self) -> &Rack<Record> {
        // SAFETY: It stays while its source is pinned, and in a forked child for good.
        unsafe { self.0.as_ref() }
    }

    #[inline(always)]
    fn stack(&self) -> &Stack {
        // SAFETY: The rack is this value's, which is not `Sync`.
        unsafe { &self.rack().own().stack }
    }

    #[inline(always)]
    fn marks(&self) -> Marks {
        self.rack().label().marks
    }

    /// Fails in a forked child.
    fn access(&self) -> Result<Access<'_>> {
        if self.stack().count() == 0 {
            return Err(not_open());
        }
        // SAFETY: The stack is open, so the source is pinned.
        unsafe {
            let record = &*self.rack().label().source;
            Ok(Access::new(record, record.attachment(), None))
        }
    }

    pub(super) fn len(&self) -> usize {
        self.stack().len()
    }

    /// Takes the newest block, which the caller may return by its address.
    #[inline(always)]
    pub fn get(&self) -> Result<NonNull<u8>> {
        self.take().map(|block| self.lend(block))
    }

    /// The commonest case of [`Self::get`]. It calls nothing, and `None` settles nothing.
    #[inline(always)]
    pub fn get_quickly(&self) -> Option<NonNull<u8>> {
        self.stack().pop_quickly().map(|block| self.lend(block))
    }

    #[inline(always)]
    fn lend(&self, block: Entry) -> Entry {
        // SAFETY: It was an entry, so it is a block.
        unsafe { self.marks().of_known(block.as_ptr()).set(Place::Lent) };
        block
    }

    /// Takes the newest block, and leaves its mark as it is.
    #[inline(always)]
    pub(super) fn take(&self) -> Result<Entry> {
        match self.stack().pop_quickly() {
            Some(block) => Ok(block),
            None => Self::take_slowly(self.0),
        }
    }

    /// It takes the pointer, so that the caller can keep that in a register.
    #[cold]
    #[inline(never)]
    fn take_slowly(rack: NonNull<Rack<Record>>) -> Result<Entry> {
        let this = ManuallyDrop::new(Self(rack));
        let access = this.access()?;
        if this.len() == 0 && checkers::unseen(|| this.collect(access))? == 0 {
            this.draw_on_ledger(this.stack().count())?;
        }
        let block = this.stack().pop().ok_or(Status::NoMoreMemory)?;
        Ok(access.taken(block))
    }

    /// Takes over a batch that a stash of this process has on offer, and counts its blocks.
    fn collect(&self, access: Access<'_>) -> Result<usize> {
        let racks = access.record.depot.racks();
        let mut offers = racks
            .filter(|rack| rack.offers(self.stack().room()))
            .peekable();
        if offers.peek().is_none() {
            return Ok(0);
        }
        // Batches could go round for ever without the ledger.
        access.check_alive()?;
        let write = |room: &mut [*mut u8]| {
            Ok(offers
                .map(|rack| rack.collect(room))
                .find(|&got| got != 0)
                .unwrap_or(0))
        };
        // SAFETY: There is an access, so the stack is open.
        unsafe { self.stack().fill(write) }
    }

    /// Takes up to `most` blocks, for which there is room. It fails only if it takes none.
    fn draw_on_ledger(&self, most: usize) -> Result<()> {
        let (access, marks) = (self.access()?, self.marks());
        let write = |room: &mut [*mut u8]| {
            let got = access.take_run(&mut room[..most])?;
            // The lowest comes out first.
            room[..got].reverse();
            for &block in &room[..got] {
                marks.of(block).inspect(|mark| mark.set(Place::Stashed));
            }
            if checkers::are_present() {
                let blocks = room[..got].iter().copied().filter_map(NonNull::new);
                blocks.for_each(|block| checkers::hide(block, marks.block_size()));
            }
            Ok(got)
        };
        // SAFETY: There is an access, so the stack is open.
        unsafe { self.stack().fill(write) }.map(drop)
    }

    /// Takes back any block of the partition that this process holds.
    ///
    /// # Safety
    ///
    /// No [`Block`](crate::Block) may own the block. Any address is checked.
    pub unsafe fn ret(&self, block: *mut u8) -> Result<()> {
        let block = NonNull::new(block).ok_or(Status::InvalidParameter)?;
        let (access, marks) = (self.access()?, self.marks());
        let mark = marks.of(block.as_ptr());
        let mark = mark.filter(|mark| !mark.is(Place::Stashed));
        let mark = mark.ok_or(Status::InvalidBlock)?;
        if !mark.is(Place::Lent) {
            access.renew(access.index_of(block.as_ptr()))?;
        }
        mark.set(Place::Stashed);
        // SAFETY: It has a mark, so it is a block, and the caller gives it up.
        unsafe { self.put(block) };
        Ok(())
    }

    /// The commonest case of [`Self::ret`]. It calls nothing, and `false` settles nothing.
    ///
    /// # Safety
    ///
    /// As for that.
    #[inline(always)]
    pub unsafe fn ret_quickly(&self, block: *mut u8) -> bool {
        let marks = self.marks();
        let Some(mark) = marks.of(block).filter(|mark| mark.is(Place::Lent)) else {
            return false;
        };
        // SAFETY: No block lies at address 0.
        let is_in = self
            .stack()
            .push_quickly(unsafe { NonNull::new_unchecked(block) });
        if is_in {
            mark.set(Place::Stashed);
        }
        is_in
    }

    /// Puts `block` on top, after giving back a batch if there is no room.
    ///
    /// # Safety
    ///
    /// It must be a block of this stash's attachment, marked as stashed, and the caller's to give.
    pub(super) unsafe fn put(&self, block: Entry) {
        let Ok(access) = self.access() else { return };
        checkers::release(block);
        checkers::hide(block, self.marks().block_size());
        if self.stack().room() == 0 {
            // SAFETY: The stack is open and this value's, and changes only after `surplus` is done
            // with, which is as long as the count.
            unsafe {
                let surplus = self.stack().take(self.stack().count());
                let post = || access.record.depot.is_shared() && self.rack().post(surplus);
                if !checkers::unseen(post) {
                    // It fails only if they have gone with the partition, which a refill tells.
                    let _ = self.give_to_ledger(access, surplus);
                }
            }
        }
        self.stack().push(block);
    }

    fn give_to_ledger(&self, access: Access<'_>, blocks: &[Entry]) -> Result<()> {
        let marks = self.marks();
        // First: afterwards another stash may have them.
        for block in blocks {
            marks
                .of(block.as_ptr())
                .inspect(|it| it.set(Place::Elsewhere));
        }
        access.give_run(blocks)
    }
}

impl Drop for Supply {
    fn drop(&mut self) {
        let Ok(access) = self.access() else { return };
        let (stack, rack) = (self.stack(), self.rack());
        // SAFETY: The stack is open, and each slice is done with before it changes again.
        let outcome = unsafe {
            let of_stack = self.give_to_ledger(access, stack.take(usize::MAX));
            let _ = stack.fill::<()>(|room| Ok(checkers::unseen(|| rack.collect(room))));
            of_stack.and(self.give_to_ledger(access, stack.take(usize::MAX)))
        };
        // SAFETY: The rack is this value's, as is the pin that `open_for` forgot.
        unsafe {
            let pinned = Pinned::from_raw(rack.label().source);
            pinned.record().depot.close(rack);
        }
        if outcome.is_err() {
            let_go_of_dead();
        }
    }
}
