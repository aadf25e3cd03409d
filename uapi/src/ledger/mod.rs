// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The ledger: which blocks are out, and who holds them.
//!
//! A word per block is the truth, and one compare-and-swap takes or returns it. A free block is
//! either *shelved*, and named on the shelf of the thread that returned it, or *loose*, and found
//! through the tree. Nothing here locks, allocates or waits. Every index read from the ledger is
//! checked and every loop is bounded, since its memory may be anyone's to write.
//! `Documentation/ledger.md` has the layout and the invariants.

mod bulk;
mod dmabuf;
mod gate;
mod get;
mod layout;
mod peak;
mod publish;
mod put;
mod read;
mod readers;
mod records;
mod refusal;
mod search;
mod seats;
mod shelf;
mod stash;
mod sweep;
mod tree;
mod waiting;
mod word;

pub use gate::{Actor, Gate};
pub use get::Taken;
pub use layout::{Header, Layout, LEDGER_ALIGN, LEDGER_VERSION};
pub use peak::{Baseline, Peak};
pub use publish::Publication;
pub use readers::Readers;
pub use records::{seats_in, ReaderId, Record, Roster, Seat, MAX_READERS};
pub use refusal::Refusal;
pub use seats::ReaderCensus;
pub use shelf::{Shelf, LONG_SHELVES, SHELF_SLOTS, SHELVES, SHORT_SLOTS};
pub use stash::Stamp;
pub use sweep::{Census, Orphans, Out};
pub use word::Holder;

use super::atomic::Shared;
use tree::{Tree, GROUP};
use word::Word;

/// Up to this many blocks, a get that finds its own shelf empty reads the words, and passes none over.
pub const SMALL_POOL: usize = 256;

/// A view of a ledger. Its bounds are its own, not read from the ledger's memory.
#[derive(Clone, Copy)]
pub struct Ledger<'a> {
    header: &'a Header,
    words: &'a [Shared],
    shelves: &'a [Shelf],
    /// The address of the first short shelf.
    short_shelves: usize,
    /// Whether it has shelves, and at most [`SMALL_POOL`] blocks.
    is_small: bool,
    tree: Tree<'a>,
}

impl Layout {
    /// The ledger in the memory at `start`, whatever that holds.
    ///
    /// # Safety
    ///
    /// `start` must be aligned to [`LEDGER_ALIGN`], and [`Self::size`] bytes there must stay
    /// mapped for `'a`, and writable unless they are only peeked at. This program may reach them only
    /// through ledgers meanwhile.
    #[cfg(not(loom))]
    pub unsafe fn ledger_at<'a>(&self, start: *mut u8) -> Ledger<'a> {
        use core::slice::from_raw_parts;

        let header = start.cast::<Header>();
        let shelves = header.wrapping_add(1).cast::<Shelf>();
        let nodes = shelves.wrapping_add(self.shelves).cast::<Shared>();
        let words = nodes.wrapping_add(self.nodes);
        // SAFETY: The parts lie within `size` bytes, and each one's size keeps the next aligned.
        // All that is read of them is atomic integers, for which any bytes and writers will do.
        unsafe {
            Ledger::from_parts(
                &*header,
                from_raw_parts(shelves, self.shelves),
                from_raw_parts(nodes, self.nodes),
                from_raw_parts(words, self.blocks),
            )
        }
    }
}

impl<'a> Ledger<'a> {
    /// A ledger made of separate parts, with as many `nodes` as [`Layout`] gives for its `words`.
    pub fn from_parts(
        header: &'a Header,
        shelves: &'a [Shelf],
        nodes: &'a [Shared],
        words: &'a [Shared],
    ) -> Self {
        Self {
            header,
            words,
            shelves,
            short_shelves: shelves.as_ptr().wrapping_add(LONG_SHELVES).addr(),
            is_small: !shelves.is_empty() && words.len() <= SMALL_POOL,
            tree: Tree::new(nodes, words.len().div_ceil(GROUP)),
        }
    }

    /// The same as if it were larger than a [`SMALL_POOL`], for models that cannot be.
    pub fn as_large(self) -> Self {
        Self {
            is_small: false,
            ..self
        }
    }

    /// Turns zeroed memory into an open ledger with every block free.
    pub fn initialise(&self) {
        self.tree.fill(self.words.len().div_ceil(GROUP));
        self.header.version.store(LEDGER_VERSION);
        self.header.gate.open();
    }

    /// The version of the layout that the ledger claims to have.
    pub fn version(&self) -> u64 {
        self.header.version.load()
    }

    /// The gate.
    #[inline]
    pub fn gate(&self) -> &'a Gate {
        &self.header.gate
    }

    /// Reserves a shelf for one of `actor`'s threads, if one is left, and returns its number.
    pub fn claim_shelf(&self, actor: &Actor) -> Option<usize> {
        let owner = u64::from(actor.holder.bits());
        // In a window that is away, a swap from zero only seems to work.
        let claim = |shelf: &Shelf| {
            shelf.owner.load() == 0 && shelf.owner.replace(0, owner) && shelf.owner.load() == owner
        };
        let number = self.shelves.iter().position(claim)?;
        // Threads start far apart, at 1/2, 1/4, 3/4..., so that they share no cache line.
        let fraction = u64::from((number as u32 + 1).reverse_bits());
        let start = ((self.words.len() as u64 * fraction) >> 32) as usize;
        let cursor = &self.shelf(number)?.cursor;
        if !self.is_small {
            cursor.store((start - start % GROUP) as u32);
        }
        Some(number)
    }

    /// The shelf with that number.
    #[inline]
    pub fn shelf(&self, number: usize) -> Option<&'a Shelf> {
        self.shelves.get(number)
    }

    #[inline(always)]
    fn is_long(&self, shelf: &Shelf) -> bool {
        core::ptr::from_ref(shelf).addr() < self.short_shelves
    }

    /// Makes the tree lead to `group`, in which a block has just become loose.
    #[inline(always)]
    fn publish(&self, group: usize) {
        #[inline(never)]
        fn mark(ledger: &Ledger<'_>, group: usize) {
            // If the block has been taken meanwhile, the new bits lead nowhere.
            if ledger.tree.mark(group) {
                ledger.prune(group);
            }
        }
        if !self.tree.is_marked(group) {
            mark(self, group);
        }
    }

    /// Unmarks `group` if it has no loose block. Doing this at once keeps every get short: bits
    /// left for later would make one get pay for them all.
    #[inline(never)]
    fn prune(&self, group: usize) {
        let words = self.words.chunks(GROUP).nth(group).unwrap_or_default();
        let is_spent = || !words.iter().any(|cell| Word(cell.load()).is_loose());
        if is_spent() {
            self.tree.prune(group, is_spent);
        }
    }
}
