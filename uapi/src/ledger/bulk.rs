// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Runs of gets and returns by a caller without a shelf, which go through the tree once a group.

use super::super::atomic::ROUNDS;
use super::{Actor, Ledger, Refusal, GROUP};

impl Ledger<'_> {
    /// Takes one more block, if it can, for a caller that has just got block `previous` and so has
    /// just passed the gate.
    #[inline(always)]
    pub fn get_after(&self, actor: &Actor, previous: u32) -> Option<u32> {
        self.get_after_noting(actor, previous, drop)
    }

    /// Like [`Self::get_after`]. `stranded` is as for [`Self::settle`].
    #[inline(always)]
    pub fn get_after_noting(
        &self,
        actor: &Actor,
        previous: u32,
        stranded: impl FnOnce(u32),
    ) -> Option<u32> {
        let next = (previous as usize).wrapping_add(1);
        let near = (next % GROUP != 0).then(|| self.take_loose(actor, next));
        let index = near
            .flatten()
            .or_else(|| self.search::<ROUNDS>(actor, None).ok())?;
        self.confirm(actor, self.pass_gate(actor, index), stranded)
            .ok()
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
