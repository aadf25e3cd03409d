// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The requests of whoever runs a partition.

use super::super::plain::{plain_structs, Plain};

plain_structs! {
    /// Lists some of the blocks that are out, in order, and returns how many entries it has written.
    /// A published block has one for each of its readers.
    struct ListBlocks {
        /// The partition.
        id: u64,
        /// The address of an array of [`BlockInfo`].
        blocks: u64,
        /// The array's length, at least the most readers.
        capacity: u32,
        /// In: the first block to look at. Out: the next, or 0 after the last.
        next: u32,
    }

    /// A block that is out.
    struct BlockInfo {
        /// It changes whenever the block is got, adopted, published or given to a dma-buf.
        generation: u64,
        /// The block.
        index: u32,
        /// These three are as in [`HolderInfo`](super::HolderInfo).
        node: u32,
        /// See above.
        pid: u32,
        /// See above.
        flags: u32,
    }

    /// Lists who has a partition attached, but for the calling process, and returns how many those are.
    struct ListAttached {
        /// The partition.
        id: u64,
        /// The address of an array of [`HolderInfo`](super::HolderInfo), whose `blocks` are 0.
        attached: u64,
        /// The array's length.
        capacity: u32,
        /// Zero.
        reserved: u32,
    }

    /// Starts this node's count of a partition's peak again.
    struct ResetPeak {
        /// The partition.
        id: u64,
    }

    /// Changes a partition's owner, group and mode. Each can be [`UNCHANGED`](super::UNCHANGED).
    struct SetPermissions {
        /// The partition.
        id: u64,
        /// The owner.
        uid: u32,
        /// The group.
        gid: u32,
        /// Permission bits.
        mode: u32,
        /// Out, on failure: a `Cause`, or 0.
        cause: u32,
    }
}
