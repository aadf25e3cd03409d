// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Taking a block from the likeliest place, and passing the gate with it.

use super::super::atomic::{Shared, ROUNDS};
use super::{Actor, Ledger, Refusal, Shelf, Word, GROUP};

/// A block from [`Ledger::get_shelved`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Taken {
    /// It is the caller's.
    Kept(u32),
    /// The gate has changed meanwhile, and [`Ledger::settle`] must decide.
    InDoubt(u32),
}

impl Ledger<'_> {
    /// Takes a free block. `shelf` must be the calling thread's own, and not in use further up its
    /// stack. `stranded` is as for [`Self::settle`].
    #[inline(always)]
    pub fn get(
        &self,
        actor: &Actor,
        shelf: Option<&Shelf>,
        stranded: impl FnOnce(u32),
    ) -> Result<u32, Refusal> {
        let taken = match shelf.and_then(|shelf| self.get_shelved(actor, shelf)) {
            Some(taken) => taken,
            None => {
                self.gate().check(actor)?;
                let lowest = shelf.is_none().then(|| self.take_lowest(actor)).flatten();
                let index = lowest.map_or_else(|| self.search::<ROUNDS>(actor, shelf), Ok)?;
                self.pass_gate(actor, index)
            }
        };
        self.confirm(actor, taken, stranded)
    }

    /// One round of [`Self::get`], for a caller that has interrupts off.
    pub fn get_briefly(&self, actor: &Actor, stranded: impl FnOnce(u32)) -> Result<u32, Refusal> {
        self.gate().check(actor)?;
        let index = self.search::<1>(actor, None)?;
        self.confirm(actor, self.pass_gate(actor, index), stranded)
    }

    /// The commonest case of [`Self::get`] without a shelf, for a ledger that cannot go away.
    /// On `None`, take the general path.
    #[inline(always)]
    pub fn get_lowest(&self, actor: &Actor) -> Option<u32> {
        self.gate().check(actor).ok()?;
        let index = self.take_lowest(actor)?;
        self.confirm(actor, self.pass_gate(actor, index), drop).ok()
    }

    /// Like [`Self::get_lowest`], but it tries only block `index`, and so walks no tree.
    #[inline(always)]
    pub fn get_again(&self, actor: &Actor, index: u32) -> Option<u32> {
        let (index, last) = (index as usize, index as usize | (GROUP - 1));
        let (cell, last) = (self.words.get(index)?, self.words.get(last)?);
        let word = Word(cell.load());
        let took = word.0 != 0
            && word.is_loose()
            && self.gate().is_clear_for(actor)
            && cell.replace(word.0, word.0.wrapping_add(actor.step));
        if !took {
            return None;
        }
        if !Word(last.load()).is_loose() {
            self.prune(index / GROUP);
        }
        self.confirm(actor, self.pass_gate(actor, index as u32), drop)
            .ok()
    }

    /// The commonest case of [`Self::get`]. It calls nothing. On `None`, take the general path.
    #[inline(always)]
    pub fn get_shelved(&self, actor: &Actor, shelf: &Shelf) -> Option<Taken> {
        if !self.gate().is_clear_for(actor) {
            return None;
        }
        let index = self.take_newest(actor, shelf)?;
        Some(self.pass_gate(actor, index))
    }

    /// Counts a get that found no block. Not part of [`Self::get`], which a waiter repeats.
    pub fn count_failed_get(&self) {
        self.header.failed_gets.increment();
    }

    /// Takes the newest entry of the caller's shelf, if that block is still shelved.
    #[inline(always)]
    fn take_newest(&self, actor: &Actor, shelf: &Shelf) -> Option<u32> {
        let newest = (shelf.top.load() as usize).wrapping_sub(1);
        let index = shelf.slots.get(newest)?.load();
        let cell = self.words.get(index as usize)?;
        let word = Word(cell.load());
        let loose = word.off_shelf();
        // The entry goes last, so that a thread stopped here hides no block.
        (loose.is_loose() && cell.replace(word.0, loose.0.wrapping_add(actor.step))).then(|| {
            shelf.top.store(newest as u32);
            index
        })
    }

    #[inline(always)]
    fn take_lowest(&self, actor: &Actor) -> Option<u32> {
        if self.is_small {
            return self.take_lowest_free(actor);
        }
        self.take_loose(actor, self.tree.first()?.wrapping_mul(GROUP))
    }

    /// Takes the first loose block from `start` to the end of its group.
    #[inline(always)]
    pub(super) fn take_loose(&self, actor: &Actor, start: usize) -> Option<u32> {
        let end = self.words.len().min((start | (GROUP - 1)).wrapping_add(1));
        let rest = self.words.get(start..end)?;
        let take = |cell: &Shared| {
            let word = Word(cell.load());
            word.is_loose() && Self::take_word(actor, cell, word)
        };
        let index = start + rest.iter().position(take)?;
        // Blocks go in ascending order, so the last one most often settles it.
        if !rest.last().is_some_and(|last| Word(last.load()).is_loose()) {
            self.prune(index / GROUP);
        }
        Some(index as u32)
    }

    /// Takes the block of `cell` if its word is still `loose`.
    #[inline(always)]
    pub(super) fn take_word(actor: &Actor, cell: &Shared, loose: Word) -> bool {
        /// A window that is away reads as zeros and drops writes, so a swap from zero proves nothing.
        #[cold]
        #[inline(never)]
        fn take_unused(actor: &Actor, cell: &Shared) -> bool {
            cell.replace(0, Word::PRIMED.0);
            let word = Word(cell.load());
            word.0 != 0 && word.is_loose() && cell.replace(word.0, word.taken_by(actor.holder).0)
        }
        match loose.0 {
            0 => take_unused(actor, cell),
            _ => cell.replace(loose.0, loose.taken_by(actor.holder).0),
        }
    }

    #[inline(always)]
    pub(super) fn pass_gate(&self, actor: &Actor, index: u32) -> Taken {
        if self.gate().is_clear_for(actor) {
            Taken::Kept(index)
        } else {
            Taken::InDoubt(index)
        }
    }

    #[inline(always)]
    pub(super) fn confirm(
        &self,
        actor: &Actor,
        taken: Taken,
        stranded: impl FnOnce(u32),
    ) -> Result<u32, Refusal> {
        match taken {
            Taken::Kept(index) => Ok(index),
            Taken::InDoubt(index) => self.settle(actor, index, stranded).map(|()| index),
        }
    }

    /// Settles a get that took block `index` while the gate was closing, closed or barred.
    ///
    /// `stranded` is given a block that may be neither kept nor put back, as when its window has
    /// just gone away. It may still be out when the window is there again.
    #[cold]
    pub fn settle(
        &self,
        actor: &Actor,
        index: u32,
        stranded: impl FnOnce(u32),
    ) -> Result<(), Refusal> {
        self.gate().overrule_closing(actor).inspect_err(|_| {
            let own = Word(actor.holder.bits().into()).holder();
            if !self.put_own(index, |holder| holder == own) {
                stranded(index);
            }
        })
    }
}
