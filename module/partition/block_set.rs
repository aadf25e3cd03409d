// SPDX-License-Identifier: GPL-2.0

//! A set of a partition's blocks, which any context can add to.

use core::sync::atomic::{AtomicU64, Ordering};

use kernel::prelude::*;

use crate::sys::context;

/// A bit for each block.
pub(super) struct BlockSet(KVVec<AtomicU64>);

impl BlockSet {
    pub(super) fn new(blocks: u32) -> Result<Self> {
        let count = blocks.div_ceil(u64::BITS) as usize;
        let mut words = KVVec::with_capacity(count, GFP_KERNEL_ACCOUNT)?;
        (0..count).try_for_each(|_| words.push(AtomicU64::new(0), GFP_KERNEL_ACCOUNT))?;
        Ok(Self(words))
    }

    fn place(&self, index: u32) -> Option<(&AtomicU64, u64)> {
        let word = self.0.get((index / u64::BITS) as usize)?;
        Some((word, 1 << (index % u64::BITS)))
    }

    /// Tells whether there is such a block.
    pub(super) fn insert(&self, index: u32) -> bool {
        let place = self.place(index);
        place
            .map(|(word, bit)| word.fetch_or(bit, Ordering::SeqCst))
            .is_some()
    }

    /// Tells whether it was there.
    pub(super) fn remove(&self, index: u32) -> bool {
        let place = self.place(index);
        place.is_some_and(|(word, bit)| word.fetch_and(!bit, Ordering::SeqCst) & bit != 0)
    }

    /// It may sleep.
    pub(super) fn iter(&self) -> impl Iterator<Item = u32> + '_ {
        let words = self.0.iter().map(|word| word.load(Ordering::SeqCst));
        let filled = (0..)
            .step_by(u64::BITS as usize)
            .zip(words)
            .filter(|it| it.1 != 0);
        filled.flat_map(|(first, bits)| {
            context::reschedule();
            let offsets = (0..u64::BITS).filter(move |offset| (bits >> offset) & 1 != 0);
            offsets.map(move |offset| first + offset)
        })
    }
}
