// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The ioctls of `/dev/rtpart`. `include/linux/rtpart.h` is the same for C.
//!
//! Each takes a pointer to one structure. Fields called `reserved` must be zero. A structure may
//! grow: the module reads the size from the command, takes missing fields as zero, and refuses
//! unknown ones that are not. A failure is an `errno`, see [`Status::errno`]; `EAGAIN` means that
//! other threads kept winning the ledger, and that the call should be repeated.
//!
//! [`Status::errno`]: super::status::Status::errno

use super::name::NAME_SIZE;
use super::plain::{plain_structs, Plain};

/// The type byte of every command.
pub const MAGIC: u32 = 0xB9;

/// In [`Create`], the caller's own user or group.
pub const OWN_ID: u32 = u32::MAX;

/// [`Attach`] for a read-only mapping, with no get or return.
pub const ATTACH_READ_ONLY: u32 = 1;
/// [`Attach`] under a number that holds the file's tag, so that another open file refuses it.
pub const ATTACH_TAGGED: u32 = 2;
/// [`Map`] the area.
pub const REGION_AREA: u32 = 0;
/// [`Map`] the ledger of a `DIRECT` partition.
pub const REGION_LEDGER: u32 = 1;
/// [`Probe`] that the range can be read.
pub const PROBE_READ: u32 = 0;
/// [`Probe`] that the range can be written.
pub const PROBE_WRITE: u32 = 1;
/// [`Probe`] that a zero byte can be read within the range, and all before it.
pub const PROBE_STRING: u32 = 2;
/// In [`Info`]: only the creator can use the partition.
pub const INFO_PRIVATE: u32 = 1;
/// In [`Info`]: the home node is silent.
pub const INFO_UNREACHABLE: u32 = 2;
/// In [`HolderInfo`]: the holder is kernel code.
pub const HOLDER_DRIVER: u32 = 1;
/// In [`WindowSpec`]: `start` is a PCI address.
pub const WINDOW_PCI: u32 = 1;
/// In [`Format`] and [`Leave`]: go ahead although the window is in use.
pub const NODE_FORCE: u32 = 1;
/// A node that never joined.
pub const NODE_ABSENT: u8 = 0;
/// A node that shows signs of life.
pub const NODE_REACHABLE: u8 = 1;
/// A node that joined and is silent.
pub const NODE_UNREACHABLE: u8 = 2;
/// A node that left.
pub const NODE_LEFT: u8 = 3;
/// A node that was evicted.
pub const NODE_EVICTED: u8 = 4;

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
        /// The owner, or [`OWN_ID`].
        uid: u32,
        /// The group, or [`OWN_ID`].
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
    }

    /// Ends an attachment. Its blocks are reclaimed or abandoned, as if the file were closed.
    struct Detach {
        /// The attachment.
        attachment: u32,
        /// Out: 1 if the partition is gone and the attachment held none of its blocks then.
        held_none: u32,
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
        /// [`REGION_AREA`] or [`REGION_LEDGER`].
        region: u32,
    }

    /// Takes a free block, and returns its index.
    struct Get {
        /// The attachment.
        attachment: u32,
        /// Zero.
        reserved: u32,
        /// 0, or the address of the caller's output, which is tried by writing back its first byte.
        probe: u64,
    }

    /// Returns a block.
    struct Ret {
        /// The attachment.
        attachment: u32,
        /// The block.
        index: u32,
    }

    /// Like [`Wait`], and returns the index. If it has a limit, a stop or a debugger ends it too.
    struct GetWait {
        /// The attachment.
        attachment: u32,
        /// Zero.
        reserved: u32,
        /// As in [`Get`].
        probe: u64,
        /// Negative for no limit.
        timeout_ns: i64,
    }

    /// Tells waiters of a block that was returned straight to the ledger.
    struct Wake {
        /// The attachment.
        attachment: u32,
        /// Zero.
        reserved: u32,
    }

    /// Gets up to `count` blocks, or returns them until one is refused.
    struct Batch {
        /// The attachment.
        attachment: u32,
        /// 0 to get, 1 to return.
        ret: u32,
        /// The array's address. Each element is `base` plus a block's offset.
        blocks: u64,
        /// Where the caller has mapped the area.
        base: u64,
        /// The array's length.
        count: u32,
        /// The bytes in an element, 4 or 8.
        width: u32,
        /// Out, also on failure: how many elements were dealt with.
        done: u32,
        /// Zero.
        reserved: u32,
    }

    /// Makes a handle for a block that is out, or adopts one.
    struct HandOver {
        /// The attachment.
        attachment: u32,
        /// The block.
        index: u32,
        /// Out when making a handle, in when adopting.
        generation: u64,
        /// 0 to make a handle, 1 to adopt.
        adopt: u32,
        /// Zero.
        reserved: u32,
    }

    /// Tells a block's physical address.
    struct PhysAddr {
        /// The attachment.
        attachment: u32,
        /// The block.
        index: u32,
        /// Out: the address.
        address: u64,
        /// Out, on failure: a `Cause`, or 0.
        cause: u32,
        /// Zero.
        reserved: u32,
    }

    /// Checks a range of the caller's memory without changing it.
    struct Probe {
        /// Its start.
        address: u64,
        /// Its size, at most 64 KiB.
        length: u32,
        /// One of the `PROBE_` constants.
        access: u32,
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

    /// Describes a partition. Every field but `id` is out.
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
        /// Blocks that have ever been out.
        high_water: u32,
        /// Threads of this node that wait for a block.
        waiters: u32,
        /// The NUMA node of a local `CONTIGUOUS` area.
        numa_node: u32,
        /// 1 if `numa_node` counts, else 0.
        has_numa_node: u32,
        /// The address limit that it was created with, or 0.
        below: u64,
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

    /// Returns a block that the attachment holds, even while its home is silent. If the window is
    /// away, the module does it when that is back.
    struct GiveUp {
        /// The attachment.
        attachment: u32,
        /// The block.
        index: u32,
    }

    /// Makes every thread of the calling process pass a memory barrier.
    struct Fence {
        /// Zero.
        reserved: u64,
    }

    /// Waits for a free block. Of all signals, only one that runs a handler ends it.
    struct Wait {
        /// The attachment.
        attachment: u32,
        /// Out, on success only: the block.
        index: u32,
        /// As in [`Get`].
        probe: u64,
        /// Negative for no limit.
        timeout_ns: i64,
        /// 0 at first. The module keeps the deadline here, for when the call is restarted.
        deadline_ns: i64,
    }

    /// Returns a new file descriptor, which is readable while a block is free.
    struct PollFd {
        /// The attachment.
        attachment: u32,
        /// Zero.
        reserved: u32,
    }

    /// Tells this open file from others.
    struct Identify {
        /// Out: a number from 1 up that no other open file has, while fewer than 131,071 have asked.
        tag: u32,
        /// Zero.
        reserved: u32,
    }

    /// Returns a new descriptor for the open file that an anchor keeps.
    ///
    /// An anchor is one page of the device, mapped `PROT_NONE`. It keeps its file a holder whatever
    /// becomes of the descriptors, and a forked child does not inherit it.
    struct Reopen {
        /// The anchor's address.
        anchor: u64,
    }

    /// Returns how many blocks an attachment holds.
    struct CountBlocks {
        /// The attachment.
        attachment: u32,
        /// Zero.
        reserved: u32,
    }

    /// Returns how many partitions of the caller's own memory would end with this open file.
    struct CountAreas {
        /// Zero.
        reserved: u64,
    }

    /// Where a window is.
    struct WindowSpec {
        /// A physical address; with [`WINDOW_PCI`], `domain << 16 | bus << 8 | devfn`.
        start: u64,
        /// Its size in bytes; with [`WINDOW_PCI`], 0 for the device's largest memory region.
        size: u64,
        /// 0 or [`WINDOW_PCI`].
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
        /// 0 or [`NODE_FORCE`].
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
        /// 0 or [`NODE_FORCE`].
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

/// The argument of one ioctl.
pub trait Request: Plain {
    /// The command's number byte.
    const NUMBER: u32;
    /// Whether the module writes the structure back.
    const HAS_REPLY: bool;
    /// The whole command: `_IOW` or `_IOWR` in the kernel's generic encoding.
    const COMMAND: u32 = (if Self::HAS_REPLY { 3 } else { 1 }) << 30
        | (size_of::<Self>() as u32) << 16
        | MAGIC << 8
        | Self::NUMBER;
}

macro_rules! requests {
    ($($type:ident = $number:literal, reply: $reply:literal;)*) => {$(
        impl Request for $type {
            const NUMBER: u32 = $number;
            const HAS_REPLY: bool = $reply;
        }
    )*};
}

requests! {
    Create = 0x01, reply: true;
    Delete = 0x02, reply: false;
    Ident = 0x03, reply: true;
    Get = 0x04, reply: false;
    Ret = 0x05, reply: false;
    Attach = 0x06, reply: true;
    Detach = 0x07, reply: true;
    NextDead = 0x08, reply: true;
    Map = 0x09, reply: false;
    GetWait = 0x0a, reply: false;
    Wake = 0x0b, reply: false;
    Batch = 0x0c, reply: true;
    HandOver = 0x0d, reply: true;
    PhysAddr = 0x0e, reply: true;
    Probe = 0x0f, reply: false;
    List = 0x10, reply: false;
    Info = 0x11, reply: true;
    Holders = 0x12, reply: false;
    Reclaim = 0x13, reply: false;
    GiveUp = 0x14, reply: false;
    Fence = 0x15, reply: false;
    Wait = 0x16, reply: true;
    PollFd = 0x17, reply: false;
    Identify = 0x18, reply: true;
    Reopen = 0x19, reply: false;
    CountBlocks = 0x1a, reply: false;
    CountAreas = 0x1b, reply: false;
    Join = 0x20, reply: true;
    Leave = 0x21, reply: true;
    Evict = 0x22, reply: true;
    Format = 0x23, reply: true;
    Nodes = 0x24, reply: true;
}
