// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Where a ledger's parts lie in its memory.

use super::super::atomic::Shared;
use super::super::geometry::Geometry;
use super::records::{Record, Roster, Seat};
use super::{tree, Gate, Shelf, GROUP, SHELVES};

/// The version of this layout.
pub const LEDGER_VERSION: u64 = 1;
/// The alignment of a ledger and of each of its parts.
pub const LEDGER_ALIGN: usize = 128;

/// The start of a ledger. The hot path reads its first 128 bytes, and never writes any of it.
#[derive(Debug, Default)]
#[repr(C, align(128))]
pub struct Header {
    pub(super) version: Shared,
    pub(super) gate: Gate,
    /// A bit for each node on which a thread waits for a block.
    pub(super) waiting: Shared,
    /// A bit for each node on which a program polls for one.
    pub(super) polled: Shared,
    reserved: [Shared; 12],
    pub(super) failed_gets: Shared,
}

/// The sizes of a ledger's parts, which follow each other: header, shelves, tree, words. Room for
/// readers adds a roster, seats, records and a log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    /// The number of shelves.
    pub shelves: usize,
    /// The number of tree nodes, padded to the alignment.
    pub nodes: usize,
    /// The number of words.
    pub blocks: usize,
    /// The number of seats.
    pub readers: usize,
}

impl Layout {
    /// The layout for `geometry`. Only a `direct` ledger has shelves.
    pub fn new(geometry: &Geometry, direct: bool) -> Self {
        let blocks = geometry.blocks() as usize;
        let nodes: usize = tree::level_sizes(blocks.div_ceil(GROUP)).sum();
        Self {
            shelves: if direct { SHELVES } else { 0 },
            nodes: nodes.next_multiple_of(LEDGER_ALIGN / 8),
            blocks,
            readers: 0,
        }
    }

    /// The same, with room for that many readers.
    pub const fn with_readers(self, readers: u32) -> Self {
        Self {
            readers: readers as usize,
            ..self
        }
    }

    /// The entries in the log. No reader is ever further behind: before it lie the blocks that are
    /// offered to it, those that were being published as it opened, and one that it is just taking.
    pub const fn log(&self) -> usize {
        (2 * self.blocks + 1).next_power_of_two()
    }

    const fn end_of_words(&self) -> usize {
        size_of::<Header>() + self.shelves * size_of::<Shelf>() + (self.nodes + self.blocks) * 8
    }

    /// Where the roster lies.
    pub(super) const fn roster(&self) -> usize {
        self.end_of_words().next_multiple_of(LEDGER_ALIGN)
    }

    /// The ledger's size in bytes.
    pub const fn size(&self) -> usize {
        if self.readers == 0 {
            return self.end_of_words();
        }
        let records = self.blocks * size_of::<Record>() + self.log() * 8;
        self.roster() + size_of::<Roster>() + self.readers * size_of::<Seat>() + records
    }
}

#[cfg(not(loom))]
const _: () = assert!(size_of::<Header>() == 256 && size_of::<Shelf>() == 384);
#[cfg(not(loom))]
const _: () = assert!(size_of::<Roster>() + size_of::<Seat>() == 256 && size_of::<Record>() == 32);
