// SPDX-License-Identifier: GPL-2.0 OR MIT

//! How those who wait or poll for a block ask a return to tell them.
//!
//! They say so and then look for a block; a return frees one and then asks here. The return's
//! compare-and-swap orders its earlier stores to the shelf before that load.

use super::super::atomic::{Shared, ROUNDS};
use super::super::id::node_bit;
use super::{Actor, Ledger, Word, GROUP};

fn set_bit(word: &Shared, node: u32, on: bool) {
    let bit = u64::from(node_bit(node));
    if on {
        word.set(bit);
    } else {
        word.clear(bit);
    }
}

impl Ledger<'_> {
    /// Whether a thread on `actor`'s node waits for a block.
    #[inline]
    pub fn has_waiters(&self, actor: &Actor) -> bool {
        self.header.waiting.load() as u32 & actor.node_bit != 0
    }

    /// Says whether a thread on `node` waits for a block.
    pub fn set_waiting(&self, node: u32, waiting: bool) {
        set_bit(&self.header.waiting, node, waiting);
    }

    /// Says whether a program on `node` polls for a block.
    pub fn set_polled(&self, node: u32, polled: bool) {
        set_bit(&self.header.polled, node, polled);
    }

    /// Has the next return tell the pollers on `actor`'s node, and tells whether there are any.
    ///
    /// It is for a get that has found nothing, after which an edge-triggered poller sleeps without
    /// looking. So if there are any, the get must look again.
    pub fn ask_for_notice(&self, actor: &Actor) -> bool {
        let is_polled = self.header.polled.load() as u32 & actor.node_bit != 0;
        if is_polled && !self.has_waiters(actor) {
            self.header.waiting.set(actor.node_bit.into());
        }
        is_polled
    }

    /// Whether a block is free. It takes none, and may miss one that is returned meanwhile.
    pub fn has_free(&self) -> bool {
        for _ in 0..ROUNDS {
            let Some(group) = self.tree.first() else {
                let mut entries = self.shelves.iter().flat_map(|shelf| shelf.entries());
                let is_free = |cell: &Shared| !Word(cell.load()).is_out();
                return entries.any(|it| self.words.get(it.load() as usize).is_some_and(is_free));
            };
            let words = self.words.chunks(GROUP).nth(group).unwrap_or_default();
            if words.iter().any(|cell| Word(cell.load()).is_loose()) {
                return true;
            }
            self.prune(group);
        }
        // Others keep returning blocks, so a get is worth trying.
        true
    }
}
