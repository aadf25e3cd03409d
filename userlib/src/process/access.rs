// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The operations on blocks: straight on a `DIRECT` ledger, or else through the module.
//!
//! Where a `DIRECT` ledger is closed or barred, the module is asked too, since it knows why.

use std::cell::Cell;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::Relaxed;

use rtpart_uapi::ioctl;
use rtpart_uapi::ledger::{Ledger, Refusal, Shelf};
use rtpart_uapi::plain::Plain;

use super::attachment::Attachment;
use super::record::Record;
use crate::{Handle, Result, Status};

/// One call's use of an attachment.
#[derive(Clone, Copy)]
pub(crate) struct Access<'a> {
    pub(super) record: &'a Record,
    pub(super) attachment: &'a Attachment,
    /// The thread's number, if this call may use its shelf.
    thread: Option<u8>,
}

/// The outcome of a `DIRECT` call, unless it takes the module to tell.
#[inline(always)]
fn settled<T>(outcome: Result<T, Refusal>) -> Option<Result<T>> {
    match outcome {
        Ok(value) => Some(Ok(value)),
        Err(Refusal::Empty) => Some(Err(Status::NoMoreMemory.into())),
        Err(Refusal::NotOut) => Some(Err(Status::InvalidBlock.into())),
        Err(_) => None,
    }
}

impl<'a> Access<'a> {
    #[inline(always)]
    pub(super) fn new(record: &'a Record, attachment: &'a Attachment, thread: Option<u8>) -> Self {
        Self {
            record,
            attachment,
            thread,
        }
    }

    #[inline(always)]
    pub(super) fn address_of(self, index: u32) -> NonNull<u8> {
        let offset = self.attachment.geometry.offset_of(index) as usize;
        // SAFETY: Indices come from the module or from the ledger's checked view, so the block
        // lies in the area.
        unsafe { self.attachment.base.add(offset) }
    }

    #[inline(always)]
    pub(super) fn offset_of(self, block: *const u8) -> u64 {
        block.addr().wrapping_sub(self.attachment.base.addr().get()) as u64
    }

    #[inline(always)]
    fn index_of(self, block: *const u8) -> u32 {
        self.attachment.geometry.index_at(self.offset_of(block))
    }

    /// The ledger and this thread's shelf in it, if it has claimed one.
    #[inline(always)]
    pub(super) fn claimed_shelf(self) -> Option<(&'a Ledger<'a>, &'a Shelf)> {
        let shelf = self.record.shelves[usize::from(self.thread?)].load(Relaxed);
        // SAFETY: Only `claim_shelf` stores a shelf: one of this attachment's ledger, so there is one.
        unsafe {
            shelf
                .as_ref()
                .map(|shelf| (self.attachment.ledger().unwrap_unchecked(), shelf))
        }
    }

    #[inline(always)]
    fn shelf(self) -> Option<&'a Shelf> {
        self.claimed_shelf()
            .map(|(_, shelf)| shelf)
            .or_else(|| self.claim_shelf())
    }

    /// Gets this thread a shelf, unless it has asked for one before.
    #[cold]
    pub(crate) fn claim_shelf(self) -> Option<&'a Shelf> {
        let (ledger, thread) = (self.attachment.ledger()?, usize::from(self.thread?));
        // A window that is away has no shelves to give, so the thread asks again later.
        let is_shut = || ledger.gate().check(&self.attachment.actor).is_err();
        if self.record.has_asked[thread].load(Relaxed) || is_shut() {
            return None;
        }
        self.record.has_asked[thread].store(true, Relaxed);
        let shelf = ledger.shelf(ledger.claim_shelf(&self.attachment.actor)?)?;
        self.record.shelves[thread].store(ptr::from_ref(shelf).cast_mut(), Relaxed);
        Some(shelf)
    }

    #[inline(always)]
    fn take(self, ledger: &Ledger<'a>) -> Result<u32, Refusal> {
        loop {
            match ledger.get_noting(&self.attachment.actor, self.shelf(), |it| self.put_back(it)) {
                Err(Refusal::Contended) => {}
                outcome => return outcome,
            }
        }
    }

    /// Leaves to the module a block that a refused get could not put back.
    #[cold]
    fn put_back(self, index: u32) {
        // It fails if the block has gone with its partition, or has been swept up already.
        let _ = self.attachment.ticket.give_up(index);
    }

    /// Returns a block that a return was refused for, and that the program cannot try again.
    pub(crate) fn give_up(self, block: *const u8) -> Result<()> {
        self.attachment.ticket.give_up(self.index_of(block))
    }

    #[inline(always)]
    fn wake_waiters(self, ledger: &Ledger<'a>) {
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

    #[inline(always)]
    pub(super) fn get_request(self, probe: usize) -> ioctl::Get {
        ioctl::Get {
            attachment: self.attachment.ticket.number(),
            reserved: 0,
            probe: probe as u64,
        }
    }

    /// `probe` is 0, or an address that must be writable.
    #[inline(always)]
    pub(super) fn get(self, probe: usize) -> Result<NonNull<u8>> {
        self.get_index(probe).map(|index| self.address_of(index))
    }

    fn get_index(self, probe: usize) -> Result<u32> {
        if let Some(ledger) = self.attachment.ledger() {
            if let Some(outcome) = settled(self.take(ledger)) {
                return outcome.inspect_err(|_| ledger.count_failed_get());
            }
        }
        self.attachment.ticket.call(&mut self.get_request(probe))
    }

    /// Ends a get that has taken block `index` in doubt.
    pub(super) fn settle(self, index: u32, probe: usize) -> Result<NonNull<u8>> {
        let is_kept = |ledger: &Ledger<'_>| {
            let settled = ledger.settle(&self.attachment.actor, index, |it| self.put_back(it));
            settled.is_ok()
        };
        match self.attachment.ledger().is_some_and(is_kept) {
            true => Ok(self.address_of(index)),
            false => self.get(probe),
        }
    }

    #[inline(always)]
    pub(super) fn ret_request(self, block: *const u8) -> ioctl::Ret {
        ioctl::Ret {
            attachment: self.attachment.ticket.number(),
            index: self.index_of(block),
        }
    }

    pub(super) fn ret(self, block: *mut u8) -> Result<()> {
        if let Some(ledger) = self.attachment.ledger() {
            let put = ledger.put(&self.attachment.actor, self.shelf(), self.index_of(block));
            if let Some(outcome) = settled(put) {
                return outcome.inspect(|()| self.wake_waiters(ledger));
            }
        }
        self.attachment
            .ticket
            .call(&mut self.ret_request(block))
            .map(drop)
    }

    pub(crate) fn get_wait(self, timeout_ns: i64, probe: usize) -> Result<NonNull<u8>> {
        let Attachment { actor, ticket, .. } = self.attachment;
        // If others are waiting, the module decides whose turn it is.
        let ledger = self
            .attachment
            .ledger()
            .filter(|ledger| !ledger.has_waiters(actor));
        let index = match ledger.map(|ledger| self.take(ledger)) {
            Some(Ok(index)) => index,
            _ => ticket.call(&mut ioctl::GetWait {
                attachment: ticket.number(),
                reserved: 0,
                probe: probe as u64,
                timeout_ns,
            })?,
        };
        Ok(self.address_of(index))
    }

    /// Has the module deal with an array, and tells how far it came.
    fn batch(self, ret: bool, blocks: *const *mut u8, count: usize) -> (usize, Result<u32>) {
        let mut request = ioctl::Batch {
            attachment: self.attachment.number(),
            ret: ret.into(),
            blocks: blocks as usize as u64,
            base: self.attachment.base.addr().get() as u64,
            count: count.try_into().unwrap_or(u32::MAX),
            width: size_of::<usize>() as u32,
            ..Plain::zeroed()
        };
        let outcome = self.attachment.ticket.call(&mut request);
        (request.done as usize, outcome)
    }

    /// # Safety
    ///
    /// As for [`crate::foreign::get_many`].
    pub(crate) unsafe fn get_many(self, blocks: *mut *mut u8, count: usize) -> Result<usize> {
        let Some(ledger) = self.attachment.ledger() else {
            let (done, outcome) = self.batch(false, blocks, count);
            return outcome.map(|_| done);
        };
        for done in 0..count {
            let block = match done {
                0 => self.get(0)?,
                _ => match self.take(ledger) {
                    Ok(index) => self.address_of(index),
                    Err(_) => return Ok(done),
                },
            };
            // SAFETY: `done` is below `count`.
            unsafe { blocks.add(done).write(block.as_ptr()) };
        }
        Ok(count)
    }

    /// Goes on from position `done`, and keeps that up to date.
    ///
    /// # Safety
    ///
    /// As for [`crate::foreign::ret_many`].
    pub(crate) unsafe fn ret_many(
        self,
        blocks: *const *mut u8,
        count: usize,
        done: &Cell<usize>,
    ) -> Result<()> {
        let Some(ledger) = self.attachment.ledger() else {
            let (more, outcome) =
                self.batch(true, blocks.wrapping_add(done.get()), count - done.get());
            done.set(done.get() + more);
            return outcome.map(drop);
        };
        let outcome = (done.get()..count).try_for_each(|position| {
            // SAFETY: `position` is below `count`.
            let block = unsafe { blocks.add(position).read() };
            let put = ledger.put(&self.attachment.actor, self.shelf(), self.index_of(block));
            settled(put)
                .unwrap_or_else(|| self.ret(block))
                .map(|()| done.set(position + 1))
        });
        self.wake_waiters(ledger);
        outcome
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
        Ok(Handle {
            id: self.attachment.id,
            generation: self.hand_over(index, None)?,
            index,
        })
    }

    pub(crate) fn adopt(self, handle: &Handle) -> Result<NonNull<u8>> {
        self.hand_over(handle.index, Some(handle.generation))
            .map(|_| self.address_of(handle.index))
    }

    pub(crate) fn phys_addr(self, block: *const u8) -> Result<u64> {
        let (attachment, index) = (self.attachment.number(), self.index_of(block));
        let mut request = ioctl::PhysAddr {
            attachment,
            index,
            ..Plain::zeroed()
        };
        let outcome = self.attachment.ticket.call(&mut request);
        outcome
            .map(|_| request.address)
            .map_err(|error| error.with_reported(request.cause))
    }
}
