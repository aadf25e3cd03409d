// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The requests of publishers and readers. A reader goes by its attachment and its seat.

use super::super::plain::{plain_structs, Plain};

plain_structs! {
    /// Gives a block that the attachment holds to every open reader, and returns how many those are.
    struct Publish {
        /// The attachment.
        attachment: u32,
        /// The block.
        index: u32,
        /// What the readers get with it.
        tag: u64,
    }

    /// Opens a reader, which ends with the attachment at the latest, and returns its seat.
    struct OpenReader {
        /// The attachment. For depth 0 it must not be read-only.
        attachment: u32,
        /// How many blocks may wait for it, or 0 for all.
        depth: u32,
        /// Out: what names it in a `DIRECT` ledger.
        reader: u64,
        /// Out, on failure: a `Cause`, or 0.
        cause: u32,
        /// Zero.
        reserved: u32,
    }

    /// Closes a reader.
    struct CloseReader {
        /// The attachment.
        attachment: u32,
        /// The seat.
        seat: u32,
    }

    /// Takes a reader's oldest block, or fails with `ETIMEDOUT` if none waits.
    struct ReaderGet {
        /// The attachment.
        attachment: u32,
        /// The seat.
        seat: u32,
        /// Out: the publisher's tag.
        tag: u64,
        /// Out: the block.
        index: u32,
        /// Zero.
        reserved: u32,
    }

    /// Returns a reader's block, even while the home is silent.
    struct ReaderRet {
        /// The attachment.
        attachment: u32,
        /// The seat.
        seat: u32,
        /// The block.
        index: u32,
        /// Zero.
        reserved: u32,
    }

    /// Sleeps until a [`ReaderGet`] is worth trying. It takes no block.
    struct ReaderWait {
        /// The attachment.
        attachment: u32,
        /// The seat.
        seat: u32,
        /// Negative for no limit.
        timeout_ns: i64,
        /// 0 at first. The module keeps the deadline here, for when the call is made again.
        deadline_ns: i64,
    }

    /// Returns a new file descriptor, which is readable while a block waits for the reader.
    struct ReaderPollFd {
        /// The attachment.
        attachment: u32,
        /// The seat.
        seat: u32,
    }

    /// Tells how many blocks were pushed out before a reader got them.
    struct ReaderMissed {
        /// The attachment.
        attachment: u32,
        /// The seat.
        seat: u32,
        /// Out: the count.
        missed: u64,
    }

    /// Lists a partition's readers, and returns how many there are.
    struct ListReaders {
        /// The partition.
        id: u64,
        /// The address of an array of [`ReaderInfo`].
        readers: u64,
        /// The array's length.
        capacity: u32,
        /// Zero.
        reserved: u32,
    }

    /// One reader.
    struct ReaderInfo {
        /// Blocks that were pushed out before it got them.
        missed: u64,
        /// Its node, or 0 for a partition that is not `GLOBAL`.
        node: u32,
        /// Its process as the caller's PID namespace numbers it, or 0 if out of sight.
        pid: u32,
        /// What it was opened with.
        depth: u32,
        /// Blocks that wait for it.
        waiting: u32,
        /// Blocks that it has got, and not returned.
        in_hand: u32,
        /// Zero.
        reserved: u32,
    }
}
