// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The numbers of partitions and nodes.

use std::fmt;

use rtpart_uapi::id;

/// A partition's id. It is valid in every process of the node, and never 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[repr(transparent)]
pub struct PartId(pub u64);

impl fmt::Display for PartId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Where ident looks: a node from 1 to 32, or one of the constants.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(transparent)]
pub struct NodeId(pub u32);

impl NodeId {
    /// The caller's node.
    pub const LOCAL_NODE: Self = Self(id::LOCAL_NODE);
    /// Every node but the caller's.
    pub const OTHER_NODES: Self = Self(id::OTHER_NODES);
    /// The caller's node, then the others. An extension.
    pub const ALL_NODES: Self = Self(id::ALL_NODES);
}
