// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The format of a window, the memory through which nodes share partitions.
//!
//! All is little-endian 64-bit words and offsets. Zeroed metadata is a valid empty window, so one
//! compare-and-swap formats a blank one. `Documentation/window-format.md` has the protocols.

mod directory;
mod nodes;

pub use directory::{Descriptor, Entry, Phase, Span, State, GRANULE, HEAP_START};
pub use nodes::{NodeRecord, Presence, Standing};

use super::atomic::Shared;
use super::id::{LAST_REALM, MAX_NODES, WINDOW_SLOTS};

/// The version of a window that has never had a partition with readers or `OWN_RETURNS`.
pub const FIRST_VERSION: u16 = 1;
/// The version of one that has. It keeps out the nodes that would misread those.
pub const READERS_VERSION: u16 = 2;
/// Room for the metadata and one partition.
pub const MIN_WINDOW_SIZE: u64 = HEAP_START + 2 * GRANULE;

const MAGIC: u32 = u32::from_le_bytes(*b"RTPW");

/// What a window's first word says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Label {
    /// Nothing.
    Blank,
    /// A version that is known, and the realm of its ids.
    Formatted(u32),
    /// Another version.
    OtherVersion,
    /// Something else, or a format that was cut short.
    Foreign,
}

impl Label {
    /// The word while a window is being formatted.
    pub const UNFINISHED: u64 = u64::MAX;

    /// Reads a first word.
    pub const fn of(word: u64) -> Self {
        match (word as u32, (word >> 32) as u16, (word >> 48) as u32) {
            (0, 0, 0) => Self::Blank,
            (MAGIC, FIRST_VERSION | READERS_VERSION, realm @ 1..=LAST_REALM) => {
                Self::Formatted(realm)
            }
            (MAGIC, FIRST_VERSION | READERS_VERSION, _) => Self::Foreign,
            (MAGIC, _, _) => Self::OtherVersion,
            _ => Self::Foreign,
        }
    }

    /// The first word of a new window of `realm`.
    pub const fn word(realm: u32) -> u64 {
        Self::word_in(FIRST_VERSION, realm)
    }

    /// The first word of a window of `version` and `realm`.
    pub const fn word_in(version: u16, realm: u32) -> u64 {
        MAGIC as u64 | ((version as u64) << 32) | ((realm as u64) << 48)
    }
}

/// The start of a window.
#[repr(C, align(128))]
pub struct Metadata {
    /// See [`Label`].
    pub label: Shared,
    /// The window's size, or 0 until the first node joins.
    pub size: Shared,
    /// Raised for each new partition, to tell which is older.
    pub sequence: Shared,
    reserved: [Shared; 509],
    /// Nodes 1 to 32.
    pub nodes: [NodeRecord; MAX_NODES as usize],
    /// The partitions.
    pub directory: [Entry; WINDOW_SLOTS],
}

impl Metadata {
    /// The record of the node with that id.
    pub fn node(&self, id: u32) -> Option<&NodeRecord> {
        self.nodes.get(id.checked_sub(1)? as usize)
    }
}

#[cfg(not(loom))]
const _: () = {
    assert!(cfg!(target_endian = "little"));
    assert!(core::mem::offset_of!(Metadata, nodes) == 0x1000);
    assert!(core::mem::offset_of!(Metadata, directory) == 0x2000);
    assert!(size_of::<Metadata>() == 0x12000);
};
