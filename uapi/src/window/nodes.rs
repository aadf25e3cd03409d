// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A window's table of nodes.

use super::super::atomic::Shared;

/// Whether a node belongs to the window.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Presence {
    /// It never joined.
    Absent = 0,
    /// It joined, and may or may not be alive.
    Joined = 1,
    /// It left.
    Left = 2,
    /// Another node declared it dead.
    Evicted = 3,
}

/// A node's presence, under a random token that each join and eviction draws anew.
///
/// Whoever wrote a standing may act for that node only while it still stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Standing(pub u64);

impl Standing {
    /// The standing made of `presence` and the upper 62 bits of `token`.
    pub const fn new(presence: Presence, token: u64) -> Self {
        Self(token & !3 | presence as u64)
    }

    /// Its presence.
    pub const fn presence(self) -> Presence {
        match self.0 & 3 {
            0 => Presence::Absent,
            1 => Presence::Joined,
            2 => Presence::Left,
            _ => Presence::Evicted,
        }
    }
}

/// One node, on cache lines of its own.
#[repr(C, align(128))]
pub struct NodeRecord {
    standing: Shared,
    /// The node raises this as a sign of life. Nodes share no clock, so only change counts.
    pub beat: Shared,
    /// The standing with which the node had joined, once it has stopped after an eviction.
    pub stopped: Shared,
    /// The standing with which the node has joined, if it knows of readers.
    pub knows_readers: Shared,
}

impl NodeRecord {
    /// The node's standing.
    pub fn standing(&self) -> Standing {
        Standing(self.standing.load())
    }

    /// Changes the standing if it is still `old`.
    pub fn change(&self, old: Standing, new: Standing) -> bool {
        self.standing.replace(old.0, new.0)
    }
}
