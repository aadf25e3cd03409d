// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The most blocks that were out at once, found with no counter on the hot path.
//!
//! A get takes a block that its caller has just returned, or else the lowest. So the blocks whose
//! generation has moved are as many as were needed at once, but for those that a get passed over.

use super::{Ledger, Shelf, GROUP, SHELF_SLOTS, SHORT_SLOTS};

/// The state of a ledger when its peak was reset. The default is that of a new one.
#[derive(Clone, Copy, Default)]
pub struct Baseline<'a> {
    /// The low bits of each block's generation, or of an earlier one if it was out.
    pub generations: &'a [u32],
    /// The blocks that were out.
    pub out: u32,
    /// At most so many blocks may be used although lower ones are free.
    pub strays: u32,
}

/// The true peak lies between `high_water - excess` and `high_water`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Peak {
    /// Blocks that have been out since the baseline.
    pub high_water: u32,
    /// By how much that may be too high.
    pub excess: u32,
}

impl Ledger<'_> {
    /// Fills `generations`, which has room for each block, and gives a baseline's `out` and `strays`.
    /// A sweep must come first, so that no shelf leads to a block that is no longer needed.
    pub fn note_baseline(&self, pause: fn(), generations: &mut [u32]) -> (u32, u32) {
        let mut out = 0;
        for (noted, word) in generations.iter_mut().zip(self.all_words(pause)) {
            *noted = (word.generation() as u32).wrapping_sub(word.is_out().into());
            out += u32::from(word.is_out());
        }
        let high = self.all_words(pause).skip(out as usize);
        (out, high.filter(|word| word.is_out()).count() as u32)
    }

    /// The peak since `baseline`, in time linear in the blocks.
    pub fn peak(&self, pause: fn(), baseline: &Baseline<'_>) -> Peak {
        let noted = baseline.generations.iter().chain(core::iter::repeat(&0));
        let (mut high_water, mut out) = (0u32, 0);
        self.all_words(pause).zip(noted).for_each(|(word, &noted)| {
            high_water += u32::from(word.generation() as u32 != noted);
            out += u32::from(word.is_out());
        });
        let passed_over = match self.is_small && !self.shelves.iter().any(Shelf::has_moved) {
            true => 0,
            false => self.shelves.iter().map(|it| self.passed_over_for(it)).sum(),
        };
        let beyond_certain = high_water.saturating_sub(baseline.out.max(out).max(1));
        let excess = beyond_certain.min(baseline.strays.saturating_add(passed_over));
        Peak { high_water, excess }
    }

    /// The most free blocks that gets pass over for a shelf: its entries, and its cursor's group.
    fn passed_over_for(&self, shelf: &Shelf) -> u32 {
        let room = if self.is_long(shelf) {
            SHELF_SLOTS
        } else {
            SHORT_SLOTS
        };
        let has_entries = shelf.returns.load() != 0;
        (GROUP * usize::from(shelf.has_moved()) + room * usize::from(has_entries)) as u32
    }
}
