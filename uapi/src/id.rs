// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Ids of partitions and nodes.

use super::status::Status;

/// In ident, the caller's node.
pub const LOCAL_NODE: u32 = 0;
/// In ident, every node but the caller's.
pub const OTHER_NODES: u32 = u32::MAX;
/// In ident, the caller's node and then the others.
pub const ALL_NODES: u32 = u32::MAX - 1;
/// Nodes are numbered from 1 to this.
pub const MAX_NODES: u32 = 32;

/// The most partitions that a node's own table can have. The window's slots follow.
pub const LOCAL_SLOTS: usize = 1 << 14;
/// The partitions that a window can have.
pub const WINDOW_SLOTS: usize = 256;

const SLOT_BITS: u32 = 16;
const GENERATION_BITS: u32 = 28;
/// A slot that has issued this generation is retired, so that no id comes twice.
pub const LAST_GENERATION: u32 = (1 << GENERATION_BITS) - 1;
/// The highest realm. It keeps ids below 2^53, where every JSON reader is exact.
pub const LAST_REALM: u32 = 511;

/// A partition id taken apart. Programs treat ids as opaque.
///
/// A slot counts its generations up from 1, which tells a deleted partition from one that never
/// was without a record of either.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct IdParts {
    /// 0 for a node's own partitions; else a number that changes when the window is formatted.
    pub realm: u32,
    /// How many partitions the slot has had, this one included.
    pub generation: u32,
    /// The place in the table.
    pub slot: usize,
}

impl IdParts {
    /// Takes any number apart.
    #[inline]
    pub const fn of(id: u64) -> Self {
        Self {
            realm: (id >> (SLOT_BITS + GENERATION_BITS)) as u32,
            generation: (id >> SLOT_BITS) as u32 & LAST_GENERATION,
            slot: id as u16 as usize,
        }
    }

    /// The id with these parts.
    pub const fn id(self) -> u64 {
        ((self.realm as u64) << (SLOT_BITS + GENERATION_BITS))
            | ((self.generation as u64) << SLOT_BITS)
            | self.slot as u64
    }

    /// Whether a slot that has reached `latest` ever issued this generation.
    pub const fn was_issued(self, latest: u32) -> bool {
        self.generation != 0 && self.generation <= latest
    }

    /// Why such a slot has no partition with this id.
    pub const fn absence(self, latest: u32) -> Status {
        if self.was_issued(latest) {
            Status::ObjectDeleted
        } else {
            Status::InvalidId
        }
    }
}

/// A node's bit in a mask of nodes. A node that has not joined, numbered 0, has the first.
#[inline]
pub const fn node_bit(node: u32) -> u32 {
    1 << (node.saturating_sub(1) % MAX_NODES)
}
