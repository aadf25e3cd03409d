// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The requests on nodes and their window.

use super::super::plain::{plain_structs, Plain};

plain_structs! {
    /// Where a window is.
    struct WindowSpec {
        /// A physical address; with [`WINDOW_PCI`](super::WINDOW_PCI), `domain << 16 | bus << 8 | devfn`.
        start: u64,
        /// Its size in bytes; with [`WINDOW_PCI`](super::WINDOW_PCI), 0 for the device's largest memory region.
        size: u64,
        /// 0 or [`WINDOW_PCI`](super::WINDOW_PCI).
        flags: u32,
        /// Zero.
        reserved: u32,
    }

    /// Joins a window, formatting it if it is blank.
    struct Join {
        /// The window.
        window: WindowSpec,
        /// This node's id.
        node: u32,
        /// How long a node may be silent, or 0 for the default.
        timeout_ms: u32,
        /// Out, on failure: a `Cause`, or 0.
        cause: u32,
        /// Zero.
        reserved: u32,
    }

    /// Leaves the window.
    struct Leave {
        /// 0 or [`NODE_FORCE`](super::NODE_FORCE).
        flags: u32,
        /// Out, on failure: a `Cause`, or 0.
        cause: u32,
    }

    /// Declares another node dead.
    struct Evict {
        /// The node.
        node: u32,
        /// Out, on failure: a `Cause`, or 0.
        cause: u32,
    }

    /// Makes a window empty, whatever it holds.
    struct Format {
        /// The window.
        window: WindowSpec,
        /// 0 or [`NODE_FORCE`](super::NODE_FORCE).
        flags: u32,
        /// Out, on failure: a `Cause`, or 0.
        cause: u32,
    }

    /// Describes this node and its window. Every field is out.
    struct Nodes {
        /// The window's physical address.
        window_start: u64,
        /// The window's size in bytes.
        window_size: u64,
        /// This node's id, or 0 if it has not joined.
        node: u32,
        /// How long a node may be silent.
        timeout_ms: u32,
        /// The state of nodes 1 to 32, each a `NODE_` constant.
        states: [u8; 32],
    }
}
