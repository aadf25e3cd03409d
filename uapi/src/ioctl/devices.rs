// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The requests on what devices are given.

use super::super::name::NAME_SIZE;
use super::super::plain::{plain_structs, Plain};

plain_structs! {
    /// Returns the descriptor of a new dma-buf that names blocks, and does not own them.
    struct Export {
        /// The attachment, whose blocks are not reclaimed while the dma-buf lives.
        attachment: u32,
        /// The first block.
        first: u32,
        /// How many blocks.
        count: u32,
        /// Out, on failure: a `Cause`, or 0.
        cause: u32,
    }

    /// Returns the descriptor of a new dma-buf that takes over a block, and returns it in the end.
    struct IntoDmabuf {
        /// The attachment.
        attachment: u32,
        /// A block that is out.
        index: u32,
        /// Out, on failure: a `Cause`, or 0.
        cause: u32,
        /// Zero.
        reserved: u32,
    }

    /// Maps the area for a device, until [`UnmapDevice`] or the end of this open file.
    struct MapDevice {
        /// `pci/ADDRESS` or `platform/NAME`. Zero-terminated.
        device: [u8; NAME_SIZE],
        /// Out: where the device finds the first block.
        address: u64,
        /// The attachment, whose blocks are abandoned if the file ends first.
        attachment: u32,
        /// Out: 1 if [`SyncRange`] does anything for this device, else 0.
        needs_sync: u32,
        /// Out, on failure: a `Cause`, or 0.
        cause: u32,
        /// Zero.
        reserved: u32,
    }

    /// Undoes [`MapDevice`], even if the partition has been deleted since.
    struct UnmapDevice {
        /// As it was given then.
        device: [u8; NAME_SIZE],
        /// The partition.
        id: u64,
        /// Out, on failure: a `Cause`, or 0.
        cause: u32,
        /// Zero.
        reserved: u32,
    }

    /// Passes bytes between the processor and the devices that this open file has mapped them for.
    struct SyncRange {
        /// The attachment.
        attachment: u32,
        /// [`SYNC_FOR_CPU`](super::SYNC_FOR_CPU) or [`SYNC_FOR_DEVICE`](super::SYNC_FOR_DEVICE).
        side: u32,
        /// From the area's start.
        offset: u64,
        /// In bytes.
        length: u64,
        /// Out, on failure: a `Cause`, or 0.
        cause: u32,
        /// Zero.
        reserved: u32,
    }

    /// Says whether the attachment's blocks are abandoned at its end, even under `RECLAIM`.
    struct AbandonOnExit {
        /// The attachment.
        attachment: u32,
        /// 1 or 0.
        on: u32,
    }

    /// Lists a partition's dma-bufs and device mappings, and returns how many entries there are.
    struct Loans {
        /// The partition.
        id: u64,
        /// The address of an array of [`LoanInfo`].
        loans: u64,
        /// The array's length.
        capacity: u32,
        /// Zero.
        reserved: u32,
    }

    /// One process's standing exports, all owning exports, or one device's mapping.
    struct LoanInfo {
        /// A mapping's device, else empty. Zero-terminated.
        device: [u8; NAME_SIZE],
        /// One of the `LOAN_` constants.
        kind: u32,
        /// The maker of standing exports as the caller's PID namespace numbers it, else 0.
        pid: u32,
        /// The dma-bufs, or the living processes that use the mapping.
        count: u32,
        /// Zero.
        reserved: u32,
    }
}
