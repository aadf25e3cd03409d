// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The ioctls of `/dev/rtpart`. `include/linux/rtpart.h` is the same for C.
//!
//! All but two take a pointer to one structure. Fields called `reserved` must be zero. A structure may
//! grow: the module reads the size from the command, takes missing fields as zero, and refuses
//! unknown ones that are not. A failure is an `errno`, see [`Status::errno`]; `EAGAIN` means that
//! other threads kept winning the ledger, and that the call should be repeated.
//!
//! [`Status::errno`]: super::status::Status::errno

mod blocks;
mod devices;
mod nodes;
mod partitions;
mod process;
mod readers;
mod service;

pub use {blocks::*, devices::*, nodes::*, partitions::*, process::*, readers::*, service::*};

use super::plain::Plain;

/// The type byte of every command.
pub const MAGIC: u32 = 0xB9;

/// What [`Identify`] reports. It rises with each release whose library needs more of the module.
pub const INTERFACE_VERSION: u64 = 3;

/// [`Get`] without a structure or a probe: the argument is the attachment.
pub const GET_BY_VALUE: u32 = (MAGIC << 8) | 0x1c;
/// [`Ret`] without a pointer: the argument is the structure itself, so it is for 64-bit programs.
pub const RET_BY_VALUE: u32 = (MAGIC << 8) | 0x1d;

/// In [`Create`], the caller's own user or group.
pub const OWN_ID: u32 = u32::MAX;
/// In [`SetPermissions`], a field that is to stay as it is.
pub const UNCHANGED: u32 = u32::MAX;

/// [`Attach`] for a read-only mapping, with no get or return.
pub const ATTACH_READ_ONLY: u32 = 1;
/// [`Attach`] under a number that holds the file's tag, so that another open file refuses it.
pub const ATTACH_TAGGED: u32 = 2;
/// [`Attach`] by a library that knows of readers. No other may write a ledger that has room for them.
pub const ATTACH_KNOWS_READERS: u32 = 4;
/// [`Attach`] by a library that keeps to `OWN_RETURNS`. No other may get from such a partition.
pub const ATTACH_KNOWS_OWN_RETURNS: u32 = 8;
/// [`Map`] the area.
pub const REGION_AREA: u32 = 0;
/// [`Map`] the ledger. It is read-only unless the partition is `DIRECT`.
pub const REGION_LEDGER: u32 = 1;
/// A [`Batch`] that gets.
pub const BATCH_GET: u32 = 0;
/// A [`Batch`] that returns.
pub const BATCH_RET: u32 = 1;
/// A [`Batch`] that gets, and does a [`Renew`] of each block.
pub const BATCH_GET_RENEWED: u32 = 2;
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
/// In [`HolderInfo`]: the holder stands for dma-bufs that own a block each. The process made them.
pub const HOLDER_DMABUF: u32 = 2;
/// In [`HolderInfo`]: the holder stands for the blocks that are published.
pub const HOLDER_READERS: u32 = 4;
/// With [`HOLDER_DMABUF`]: they were allocated from the heap.
pub const HOLDER_HEAP: u32 = 8;
/// With [`HOLDER_DMABUF`]: their maker has ended, so its number may be another process's.
pub const HOLDER_ENDED: u32 = 16;
/// In [`BlockInfo`]: the block's holder has died.
pub const HOLDER_DEAD: u32 = 32;
/// In [`BlockInfo`]: the block is a stash's, in which it can move without a change of generation.
pub const HOLDER_STASH: u32 = 64;
/// In [`BlockInfo`], with [`HOLDER_READERS`]: the reader has not got the block yet.
pub const HOLDER_QUEUE: u32 = 128;
/// In the answer to [`ListAttached`]: it may only read.
pub const HOLDER_READ_ONLY: u32 = 256;
/// [`SyncRange`] before the processor reads what a device has written.
pub const SYNC_FOR_CPU: u32 = 1;
/// [`SyncRange`] before a device reads or writes.
pub const SYNC_FOR_DEVICE: u32 = 2;
/// A [`LoanInfo`] of dma-bufs that name blocks.
pub const LOAN_STANDING: u32 = 1;
/// A [`LoanInfo`] of dma-bufs that own a block each.
pub const LOAN_OWNING: u32 = 2;
/// A [`LoanInfo`] of a device mapping.
pub const LOAN_MAPPING: u32 = 3;
/// A [`LoanInfo`] of a device mapping that a dead process left, with blocks. It awaits [`Reclaim`].
pub const LOAN_ABANDONED_MAPPING: u32 = 4;
/// A [`LoanInfo`] of the device whose driver has made the partition, and is still bound.
pub const LOAN_DRIVER: u32 = 5;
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

/// The argument of one ioctl.
pub trait Request: Plain {
    /// The command's number byte.
    const NUMBER: u32;
    /// Whether the module writes the structure back.
    const HAS_REPLY: bool;
    /// The whole command: `_IOW` or `_IOWR` in the kernel's generic encoding.
    const COMMAND: u32 = ((if Self::HAS_REPLY { 3 } else { 1 }) << 30)
        | ((size_of::<Self>() as u32) << 16)
        | (MAGIC << 8)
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
    Renew = 0x1e, reply: false;
    Resolve = 0x1f, reply: true;
    Join = 0x20, reply: true;
    Leave = 0x21, reply: true;
    Evict = 0x22, reply: true;
    Format = 0x23, reply: true;
    Nodes = 0x24, reply: true;
    Export = 0x30, reply: true;
    IntoDmabuf = 0x31, reply: true;
    MapDevice = 0x32, reply: true;
    UnmapDevice = 0x33, reply: true;
    SyncRange = 0x34, reply: true;
    AbandonOnExit = 0x35, reply: false;
    Loans = 0x36, reply: false;
    Publish = 0x40, reply: false;
    OpenReader = 0x41, reply: true;
    CloseReader = 0x42, reply: false;
    ReaderGet = 0x43, reply: true;
    ReaderRet = 0x44, reply: false;
    ReaderWait = 0x45, reply: true;
    ReaderPollFd = 0x46, reply: false;
    ReaderMissed = 0x47, reply: true;
    ListReaders = 0x48, reply: false;
    ListBlocks = 0x50, reply: true;
    ListAttached = 0x51, reply: false;
    ResetPeak = 0x52, reply: false;
    SetPermissions = 0x53, reply: true;
}
