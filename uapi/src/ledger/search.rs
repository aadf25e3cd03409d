// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A get that the first place it looked has not served.

use super::super::atomic::{Owned, Shared};
use super::{Actor, Ledger, Refusal, Shelf, Taken, Word, GROUP};

/// A shelf's cursor when its group is used up.
const NO_CURSOR: u32 = u32::MAX;
/// Stale shelf entries are passed this many at a time, in straight code: they are the worst case.
const RUN: usize = 8;

impl Ledger<'_> {
    #[inline(always)]
    fn are_stale(&self, run: &[Owned; RUN]) -> bool {
        let is_out = |cell: &Shared| Word(cell.load()).is_out();
        run.iter()
            .all(|entry| self.words.get(entry.load() as usize).is_some_and(is_out))
    }

    /// Takes the block that a shelf entry names, if it is free.
    #[inline(always)]
    fn take_named(&self, actor: &Actor, index: u32) -> Option<u32> {
        let cell = self.words.get(index as usize)?;
        let word = Word(cell.load());
        (!word.is_out() && self.take_free(actor, index, cell, word)).then_some(index)
    }

    #[inline(never)]
    fn take_free(&self, actor: &Actor, index: u32, cell: &Shared, word: Word) -> bool {
        let taken = word.taken_by(actor.holder).0;
        if !word.is_loose() && cell.replace(word.0, taken) {
            return true;
        }
        // A sweep makes shelved blocks loose, and until it has marked them only shelves show them.
        let took = Self::take_word(actor, cell, word.loose());
        if took {
            self.prune(index as usize / GROUP);
        }
        took
    }

    /// Takes the lowest free block, even off another's shelf. So a small pool uses no more of its
    /// blocks than are out at once, and its peak is exact.
    #[inline(never)]
    pub(super) fn take_lowest_free(&self, actor: &Actor) -> Option<u32> {
        for (cell, index) in self.words.iter().zip(0..) {
            let word = Word(cell.load());
            if !word.is_out() && self.take_free(actor, index, cell, word) {
                return Some(index);
            }
        }
        None
    }

    /// The commonest case of [`Self::get`] for a thread that returns no blocks, such as a publisher: the
    /// next of the group that it is working through, or a small pool's lowest. On `None`, take the general path.
    #[inline(always)]
    pub fn get_next(&self, actor: &Actor, shelf: &Shelf) -> Option<Taken> {
        let cursor = shelf.cursor.load() as usize;
        if shelf.top.load() != 0 || !self.gate().is_clear_for(actor) {
            return None;
        }
        let index = match cursor % GROUP {
            _ if self.is_small => self.take_lowest_free(actor)?,
            0 => return None,
            _ => Self::resume_after(Some(shelf), self.take_loose(actor, cursor)?),
        };
        Some(self.pass_gate(actor, index))
    }

    /// Looks everywhere: the caller's shelf, the tree, then every shelf.
    #[inline(never)]
    pub(super) fn search<const ROUNDS: usize>(
        &self,
        actor: &Actor,
        shelf: Option<&Shelf>,
    ) -> Result<u32, Refusal> {
        if let Some(index) = shelf.and_then(|shelf| self.take_own(actor, shelf)) {
            return Ok(index);
        }
        for _ in 0..ROUNDS {
            if let Some(group) = self.tree.first() {
                let taken = match self.is_small {
                    true => self.take_lowest_free(actor),
                    false => self
                        .take_loose(actor, group * GROUP)
                        .map(|index| Self::resume_after(shelf, index)),
                };
                if let Some(index) = taken {
                    return Ok(index);
                }
                self.prune(group);
                continue;
            }
            let Some(before) = self.quiet_state() else {
                continue;
            };
            if let Some(index) = self.steal(actor) {
                return Ok(index);
            }
            // A block may have come free behind the search. If no return ended meanwhile, none did.
            if self.quiet_state() == Some(before) {
                return self.gate().check(actor).and(Err(Refusal::Empty));
            }
        }
        self.gate().check(actor).and(Err(Refusal::Contended))
    }

    /// Takes from the caller's shelf, dropping stale entries, or else from the rest of its group.
    fn take_own(&self, actor: &Actor, shelf: &Shelf) -> Option<u32> {
        let entries = shelf.entries();
        let mut older = entries;
        while let Some((rest, _)) = older
            .split_last_chunk()
            .filter(|(_, run)| self.are_stale(run))
        {
            older = rest;
        }
        for (position, entry) in older.iter().enumerate().rev() {
            if let Some(index) = self.take_own_entry(actor, entry.load()) {
                shelf.top.store(position as u32);
                return Some(index);
            }
        }
        if !entries.is_empty() {
            shelf.top.store(0);
        }
        let index = match shelf.cursor.load() as usize {
            _ if self.is_small => None,
            // Only a cursor that has not been used yet is at the start of a group.
            start if start % GROUP == 0 => self.take_first(actor, shelf, start),
            cursor => self.take_loose(actor, cursor),
        };
        Some(Self::resume_after(Some(shelf), index?))
    }

    /// In a small pool a block that has become loose waits for its turn, as after a reset of the peak.
    #[inline(always)]
    fn take_own_entry(&self, actor: &Actor, index: u32) -> Option<u32> {
        let is_loose = |cell: &Shared| Word(cell.load()).is_loose();
        let waits = self.is_small && self.words.get(index as usize).is_some_and(is_loose);
        (!waits).then(|| self.take_named(actor, index))?
    }

    /// A thread's first block. Whoever comes first, or is alone, goes from the lowest one upwards.
    #[cold]
    fn take_first(&self, actor: &Actor, shelf: &Shelf, start: usize) -> Option<u32> {
        if Word(self.words.first()?.load()).generation() == 0 && self.take_named(actor, 0).is_some()
        {
            return Some(0);
        }
        let is_rival = |other: &Shelf| !core::ptr::eq(other, shelf) && other.owner.load() != 0;
        self.shelves
            .iter()
            .any(is_rival)
            .then(|| self.take_loose(actor, start))?
    }

    /// Moves the cursor past `index`, but not into the next group: starting again from the lowest
    /// keeps the blocks in use few, which is what the high-water mark counts.
    fn resume_after(shelf: Option<&Shelf>, index: u32) -> u32 {
        if let Some(shelf) = shelf {
            let is_last = index as usize % GROUP == GROUP - 1;
            shelf
                .cursor
                .store(if is_last { NO_CURSOR } else { index + 1 });
        }
        index
    }

    /// Takes from any shelf, oldest entry first: the owner works at the other end.
    #[inline(never)]
    fn steal(&self, actor: &Actor) -> Option<u32> {
        if self.is_small {
            return self.take_lowest_free(actor);
        }
        let view = *self;
        for shelf in view.shelves {
            let mut newer = shelf.entries();
            while let Some((_, rest)) = newer
                .split_first_chunk()
                .filter(|(run, _)| view.are_stale(run))
            {
                newer = rest;
            }
            for entry in newer {
                if let Some(index) = view.take_named(actor, entry.load()) {
                    return Some(index);
                }
            }
        }
        None
    }

    /// If the tree is empty, a value that the end of any return changes.
    fn quiet_state(&self) -> Option<(u64, u32)> {
        let add = |sum: u32, shelf: &Shelf| sum.wrapping_add(shelf.returns.load());
        Some((self.tree.empty_root()?, self.shelves.iter().fold(0, add)))
    }
}
