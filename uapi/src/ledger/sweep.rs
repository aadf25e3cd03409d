// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The operations that read every word.
//!
//! Each takes time linear in the blocks, runs beside gets and returns, and calls `pause` now and
//! then so that the kernel can reschedule.

use super::super::atomic::Shared;
use super::super::options::RECLAIM;
use super::{Holder, Ledger, Refusal, Word, GROUP};

const GROUPS_BETWEEN_PAUSES: usize = 1024;

/// What becomes of the blocks of a holder that is gone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Orphans {
    /// They go back to the pool.
    Free,
    /// They stay out, held by [`Holder::ABANDONED`].
    Abandon,
}

impl Orphans {
    /// What a partition with these create options does.
    pub const fn under(options: u32) -> Self {
        match options & RECLAIM {
            0 => Self::Abandon,
            _ => Self::Free,
        }
    }

    /// Takes the block of `cell` from its holder, if its word is still `word`.
    #[inline(always)]
    fn end(self, cell: &Shared, word: Word) -> bool {
        let left = match self {
            Self::Free => word.loose(),
            Self::Abandon => word.abandoned(),
        };
        cell.replace(word.0, left.0)
    }

    /// Since `word` was read it may have been shared, or renewed by a call that had passed the gate
    /// before an eviction.
    #[cold]
    #[inline(never)]
    fn end_changed(self, cell: &Shared, word: Word) -> bool {
        [word.shared(), word.renewed(), word.renewed().shared()]
            .into_iter()
            .any(|word| self.end(cell, word))
    }
}

/// A ledger's counters. Exact if nobody got or returned a block while they were counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Census {
    /// Blocks that are out, abandoned ones included.
    pub out: u32,
    /// Blocks whose holder died.
    pub abandoned: u32,
    /// Gets that found no block.
    pub failed_gets: u64,
}

/// A block that is out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Out {
    /// Who has it.
    pub holder: Holder,
    /// See [`Ledger::generation_of`].
    pub generation: u64,
    /// Whether a stash took it, and so may give it out and take it back with no change of its word.
    pub is_stashed: bool,
}

impl<'a> Ledger<'a> {
    /// Block `index`, if it is out. This changes nothing.
    pub fn look_at(&self, index: u32) -> Option<Out> {
        let word = Word(self.words.get(index as usize)?.load());
        word.is_out().then(|| Out {
            holder: word.holder(),
            generation: word.generation(),
            is_stashed: word.is_unshared(),
        })
    }

    fn groups(&self, pause: impl Fn()) -> impl Iterator<Item = (usize, &'a [Shared])> {
        self.words
            .chunks(GROUP)
            .enumerate()
            .inspect(move |(group, _)| {
                if group % GROUPS_BETWEEN_PAUSES == GROUPS_BETWEEN_PAUSES - 1 {
                    pause();
                }
            })
    }

    pub(super) fn all_words(&self, pause: impl Fn() + 'a) -> impl Iterator<Item = Word> + 'a {
        self.groups(pause)
            .flat_map(|(_, cells)| cells)
            .map(|cell| Word(cell.load()))
    }

    /// Counts the blocks, and shows `visit` the living holder of each that has one.
    pub fn census(&self, pause: fn(), mut visit: impl FnMut(Holder)) -> Census {
        let mut census = Census {
            failed_gets: self.header.failed_gets.load(),
            ..Census::default()
        };
        self.all_words(pause).for_each(|word| {
            census.out += u32::from(word.is_out());
            if word.holder() == Holder::ABANDONED {
                census.abandoned += 1;
            } else if word.is_out() {
                visit(word.holder());
            }
        });
        census
    }

    /// Closes the gate if no block is out. Of this and a racing get, exactly one succeeds.
    pub fn close_if_unused(&self, pause: fn()) -> Result<(), Refusal> {
        self.close_if_surely_unused(pause, || true)
    }

    /// Like [`Self::close_if_unused`], if `may_close` agrees once the words have been read.
    pub fn close_if_surely_unused(
        &self,
        pause: fn(),
        may_close: impl FnOnce() -> bool,
    ) -> Result<(), Refusal> {
        self.gate()
            .close_unless(|| self.all_words(pause).any(Word::is_out) || !may_close())
    }

    /// Takes their blocks and shelves from the holders that are `gone`, and counts the blocks.
    ///
    /// It also rebuilds the tree from the words, since a holder may have died between freeing a
    /// block and marking its group. `gone` is asked after a word is read and before it is changed.
    pub fn sweep(&self, pause: fn(), gone: impl Fn(Holder) -> bool, orphans: Orphans) -> u32 {
        let mut swept = 0;
        for (group, cells) in self.groups(pause) {
            let mut has_loose = false;
            for cell in cells {
                let word = Word(cell.load());
                if !word.is_out() {
                    has_loose |= word.is_loose() || cell.replace(word.0, word.loose().0);
                } else if gone(word.holder()) {
                    let is_ended = orphans.end(cell, word) || orphans.end_changed(cell, word);
                    swept += u32::from(is_ended);
                    has_loose |= orphans == Orphans::Free;
                }
            }
            if has_loose {
                self.publish(group);
            }
        }
        // What was on these shelves is in the tree by now.
        for shelf in self.shelves {
            let owner = shelf.owner.load();
            if owner != 0 && gone(Holder::from_bits(owner as u32)) {
                shelf.top.store(0);
                shelf.owner.replace(owner, 0);
            }
        }
        swept
    }
}
