// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Returning a block that is out, or handing it to another holder.

use super::super::atomic::Shared;
use super::{Actor, Holder, Ledger, Refusal, Shelf, Word, GROUP};

impl<'a> Ledger<'a> {
    /// The commonest case of [`Self::put`]. It calls nothing. On `false`, take the general path.
    #[inline(always)]
    pub fn put_shelved(&self, actor: &Actor, shelf: &Shelf, index: u64) -> bool {
        let Some(cell) = usize::try_from(index)
            .ok()
            .and_then(|it| self.words.get(it))
        else {
            return false;
        };
        // The word comes before the gate, as in `out_word`.
        let word = Word(cell.load());
        let freed = self.gate().check(actor).is_ok()
            && actor.may_return(word)
            && shelf.push(index as u32, || self.is_long(shelf))
            && cell.replace(word.0, word.shelved().0);
        if freed {
            shelf.count_return();
        }
        freed
    }

    /// Gives back block `index`, whoever holds it, unless the actor keeps to its own.
    /// `shelf` is as for [`Self::get`].
    #[inline(always)]
    pub fn put(&self, actor: &Actor, shelf: Option<&Shelf>, index: u32) -> Result<(), Refusal> {
        if shelf.is_some_and(|shelf| self.put_shelved(actor, shelf, index.into())) {
            return Ok(());
        }
        let (cell, word) = self.out_word(actor, index)?;
        self.change_out(actor, cell, word, word.loose())?;
        self.publish(index as usize / GROUP);
        Ok(())
    }

    /// Gives back block `index` whatever the gate says, if `is_own` accepts its holder, and tells
    /// whether it did. That is asked after the word is read and before it is changed.
    pub fn put_own(&self, index: u32, is_own: impl FnOnce(Holder) -> bool) -> bool {
        let Some(cell) = self.words.get(index as usize) else {
            return false;
        };
        let word = Word(cell.load());
        let freed = word.is_out()
            && is_own(word.holder())
            && [word, word.shared()]
                .iter()
                .any(|old| cell.replace(old.0, word.loose().0));
        if freed {
            self.publish(index as usize / GROUP);
        }
        freed
    }

    /// The generation of block `index`, which must be out: what a handle remembers.
    pub fn generation_of(&self, actor: &Actor, index: u32) -> Result<u64, Refusal> {
        self.out_word(actor, index)
            .map(|(cell, word)| Self::share(cell, word))
    }

    /// Makes `actor` the holder of block `index`, if it is still out in `generation`.
    pub fn adopt(&self, actor: &Actor, index: u32, generation: u64) -> Result<(), Refusal> {
        // The handle is its holder's consent.
        let (cell, word) = self.out_word(&actor.under(0), index)?;
        if word.generation() != generation {
            return Err(Refusal::NotOut);
        }
        let adopted = word.taken_by(actor.holder);
        self.change_out(actor, cell, word, adopted)?;
        // A node that is leaving may have looked at this word already. The old holder may be gone
        // by now, so the block is left abandoned, in which state its handle still works.
        let is_barred = self.gate().check(actor) == Err(Refusal::Barred);
        if is_barred && cell.replace(adopted.0, word.abandoned().0) {
            Err(Refusal::Barred)
        } else {
            Ok(())
        }
    }

    /// Reads the word before the gate: if an eviction has given the block away since the caller
    /// got it, the bar that went up before that is seen too.
    #[inline(always)]
    pub(super) fn out_word(
        &self,
        actor: &Actor,
        index: u32,
    ) -> Result<(&'a Shared, Word), Refusal> {
        let Some(cell) = self.words.get(index as usize) else {
            return self.gate().check(actor).and(Err(Refusal::NotOut));
        };
        let (gate, word) = (self.gate(), Word(cell.load()));
        gate.check(actor)?;
        if actor.may_return(word) {
            Ok((cell, word))
        } else {
            self.out_after_all(actor, cell).map(|word| (cell, word))
        }
    }

    /// A word that was read as a window came back may have been zeros.
    #[cold]
    #[inline(never)]
    fn out_after_all(&self, actor: &Actor, cell: &Shared) -> Result<Word, Refusal> {
        let word = Word(cell.load());
        self.gate().check(actor)?;
        let may_return = actor.may_return(word) || word.holder() == Holder::ABANDONED;
        may_return.then_some(word).ok_or(Refusal::NotOut)
    }

    /// Changes the word of a block that is out, unless another return or adoption comes first.
    #[inline(always)]
    pub(super) fn change_out(
        &self,
        actor: &Actor,
        cell: &Shared,
        old: Word,
        new: Word,
    ) -> Result<(), Refusal> {
        if cell.replace(old.0, new.0) {
            return Ok(());
        }
        self.change_after_all(actor, cell, old, new)
    }

    /// It may just have been shared or abandoned, which leaves it out, or its window have been away.
    #[cold]
    #[inline(never)]
    fn change_after_all(
        &self,
        actor: &Actor,
        cell: &Shared,
        old: Word,
        new: Word,
    ) -> Result<(), Refusal> {
        self.gate().check(actor)?;
        let is_changed = [old, old.shared(), old.abandoned()]
            .iter()
            .any(|old| cell.replace(old.0, new.0));
        is_changed.then_some(()).ok_or(Refusal::NotOut)
    }
}
