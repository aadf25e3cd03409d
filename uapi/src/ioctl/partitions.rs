// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The requests on whole partitions.

use super::super::name::NAME_SIZE;
use super::super::plain::{plain_structs, Plain};

plain_structs! {
    /// Creates a partition.
    struct Create {
        /// Zero-terminated.
        name: [u8; NAME_SIZE],
        /// The area's start: virtual, physical or 0, by `options`.
        address: u64,
        /// The area's size in bytes.
        length: u64,
        /// The bytes in a block.
        block_size: u64,
        /// Create options.
        options: u32,
        /// A `CacheMode`, or 0 for the one that suits the area.
        cache: u32,
        /// The owner, or [`OWN_ID`](super::OWN_ID).
        uid: u32,
        /// The group, or [`OWN_ID`](super::OWN_ID).
        gid: u32,
        /// Permission bits, as for a file.
        mode: u32,
        /// Out, on failure: a `Cause`, or 0.
        cause: u32,
        /// Out: the new id.
        id: u64,
        /// 0, or the physical address at or below which the area must end.
        below: u64,
        /// The NUMA node on which the area must lie.
        numa_node: u32,
        /// 1 if `numa_node` counts, else 0.
        has_numa_node: u32,
        /// Empty, or the name under which `/dev/dma_heap` offers it. Zero-terminated.
        heap: [u8; NAME_SIZE],
        /// How many readers it has room for.
        readers: u32,
        /// Zero.
        reserved: u32,
        /// 0, or what the area's physical address must be a multiple of.
        align: u64,
    }

    /// Deletes a partition.
    struct Delete {
        /// The partition.
        id: u64,
        /// Delete options.
        options: u32,
        /// Zero.
        reserved: u32,
    }

    /// Finds a partition by name.
    struct Ident {
        /// Zero-terminated.
        name: [u8; NAME_SIZE],
        /// Where to look.
        node: u32,
        /// Zero.
        reserved: u32,
        /// Out: the id.
        id: u64,
        /// Out: the bytes in a block.
        block_size: u64,
    }

    /// Finds the partition that open-or-create takes in place of a new one. `NAME_NOT_FOUND` means
    /// that it is to create one, and `NAME_EXISTS` that it must do neither.
    struct Resolve {
        /// Zero-terminated.
        name: [u8; NAME_SIZE],
        /// As in [`Create`].
        uid: u32,
        /// As in [`Create`].
        gid: u32,
        /// As in [`Create`].
        mode: u32,
        /// Out, on failure: a `Cause`, or 0.
        cause: u32,
        /// Out: the id.
        id: u64,
    }

    /// Checks access to a partition once, and gives this open file a number to use it by.
    struct Attach {
        /// The partition.
        id: u64,
        /// `ATTACH_` bits.
        flags: u32,
        /// Out: the number.
        attachment: u32,
        /// Out: what to write into the ledger as holder.
        holder: u32,
        /// Out: the create options in effect.
        options: u32,
        /// Out: the area's size in bytes.
        length: u64,
        /// Out: the bytes in a block.
        block_size: u64,
        /// Out: the area's address if this file made it of its own memory, else 0.
        address: u64,
        /// Out: tells apart partitions that have one id in different windows.
        fingerprint: u64,
        /// Out: how many readers it has room for.
        readers: u32,
        /// Zero.
        reserved: u32,
    }

    /// Ends an attachment. Its blocks are reclaimed or abandoned, as if the file were closed.
    struct Detach {
        /// The attachment.
        attachment: u32,
        /// Out: 1 if the partition is gone and the attachment held no block then but the stashed.
        held_none: u32,
        /// 0, or the sum of the [digests](super::super::ledger::Stamp::digest) of the stashed blocks.
        stashed: u64,
    }

    /// Finds an attachment whose partition is gone. Fails with `ENOENT` if there is none.
    struct NextDead {
        /// In: the lowest attachment to consider. Out: the one found.
        attachment: u32,
        /// Zero.
        reserved: u32,
        /// Out: the id that its partition had.
        id: u64,
    }

    /// Returns a new file descriptor, to `mmap` once with `MAP_SHARED` and then close.
    ///
    /// A mapping keeps its file open, which must not keep a holder alive.
    struct Map {
        /// The attachment.
        attachment: u32,
        /// [`REGION_AREA`](super::REGION_AREA) or [`REGION_LEDGER`](super::REGION_LEDGER).
        region: u32,
    }

    /// Lists the ids that the caller may read, oldest first, and returns how many there are.
    struct List {
        /// The address of an array of 64-bit ids.
        ids: u64,
        /// The array's length.
        capacity: u32,
        /// Zero.
        reserved: u32,
    }

    /// Describes a partition. Every field but `id` is out, and on failure `flags` is.
    struct Info {
        /// The partition.
        id: u64,
        /// Zero-terminated.
        name: [u8; NAME_SIZE],
        /// The area's size in bytes.
        length: u64,
        /// The bytes in a block.
        block_size: u64,
        /// Where a contiguous area starts, for callers with `CAP_SYS_RAWIO`; else 0.
        phys_addr: u64,
        /// The ledger's size in bytes.
        ledger_size: u64,
        /// Gets that found no block.
        failed_gets: u64,
        /// The create options in effect.
        options: u32,
        /// The `CacheMode` in effect.
        cache: u32,
        /// The owner.
        uid: u32,
        /// The group.
        gid: u32,
        /// Permission bits.
        mode: u32,
        /// The home node of a `GLOBAL` partition, else 0.
        home: u32,
        /// `INFO_` bits.
        flags: u32,
        /// All blocks.
        blocks: u32,
        /// Blocks that are out, abandoned ones included.
        out: u32,
        /// Blocks whose holder died.
        abandoned: u32,
        /// The peak: the most blocks that were out at once.
        high_water: u32,
        /// Threads of this node that wait for a block.
        waiters: u32,
        /// The NUMA node of local RAM that the module has reserved, if it lies on one.
        numa_node: u32,
        /// 1 if `numa_node` counts, else 0.
        has_numa_node: u32,
        /// The address limit that it was created with, or 0.
        below: u64,
        /// Empty, or its name in `/dev/dma_heap`. Zero-terminated.
        heap: [u8; NAME_SIZE],
        /// How many readers it has room for.
        readers: u32,
        /// By how much `high_water` may be too high.
        high_water_excess: u32,
        /// Waits for a block, on this node, that had to sleep.
        slept_waits: u64,
        /// The largest power of two that divides each block's physical address, or 0 if the area is
        /// not contiguous.
        align: u64,
        /// 1 if root has made it, whoever owns it, else 0.
        made_by_root: u32,
        /// Zero.
        reserved: u32,
    }

    /// Lists who holds a partition's blocks, and returns how many holders there are.
    struct Holders {
        /// The partition.
        id: u64,
        /// The address of an array of [`HolderInfo`].
        holders: u64,
        /// The array's length.
        capacity: u32,
        /// Zero.
        reserved: u32,
    }

    /// One holder.
    struct HolderInfo {
        /// Its node, or 0 for a partition that is not `GLOBAL`.
        node: u32,
        /// Its process as the caller's PID namespace numbers it, or 0 if out of sight.
        pid: u32,
        /// The blocks that it holds.
        blocks: u32,
        /// `HOLDER_` bits.
        flags: u32,
    }

    /// Frees a partition's abandoned blocks, and returns how many there were.
    struct Reclaim {
        /// The partition.
        id: u64,
    }
}
