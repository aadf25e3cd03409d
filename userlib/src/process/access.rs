// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The operations on blocks: straight on a `DIRECT` ledger, or else through the module.
//!
//! Where a `DIRECT` ledger is closed or barred, the module is asked too, since it knows why.

use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::Relaxed;

use rtpart_uapi::ioctl;
use rtpart_uapi::ledger::{Ledger, Refusal, Shelf};
use rtpart_uapi::plain::Plain;

use super::attachment::Attachment;
use super::checkers;
use super::depot::{Mark, Place};
use super::record::Record;
use crate::{Handle, Result, Status};

/// One call's use of an attachment.
#[derive(Clone, Copy)]
pub(crate) struct Access<'a> {
    pub(super) record: &'a Record,
    pub(super) attachment: &'a Attachment,
    /// The thread's number, if this call may use its shelf.
    thread: Option<usize>,
}

/// The outcome of a `DIRECT` call, unless it takes the module to tell.
#[inline(always)]
pub(super) fn settled<T>(outcome: Result<T, Refusal>) -> Option<Result<T>> {
    match outcome {
        Ok(value) => Some(Ok(value)),
        Err(Refusal::Empty) => Some(Err(Status::NoMoreMemory.into())),
        Err(Refusal::NotOut) => Some(Err(Status::InvalidBlock.into())),
        Err(_) => None,
    }
}

impl<'a> Access<'a> {
    #[inline(always)]
    pub(super) fn new(
        record: &'a Record,
        attachment: &'a Attachment,
        thread: Option<usize>,
    ) -> Self {
        Self {
            record,
            attachment,
            thread,
        }
    }

    #[inline(always)]
    pub(super) fn address_of(self, index: u32) -> NonNull<u8> {
        self.attachment.address_of(index)
    }

    #[inline(always)]
    pub(super) fn offset_of(self, block: *const u8) -> u64 {
        block.addr().wrapping_sub(self.attachment.base.addr().get()) as u64
    }

    #[inline(always)]
    pub(super) fn index_of(self, block: *const u8) -> u32 {
        self.attachment.geometry.index_at(self.offset_of(block))
    }

    pub(crate) fn is_direct(self) -> bool {
        self.attachment.ledger().is_some()
    }

    /// Tells the checkers that `block` has just become this thread's.
    pub(super) fn taken(self, block: NonNull<u8>) -> NonNull<u8> {
        checkers::show(block, self.attachment.geometry.block_size() as usize);
        checkers::acquire(block);
        block
    }

    /// Runs `give`, and tells the checkers first: afterwards another thread may have the block.
    pub(super) fn returning(
        self,
        block: *const u8,
        give: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let index = self.index_of(block);
        if index == u32::MAX || !checkers::are_present() {
            return give();
        }
        let block = self.address_of(index);
        checkers::release(block);
        checkers::hide(block, self.attachment.geometry.block_size() as usize);
        give().inspect_err(|&error| {
            if error != Status::InvalidBlock {
                self.taken(block);
            }
        })
    }

    /// The ledger and this thread's shelf in it, if it has claimed one.
    #[inline(always)]
    pub(super) fn claimed_shelf(self) -> Option<(&'a Ledger<'a>, &'a Shelf)> {
        let shelf = self.record.shelf(self.thread?).load(Relaxed);
        // SAFETY: Only `claim_shelf` stores a shelf: one of this attachment's ledger, so there is one.
        unsafe {
            shelf
                .as_ref()
                .map(|shelf| (self.attachment.ledger().unwrap_unchecked(), shelf))
        }
    }

    #[inline(always)]
    pub(super) fn shelf(self) -> Option<&'a Shelf> {
        self.claimed_shelf()
            .map(|(_, shelf)| shelf)
            .or_else(|| self.claim_shelf())
    }

    /// Gets this thread a shelf, unless it has asked for one before.
    #[cold]
    pub(crate) fn claim_shelf(self) -> Option<&'a Shelf> {
        let (ledger, thread) = (self.attachment.ledger()?, self.thread?);
        let has_asked = &self.record.has_asked[thread];
        // A window that is away has no shelves to give, so the thread asks again later.
        let is_shut = || ledger.gate().check(&self.attachment.actor).is_err();
        if has_asked.load(Relaxed) || is_shut() {
            return None;
        }
        has_asked.store(true, Relaxed);
        let shelf = ledger.shelf(ledger.claim_shelf(&self.attachment.actor)?)?;
        self.record
            .shelf(thread)
            .store(ptr::from_ref(shelf).cast_mut(), Relaxed);
        Some(shelf)
    }

    #[inline(always)]
    pub(super) fn take(self, ledger: &Ledger<'a>) -> Result<u32, Refusal> {
        loop {
            match ledger.get_noting(&self.attachment.actor, self.shelf(), |it| self.put_back(it)) {
                Err(Refusal::Contended) => {}
                outcome => return outcome,
            }
        }
    }

    /// Leaves to the module a block that a refused get could not put back.
    #[cold]
    pub(super) fn put_back(self, index: u32) {
        // It fails if the block has gone with its partition, or has been swept up already.
        let _ = self.attachment.ticket.give_up(index);
    }

    /// Returns a block that a return was refused for, and that the program cannot try again.
    pub(crate) fn give_up(self, block: *const u8) -> Result<()> {
        let index = self.index_of(block);
        self.check_not_stashed(index)?;
        self.returning(block, || self.attachment.ticket.give_up(index))
    }

    #[inline(always)]
    pub(super) fn wake_waiters(self, ledger: &Ledger<'a>) {
        if ledger.has_waiters(&self.attachment.actor) {
            self.wake();
        }
    }

    #[cold]
    pub(super) fn wake(self) {
        let ticket = &self.attachment.ticket;
        // It fails only if the partition is gone, which wakes them too.
        let _ = ticket.call(&mut ioctl::Wake {
            attachment: ticket.number(),
            reserved: 0,
        });
    }

    /// `probe` is 0, or an address that must be writable.
    #[inline(always)]
    pub(super) fn get(self, probe: usize) -> Result<NonNull<u8>> {
        self.get_index(probe).map(|index| self.address_of(index))
    }

    fn get_index(self, probe: usize) -> Result<u32> {
        let ticket = &self.attachment.ticket;
        self.get_direct()
            .unwrap_or_else(|| ticket.call(&mut ticket.get_request(probe)))
    }

    /// A get, unless it takes the module.
    #[inline(always)]
    pub(super) fn get_direct(self) -> Option<Result<u32>> {
        let ledger = self.attachment.ledger()?;
        let taken = match self.take(ledger) {
            Err(Refusal::Empty) => self.take_after_all(ledger),
            taken => taken,
        };
        Some(settled(taken)?.inspect_err(|_| ledger.count_failed_get()))
    }

    /// Ends a get that has found nothing. If that is to be the last word, the pollers need notice.
    #[cold]
    fn take_after_all(self, ledger: &Ledger<'a>) -> Result<u32, Refusal> {
        match ledger.ask_for_notice(&self.attachment.actor) {
            true => self.take(ledger),
            false => Err(Refusal::Empty),
        }
    }

    /// Whether a get that has taken block `index` in doubt keeps it.
    pub(super) fn keeps(self, index: u32) -> bool {
        self.attachment.ledger().is_some_and(|ledger| {
            let settled = ledger.settle(&self.attachment.actor, index, |it| self.put_back(it));
            settled.is_ok()
        })
    }

    /// Ends a get that has taken block `index` in doubt.
    pub(super) fn settle(self, index: u32, probe: usize) -> Result<NonNull<u8>> {
        match self.keeps(index) {
            true => Ok(self.address_of(index)),
            false => self.get(probe),
        }
    }

    /// Comes before each use of block `index` through the ledger, to which a stashed block is out.
    pub(super) fn check_not_stashed(self, index: u32) -> Result<()> {
        self.mark(index).map_or(Ok(()), Mark::surrender)
    }

    fn mark(self, index: u32) -> Option<&'a Mark> {
        // SAFETY: The record holds the attachment that this access borrows.
        unsafe { self.record.mark(index) }
    }

    pub(super) fn ret(self, block: *mut u8) -> Result<()> {
        let index = self.index_of(block);
        self.check_not_stashed(index)?;
        self.ret_unmarked(index)
    }

    #[inline(always)]
    pub(super) fn ret_unmarked(self, index: u32) -> Result<()> {
        let ticket = &self.attachment.ticket;
        self.ret_direct(index)
            .unwrap_or_else(|| ticket.call(&mut ticket.ret_request(index)).map(drop))
    }

    /// A return, unless it takes the module.
    #[inline(always)]
    pub(super) fn ret_direct(self, index: u32) -> Option<Result<()>> {
        let ledger = self.attachment.ledger()?;
        let put = ledger.put(&self.attachment.actor, self.shelf(), index);
        Some(settled(put)?.inspect(|()| self.wake_waiters(ledger)))
    }

    /// Spends the handles of block `index`, which this process must hold.
    pub(super) fn renew(self, index: u32) -> Result<()> {
        let Attachment { actor, ticket, .. } = self.attachment;
        let direct = self.attachment.ledger().map(|it| it.renew(actor, index));
        direct.and_then(settled).unwrap_or_else(|| {
            let attachment = ticket.number();
            ticket
                .call(&mut ioctl::Renew { attachment, index })
                .map(drop)
        })
    }

    /// Fails if the partition is deleted or out of reach.
    pub(super) fn check_alive(self) -> Result<()> {
        match self.hand_over(u32::MAX, None) {
            Err(error) if error != Status::InvalidBlock => Err(error),
            _ => Ok(()),
        }
    }

    /// Returns the generation.
    fn hand_over(self, index: u32, adopt: Option<u64>) -> Result<u64> {
        let Attachment { actor, ticket, .. } = self.attachment;
        let direct = self.attachment.ledger().map(|ledger| match adopt {
            Some(generation) => ledger.adopt(actor, index, generation).map(|()| generation),
            None => ledger.generation_of(actor, index),
        });
        direct.and_then(settled).unwrap_or_else(|| {
            let mut request = ioctl::HandOver {
                attachment: ticket.number(),
                index,
                generation: adopt.unwrap_or(0),
                adopt: adopt.is_some().into(),
                reserved: 0,
            };
            ticket.call(&mut request).map(|_| request.generation)
        })
    }

    pub(crate) fn handle_of(self, block: *mut u8) -> Result<Handle> {
        let index = self.index_of(block);
        self.check_not_stashed(index)?;
        let generation = self.hand_over(index, None)?;
        // It may have reached this process without a get.
        checkers::release(self.taken(self.address_of(index)));
        Ok(Handle {
            id: self.attachment.id,
            generation,
            index,
            fingerprint: Some(self.attachment.fingerprint),
        })
    }

    pub(crate) fn adopt(self, handle: &Handle) -> Result<NonNull<u8>> {
        let is_foreign = handle
            .fingerprint
            .is_some_and(|it| it != self.attachment.fingerprint);
        if is_foreign
            || self
                .mark(handle.index)
                .is_some_and(|it| it.is(Place::Stashed))
        {
            return Err(Status::InvalidBlock.into());
        }
        self.hand_over(handle.index, Some(handle.generation))?;
        // Not before: with a stale handle the block, and so its mark, is another thread's.
        self.mark(handle.index)
            .inspect(|it| it.set(Place::Elsewhere));
        Ok(self.taken(self.address_of(handle.index)))
    }

    pub(crate) fn phys_addr(self, block: *const u8) -> Result<u64> {
        let (attachment, index) = (self.attachment.number(), self.index_of(block));
        let mut request = ioctl::PhysAddr {
            attachment,
            index,
            ..Plain::zeroed()
        };
        self.call_with_cause(&mut request, |it| it.cause)
            .map(|_| request.address)
    }

    /// Makes a request with a field in which the module reports a cause.
    pub(super) fn call_with_cause<R: ioctl::Request>(
        self,
        request: &mut R,
        cause: fn(&R) -> u32,
    ) -> Result<u32> {
        let outcome = self.attachment.ticket.call(request);
        outcome.map_err(|error| error.with_reported(cause(request)))
    }
}
