// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The operations on one block: straight on a `DIRECT` ledger, or else through the module.
//!
//! Where a `DIRECT` ledger is closed or barred, the module is asked too, since it knows why.

use std::ptr::NonNull;

use rtpart_uapi::ioctl;
use rtpart_uapi::ledger::{Ledger, Refusal};
use rtpart_uapi::plain::Plain;

use crate::attach::Access;
use crate::sys::checkers;
use crate::{Cause, Error, Handle, Result, Status};

/// The outcome of a `DIRECT` call, unless it takes the module to tell.
#[inline]
pub(super) fn settled<T>(outcome: Result<T, Refusal>) -> Option<Result<T>> {
    match outcome {
        Ok(value) => Some(Ok(value)),
        Err(Refusal::Empty) => Some(Err(Status::NoMoreMemory.into())),
        Err(Refusal::NotOut) => Some(Err(Status::InvalidBlock.into())),
        Err(_) => None,
    }
}

impl Access<'_> {
    /// Tells the checkers that `block` has just become this thread's.
    pub(crate) fn taken(self, block: NonNull<u8>) -> NonNull<u8> {
        checkers::show(block, self.geometry.block_size() as usize);
        checkers::acquire(block);
        block
    }

    /// Runs `give`, and tells the checkers first: afterwards another thread may have the block.
    pub(crate) fn returning(self, index: u32, give: impl FnOnce() -> Result<()>) -> Result<()> {
        let (true, Ok(block)) = (checkers::are_present(), self.checked_address_of(index)) else {
            return give();
        };
        checkers::release(block);
        checkers::hide(block, self.geometry.block_size() as usize);
        give().inspect_err(|&error| {
            if error != Status::InvalidBlock {
                self.taken(block);
            }
        })
    }

    /// Tells the checkers that the program is done with a block.
    pub(crate) fn put_away(self, index: u32) {
        let _ = self.returning(index, || Ok(()));
    }

    /// Takes a block, and gives its index.
    ///
    /// # Safety
    ///
    /// `probe` is as for the fast path's get.
    #[inline(always)]
    pub(super) unsafe fn get(self, probe: usize) -> Result<u32> {
        if let Some(ledger) = self.ledger() {
            let mut taken = self.take(ledger);
            // If that is to be the last word, the pollers need notice.
            if taken == Err(Refusal::Empty) && ledger.ask_for_notice(&self.actor) {
                self.backend.tell_pollers();
                taken = self.take(ledger);
            }
            if let Some(outcome) = settled(taken) {
                return outcome.inspect_err(|_| ledger.count_failed_get());
            }
        }
        let mut request = ioctl::Get::zeroed();
        (request.attachment, request.probe) = (self.backend.number, probe as u64);
        // SAFETY: The caller vouches for `probe`.
        let index = unsafe { self.backend.call_raw(&mut request) }?;
        self.checked_address_of(index).map(|_| index)
    }

    #[inline(always)]
    pub(super) fn take(self, ledger: &Ledger<'_>) -> Result<u32, Refusal> {
        loop {
            match ledger.get(&self.actor, self.shelf(), |index| self.put_back(index)) {
                Err(Refusal::Contended) => {}
                outcome => return outcome,
            }
        }
    }

    /// Whether a get that has taken block `index` in doubt keeps it.
    pub(super) fn keeps(self, index: u32) -> bool {
        let settle =
            |ledger: &Ledger<'_>| ledger.settle(&self.actor, index, |index| self.put_back(index));
        self.ledger().map(settle) == Some(Ok(()))
    }

    /// Leaves to the module a block that a refused get could not put back.
    #[cold]
    pub(super) fn put_back(self, index: u32) {
        // It fails if the block has gone with its partition, or has been swept up already.
        let _ = self.backend.give_up(index);
    }

    /// Fails if block `index` lies in a stash, although the ledger says that it is out.
    pub(super) fn check_not_stashed(self, index: u32) -> Result<u32> {
        let marks = self.marks().filter(|_| index < self.geometry.blocks());
        // SAFETY: The index is that of a block, and the access keeps the attachment.
        match marks.and_then(|marks| unsafe { marks.of(index) }.entry(&self.actor)) {
            Some(_) => self.refuse(Status::InvalidBlock),
            None => Ok(index),
        }
    }

    pub(super) fn ret(self, block: *mut u8) -> Result<()> {
        let index = self.check_not_stashed(self.index_of(block))?;
        self.returning(index, || self.put(index))
            .map_err(|error| self.blame_holder(error))
    }

    /// A return with no look at the marks, and no word to the checkers.
    #[inline(always)]
    pub(super) fn put(self, index: u32) -> Result<()> {
        if let Some(ledger) = self.ledger() {
            if let Some(outcome) = settled(ledger.put(&self.actor, self.shelf(), index)) {
                return outcome.inspect(|()| self.wake_waiters(ledger));
            }
        }
        let fill = |ask: &mut ioctl::Ret| ask.index = index;
        self.backend.ask(fill).map(drop)
    }

    /// Returns a block that a return was refused for, and that the program cannot try again.
    pub(super) fn give_up(self, block: *const u8) -> Result<()> {
        let index = self.check_not_stashed(self.index_of(block))?;
        self.returning(index, || self.backend.give_up(index))
    }

    #[inline]
    pub(super) fn wake_waiters(self, ledger: &Ledger<'_>) {
        if ledger.has_waiters(&self.actor) {
            self.backend.wake();
        }
    }

    /// Spends the handles of block `index`, which this process must hold.
    pub(crate) fn renew(self, index: u32) -> Result<()> {
        let renew = |ledger: &Ledger<'_>| settled(ledger.renew(&self.actor, index));
        let fill = |ask: &mut ioctl::Renew| ask.index = index;
        let direct = self.ledger().and_then(renew);
        direct.unwrap_or_else(|| self.backend.ask(fill).map(drop))
    }

    /// Fails if the partition is deleted or out of reach.
    pub(crate) fn check_alive(self) -> Result<()> {
        match self.hand_over(u32::MAX, None) {
            Err(error) if error != Status::InvalidBlock => Err(error),
            _ => Ok(()),
        }
    }

    /// For calls that need no ledger. Only its gate tells at once of another node's delete.
    pub(crate) fn check_not_deleted(self) -> Result<()> {
        match self.check_alive() {
            Err(error) if error == Status::ObjectDeleted => Err(error),
            _ => Ok(()),
        }
    }

    /// Under `OWN_RETURNS`, says why a block was refused.
    #[cold]
    pub(super) fn blame_holder(self, error: Error) -> Error {
        if error == Status::InvalidBlock && self.actor.keeps_to_its_own() {
            return Status::InvalidBlock.because(Cause::NotHeld).into();
        }
        error
    }

    /// Fails with `status`, unless it comes first that the partition is deleted or out of reach.
    #[cold]
    pub(crate) fn refuse<T>(self, status: Status) -> Result<T> {
        self.check_alive().and(Err(status.into()))
    }

    /// Returns the generation.
    fn hand_over(self, index: u32, adopt: Option<u64>) -> Result<u64> {
        let direct = self.ledger().map(|ledger| match adopt {
            Some(old) => ledger.adopt(&self.actor, index, old).map(|()| old),
            None => ledger.generation_of(&self.actor, index),
        });
        direct.and_then(settled).unwrap_or_else(|| {
            let fields = (index, adopt.unwrap_or(0), adopt.is_some().into());
            let fill = |ask: &mut ioctl::HandOver| (ask.index, ask.generation, ask.adopt) = fields;
            self.backend.ask(fill).map(|(_, reply)| reply.generation)
        })
    }

    pub(crate) fn handle_of(self, block: *mut u8) -> Result<Handle> {
        let index = self.check_not_stashed(self.index_of(block))?;
        let generation = self
            .hand_over(index, None)
            .map_err(|error| self.blame_holder(error))?;
        // It may have reached this process without a get.
        checkers::release(self.taken(self.checked_address_of(index)?));
        Ok(Handle {
            id: self.id,
            generation,
            index,
            fingerprint: Some(self.fingerprint),
        })
    }

    /// Gives the block's index.
    pub(crate) fn adopt(self, handle: &Handle) -> Result<u32> {
        if handle.fingerprint.unwrap_or(self.fingerprint) != self.fingerprint {
            return Err(Status::InvalidBlock.into());
        }
        self.check_not_stashed(handle.index)?;
        self.hand_over(handle.index, Some(handle.generation))?;
        Ok(handle.index)
    }
}
