// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What partitions exist, and how they are used.

use rtpart_uapi::ioctl;
use rtpart_uapi::name::until_zero;
use rtpart_uapi::plain::Plain;

use crate::backend;
use crate::{CacheMode, Options, PartId, Result};

/// A partition and its counters, which are exact if no block moved while they were read.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Info {
    /// Its id.
    pub id: PartId,
    /// Its name, which need be neither UTF-8 nor printable.
    pub name: Vec<u8>,
    /// The options in effect.
    pub options: Options,
    /// The cache mode in effect.
    pub cache: CacheMode,
    /// The area's size in bytes.
    pub length: u64,
    /// The bytes in a block.
    pub block_size: u64,
    /// Where a contiguous area starts, if the caller has `CAP_SYS_RAWIO`.
    pub phys_addr: Option<u64>,
    /// In a contiguous area, the largest power of two that divides every block's physical address.
    pub align: Option<u64>,
    /// The NUMA node of local RAM that the module has reserved, if it lies on one.
    pub numa_node: Option<u32>,
    /// The ledger's size in bytes.
    pub ledger_size: u64,
    /// The owner.
    pub uid: u32,
    /// The group.
    pub gid: u32,
    /// Permission bits, as for a file.
    pub mode: u32,
    /// Whether root created it, whoever owns it.
    pub made_by_root: bool,
    /// Whether only its creator can use it.
    pub private: bool,
    /// The home node of a `GLOBAL` partition.
    pub home: Option<u32>,
    /// Whether its home shows signs of life.
    pub reachable: bool,
    /// All blocks.
    pub blocks: u32,
    /// Blocks that are free.
    pub free: u32,
    /// Blocks that are out, abandoned ones included.
    pub out: u32,
    /// Blocks whose holder died.
    pub abandoned: u32,
    /// The peak: the most blocks that were out at once, since the create or the last reset.
    pub high_water: u32,
    /// By how much that may be too high. It is never too low.
    pub high_water_excess: u32,
    /// Gets that found no block.
    pub failed_gets: u64,
    /// Threads of this node that wait for a block.
    pub waiters: u32,
    /// Waits for a block, on this node, that had to sleep.
    pub slept_waits: u64,
    /// Its name in `/dev/dma_heap`.
    pub heap: Option<String>,
    /// How many readers it has room for.
    pub readers: u32,
}

/// An open [`Reader`](crate::Reader), of any process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReaderInfo {
    /// Its node, for a `GLOBAL` partition.
    pub node: Option<u32>,
    /// Its process, if that is on this node and in the caller's PID namespace.
    pub pid: Option<u32>,
    /// What it was opened with.
    pub depth: u32,
    /// Blocks that wait for it.
    pub waiting: u32,
    /// Blocks that it has got, and not returned.
    pub in_hand: u32,
    /// Blocks that were pushed out before it got them.
    pub missed: u64,
}

/// A process or driver that holds blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Holder {
    /// Its node, for a `GLOBAL` partition.
    pub node: Option<u32>,
    /// Its process, if that is on this node and in the caller's PID namespace.
    pub pid: Option<u32>,
    /// Whether it is kernel code.
    pub driver: bool,
    /// Whether it stands for dma-bufs that own a block each. In a list of blocks, the process is the
    /// maker of that block's dma-buf.
    pub dmabuf: bool,
    /// In a list of blocks, whether the dma-buf was allocated from the heap.
    pub heap: bool,
    /// In a list of blocks, whether its maker has ended, so that its number may be another process's.
    pub ended: bool,
    /// Whether it stands for the readers, who have the blocks that are published.
    pub readers: bool,
    /// The blocks that it holds.
    pub blocks: u32,
}

impl Holder {
    pub(crate) fn of(holder: ioctl::HolderInfo) -> Self {
        let has = |flag| holder.flags & flag != 0;
        Self {
            node: unless_zero(holder.node),
            pid: unless_zero(holder.pid),
            driver: has(ioctl::HOLDER_DRIVER),
            dmabuf: has(ioctl::HOLDER_DMABUF),
            heap: has(ioctl::HOLDER_HEAP),
            ended: has(ioctl::HOLDER_ENDED),
            readers: has(ioctl::HOLDER_READERS),
            blocks: holder.blocks,
        }
    }
}

/// Something through which devices can reach a partition, and that makes a plain delete fail.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Loan {
    /// The dma-bufs that one process has made to name blocks.
    Standing {
        /// That process, even if it is dead, unless it is outside the caller's PID namespace.
        pid: Option<u32>,
        /// How many there are.
        count: u32,
    },
    /// The dma-bufs that own a block each.
    Owning {
        /// How many there are.
        count: u32,
    },
    /// The partition is a driver's, for a device to which that is bound.
    Driver {
        /// Such as `pci/0000:00:05.0`.
        device: Vec<u8>,
    },
    /// A mapping for a device.
    Mapping {
        /// Such as `pci/0000:00:05.0`.
        device: Vec<u8>,
        /// The living processes that use it.
        users: u32,
        /// Whether a process has died with blocks, so that it stays until a reclaim.
        abandoned: bool,
    },
}

pub(crate) fn unless_zero<T: Default + PartialEq>(value: T) -> Option<T> {
    (value != T::default()).then_some(value)
}

pub(crate) fn describe(pid: PartId) -> Result<ioctl::Info> {
    let mut reply = ioctl::Info {
        id: pid.0,
        ..Plain::zeroed()
    };
    backend::call_about(pid, &mut reply).map(|_| reply)
}

/// Describes a partition, in time linear in its blocks.
///
/// ```
/// # rtpart::set_backend(rtpart::Backend::Process)?;
/// # let id = rtpart::Builder::new("frames").contiguous(1 << 18).block_size(4096).create_id()?;
/// let info = rtpart::ext::info(id)?;
/// println!("{} of {} free, {} needed so far", info.free, info.blocks, info.high_water);
/// # Ok::<(), rtpart::Error>(())
/// ```
pub fn info(pid: PartId) -> Result<Info> {
    let reply = describe(pid)?;
    Ok(Info {
        id: pid,
        name: until_zero(&reply.name).to_vec(),
        options: Options::from_bits_retain(reply.options),
        cache: CacheMode::from_code(reply.cache).unwrap_or(CacheMode::Uncached),
        length: reply.length,
        block_size: reply.block_size,
        phys_addr: unless_zero(reply.phys_addr),
        numa_node: (reply.has_numa_node != 0).then_some(reply.numa_node),
        ledger_size: reply.ledger_size,
        uid: reply.uid,
        gid: reply.gid,
        mode: reply.mode,
        private: reply.flags & ioctl::INFO_PRIVATE != 0,
        home: unless_zero(reply.home),
        reachable: reply.flags & ioctl::INFO_UNREACHABLE == 0,
        blocks: reply.blocks,
        free: reply.blocks.saturating_sub(reply.out),
        out: reply.out,
        abandoned: reply.abandoned,
        high_water: reply.high_water,
        high_water_excess: reply.high_water_excess,
        slept_waits: reply.slept_waits,
        align: unless_zero(reply.align),
        made_by_root: reply.made_by_root != 0,
        failed_gets: reply.failed_gets,
        waiters: reply.waiters,
        readers: reply.readers,
        heap: unless_zero(String::from_utf8_lossy(until_zero(&reply.heap)).into_owned()),
    })
}

/// The partitions that the caller may read: this node's own and then the window's, oldest first.
///
/// ```
/// # rtpart::set_backend(rtpart::Backend::Process)?;
/// for id in rtpart::ext::list()? {
///     println!("{}", rtpart::ext::info(id)?.name.escape_ascii());
/// }
/// # Ok::<(), rtpart::Error>(())
/// ```
pub fn list() -> Result<Vec<PartId>> {
    let reserved = 0;
    // SAFETY: The request fills an array of ids.
    let ids = unsafe {
        read_array(|ids, capacity| ioctl::List {
            ids,
            capacity,
            reserved,
        })
    }?;
    Ok(ids.into_iter().map(PartId).collect())
}

/// Who holds a partition's blocks. Abandoned blocks have no holder.
pub fn holders(pid: PartId) -> Result<Vec<Holder>> {
    let request = |holders, capacity| ioctl::Holders {
        id: pid.0,
        holders,
        capacity,
        reserved: 0,
    };
    // SAFETY: The request fills an array of what `Holder::of` takes.
    let found =
        unsafe { read_array(request) }.map_err(|error| backend::explain_denial(pid, error))?;
    Ok(found.into_iter().map(Holder::of).collect())
}

/// A partition's open readers, in time linear in its blocks.
pub fn readers(pid: PartId) -> Result<Vec<ReaderInfo>> {
    let request = |readers, capacity| ioctl::ListReaders {
        id: pid.0,
        readers,
        capacity,
        reserved: 0,
    };
    let convert = |reader: ioctl::ReaderInfo| ReaderInfo {
        node: unless_zero(reader.node),
        pid: unless_zero(reader.pid),
        depth: reader.depth,
        waiting: reader.waiting,
        in_hand: reader.in_hand,
        missed: reader.missed,
    };
    // SAFETY: The request fills an array of what `convert` takes.
    let found =
        unsafe { read_array(request) }.map_err(|error| backend::explain_denial(pid, error))?;
    Ok(found.into_iter().map(convert).collect())
}

/// A partition's dma-bufs and device mappings.
pub fn loans(pid: PartId) -> Result<Vec<Loan>> {
    let request = |loans, capacity| ioctl::Loans {
        id: pid.0,
        loans,
        capacity,
        reserved: 0,
    };
    let convert = |loan: ioctl::LoanInfo| match (loan.kind, loan.count) {
        (ioctl::LOAN_STANDING, count) => Some(Loan::Standing {
            pid: unless_zero(loan.pid),
            count,
        }),
        (ioctl::LOAN_OWNING, count) => Some(Loan::Owning { count }),
        (ioctl::LOAN_DRIVER, _) => Some(Loan::Driver {
            device: until_zero(&loan.device).to_vec(),
        }),
        (kind @ (ioctl::LOAN_MAPPING | ioctl::LOAN_ABANDONED_MAPPING), users) => {
            Some(Loan::Mapping {
                device: until_zero(&loan.device).to_vec(),
                users,
                abandoned: kind == ioctl::LOAN_ABANDONED_MAPPING,
            })
        }
        _ => None,
    };
    // SAFETY: The request fills an array of what `convert` takes.
    let found =
        unsafe { read_array(request) }.map_err(|error| backend::explain_denial(pid, error))?;
    Ok(found.into_iter().filter_map(convert).collect())
}

/// Repeats a request that fills an array of `T`, until the array is large enough.
///
/// # Safety
///
/// The request for an address and a capacity must fill no more than that many `T`s there.
pub(crate) unsafe fn read_array<T: Plain, R: ioctl::Request>(
    request: impl Fn(u64, u32) -> R,
) -> Result<Vec<T>> {
    let mut capacity = 64;
    loop {
        let mut items = vec![T::zeroed(); capacity as usize];
        // SAFETY: The array has that capacity.
        let count = unsafe {
            backend::call_raw(&mut request(items.as_mut_ptr() as usize as u64, capacity))
        }?;
        if count <= capacity {
            items.truncate(count as usize);
            return Ok(items);
        }
        capacity = count.saturating_mul(2);
    }
}
