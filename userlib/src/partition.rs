// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The safe view of a partition.

use std::fmt;
use std::os::fd::OwnedFd;
use std::ptr::NonNull;
use std::time::Duration;

use rtpart_uapi::id::IdParts;

use crate::attach::{Access, Filled, SlotRef};
use crate::ops::{self, timeout_ns};
use crate::{
    ext, partition_delete, partition_ident, Block, Handle, Holder, Info, Loan, NodeId, Options,
    PartId, Reader, ReaderInfo, Result, Status,
};

/// A partition that is mapped into this process. Dropping it does not delete the partition.
///
/// ```
/// # rtpart::set_backend(rtpart::Backend::Process)?;
/// # rtpart::Builder::new("frames").contiguous(1 << 18).block_size(4096).create_id()?;
/// let frames = rtpart::Partition::open("frames")?;
/// std::thread::scope(|scope| {
///     for _ in 0..2 {
///         scope.spawn(|| frames.get().map(|mut frame| frame.fill(0)));
///     }
/// });
/// frames.delete()?;
/// # Ok::<(), rtpart::Error>(())
/// ```
pub struct Partition {
    /// Keeps the mapping in place for as long as a block can borrow it.
    slot: SlotRef,
}

impl Partition {
    /// Finds a partition by name, on this node or else another, and maps it.
    pub fn open(name: impl AsRef<[u8]>) -> Result<Self> {
        Self::from_id(partition_ident(name, NodeId::ALL_NODES)?.0)
    }

    /// Maps the partition with this id.
    pub fn from_id(id: PartId) -> Result<Self> {
        let slot = SlotRef::of_living(id)?;
        slot.access().check_not_deleted().map(|()| Self { slot })
    }

    /// Its id.
    #[inline]
    pub fn id(&self) -> PartId {
        self.slot.id
    }

    /// The bytes in a block.
    #[inline]
    pub fn block_size(&self) -> usize {
        self.slot.geometry.block_size() as usize
    }

    /// The number of blocks.
    pub fn blocks(&self) -> usize {
        self.slot.geometry.blocks() as usize
    }

    /// See [`ext::area`].
    pub fn area(&self) -> Result<NonNull<[u8]>> {
        ext::area(self.own_id()?)
    }

    /// See [`ext::prepare`].
    pub fn prepare(&self) -> Result<()> {
        ext::prepare(self.own_id()?)?;
        ops::with(self.id(), |access| {
            self.slot().lender_for(access.slot).map(drop)
        })
    }

    /// Takes a free block. It never waits.
    #[inline(always)]
    pub fn get(&self) -> Result<Block<'_>> {
        // SAFETY: There is no probe, and the block has just been taken.
        unsafe { ops::get(self.slot(), 0).map(|got| Block::new(got)) }
    }

    #[inline]
    pub(crate) fn slot(&self) -> &Filled {
        &self.slot
    }

    /// Takes a block, waiting for one for `timeout`, or with `None` for ever.
    pub fn get_wait(&self, timeout: Option<Duration>) -> Result<Block<'_>> {
        self.take(|access| access.get_wait(timeout_ns(timeout)))
    }

    /// See [`ext::poll_fd`]. `examples/async-pool.rs` uses it under tokio.
    pub fn poll_fd(&self) -> Result<OwnedFd> {
        ext::poll_fd(self.own_id()?)
    }

    /// Opens a [`Reader`] of it.
    pub fn reader(&self, depth: u32) -> Result<Reader> {
        Reader::from_id(self.own_id()?, depth)
    }

    /// See [`ext::readers`].
    pub fn readers(&self) -> Result<Vec<ReaderInfo>> {
        ext::readers(self.own_id()?)
    }

    /// Takes over the block that `handle` names.
    pub fn adopt(&self, handle: Handle) -> Result<Block<'_>> {
        if handle.partition() != self.id() {
            return Err(Status::InvalidBlock.into());
        }
        self.take(|access| access.adopt(&handle))
    }

    #[inline]
    fn take(&self, take: impl Fn(Access<'_>) -> Result<u32>) -> Result<Block<'_>> {
        // SAFETY: It has just been taken.
        ops::take(self.slot(), take).map(|got| unsafe { Block::new(got) })
    }

    /// The id, unless it has come to stand for a partition of another window.
    fn own_id(&self) -> Result<PartId> {
        let is_global = IdParts::of(self.id().0).realm != 0;
        match is_global.then(|| SlotRef::of_living(self.id())) {
            Some(Ok(now)) => self.slot().check_same(&now).map(|()| self.id()),
            _ => Ok(self.id()),
        }
    }

    /// See [`ext::info`].
    pub fn info(&self) -> Result<Info> {
        ext::info(self.own_id()?)
    }

    /// See [`ext::holders`].
    pub fn holders(&self) -> Result<Vec<Holder>> {
        ext::holders(self.own_id()?)
    }

    /// See [`ext::loans`].
    pub fn loans(&self) -> Result<Vec<Loan>> {
        ext::loans(self.own_id()?)
    }

    /// See [`ext::export`]. [`Lent`](crate::Lent) shows the loop.
    pub fn export(&self, first: u32, count: u32) -> Result<OwnedFd> {
        ext::export(self.own_id()?, first, count)
    }

    /// An export of each block, by its [index](Block::index).
    pub fn export_each(&self) -> Result<Vec<OwnedFd>> {
        (0..self.slot.geometry.blocks())
            .map(|index| self.export(index, 1))
            .collect()
    }

    /// See [`ext::abandon_on_exit`].
    pub fn abandon_on_exit(&self, on: bool) -> Result<()> {
        ext::abandon_on_exit(self.own_id()?, on)
    }

    /// See [`ext::reclaim`].
    pub fn reclaim(&self) -> Result<u32> {
        ext::reclaim(self.own_id()?)
    }

    /// Deletes the partition, unless a block is out or it is lent to a device.
    pub fn delete(&self) -> Result<()> {
        // SAFETY: The delete is not forced.
        unsafe { partition_delete(self.own_id()?, Options::empty()) }
    }

    /// Deletes the partition although blocks are out.
    ///
    /// # Safety
    ///
    /// As for [`partition_delete`]: this process must be done with its blocks, its stashes and its readers' blocks.
    pub unsafe fn force_delete(&self) -> Result<()> {
        // SAFETY: The caller makes the same promise.
        unsafe { partition_delete(self.own_id()?, Options::FORCED_DELETE) }
    }
}

impl fmt::Debug for Partition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.slot.fmt(f)
    }
}
