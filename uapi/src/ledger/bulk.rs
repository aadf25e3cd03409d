// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Runs of gets and returns by a caller without a shelf, which go through the tree once a group.

use super::super::atomic::{Shared, ROUNDS};
use super::{Actor, Ledger, Refusal, Word, GROUP};

impl Ledger<'_> {
    /// Takes one more block, if it can, for a caller that has just got block `previous` and so has
    /// just passed the gate. `stranded` is as for [`Self::settle`].
    #[inline(always)]
    pub fn get_after(
        &self,
        actor: &Actor,
        previous: u32,
        stranded: impl FnOnce(u32),
    ) -> Option<u32> {
        let next = (previous as usize).wrapping_add(1);
        let index = if self.is_small {
            self.take_lowest_free(actor)?
        } else if next % GROUP != 0 && self.take_if_loose(actor, next) {
            next as u32
        } else {
            self.take_near(actor, next)?
        };
        self.confirm(actor, self.pass_gate(actor, index), stranded)
            .ok()
    }

    #[inline(always)]
    fn take_if_loose(&self, actor: &Actor, index: usize) -> bool {
        let Some(cell) = self.words.get(index) else {
            return false;
        };
        let word = Word(cell.load());
        let took = word.is_loose() && Self::take_word(actor, cell, word);
        let is_loose = |last: &Shared| Word(last.load()).is_loose();
        if took && !self.words.get(index | (GROUP - 1)).is_some_and(is_loose) {
            self.prune(index / GROUP);
        }
        took
    }

    /// Takes from the rest of the group that `next` lies inside, or else from anywhere.
    #[inline(never)]
    fn take_near(&self, actor: &Actor, next: usize) -> Option<u32> {
        let near = (next % GROUP != 0).then(|| self.take_loose(actor, next));
        near.flatten()
            .or_else(|| self.search::<ROUNDS>(actor, None).ok())
    }

    /// Gives back blocks until one is refused, and counts those before it.
    #[inline(always)]
    pub fn put_many(
        &self,
        actor: &Actor,
        mut indices: impl Iterator<Item = u32>,
    ) -> (u32, Result<(), Refusal>) {
        let (mut done, mut unpublished) = (0u32, None);
        let outcome = indices.try_for_each(|index| {
            let (cell, word) = self.out_word(actor, index)?;
            self.change_out(actor, cell, word, word.loose())?;
            done = done.wrapping_add(1);
            let group = index as usize / GROUP;
            if let Some(left) = unpublished.replace(group).filter(|&it| it != group) {
                self.publish(left);
            }
            Ok(())
        });
        if let Some(last) = unpublished {
            self.publish(last);
        }
        (done, outcome)
    }
}
