// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The safe layer for devices: a block that one has, and an area that is mapped for one.

use std::mem::ManuallyDrop;
use std::ops::{Bound, RangeBounds};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use nix::errno::Errno;
use rtpart_uapi::name::Name;

use crate::ops::devices::{self, device_name, SyncFor};
use crate::{Block, Partition, Result, Status};

/// A block that a device may be using, so that its bytes are out of reach.
///
/// Dropping it does not return the block, as nothing says that the device is done. The process
/// holds it until its end.
///
/// ```
/// # rtpart::set_backend(rtpart::Backend::Process)?;
/// # rtpart::Builder::new("frames").contiguous(1 << 18).block_size(4096).create_id()?;
/// # let example = || {
/// # fn queue(_: u32, _: &std::os::fd::OwnedFd) {}
/// # fn dequeue() {}
/// let frames = rtpart::Partition::open("frames")?;
/// let exports = frames.export_each()?;
///
/// let frame = frames.get()?.lend();
/// let export = &exports[frame.index() as usize];
/// frame.sync_for_device(export)?;
/// queue(frame.index(), export);
/// dequeue();
/// // SAFETY: The driver has given the buffer back, and `export` is this block's.
/// let frame = unsafe { frame.take_back_through(export)? };
/// println!("the first pixel is {}", frame[0]);
/// # Ok::<(), rtpart::Error>(()) };
/// # assert_eq!(example().unwrap_err().cause(), Some(rtpart::Cause::NeedsModule));
/// # Ok::<(), rtpart::Error>(())
/// ```
#[derive(Debug)]
#[must_use = "dropping it keeps the block out"]
pub struct Lent<'a>(ManuallyDrop<Block<'a>>);

impl<'a> Block<'a> {
    /// Sets the block aside for a device.
    #[inline]
    pub fn lend(self) -> Lent<'a> {
        Lent(ManuallyDrop::new(self))
    }
}

impl<'a> Lent<'a> {
    /// The block's number in its partition.
    #[inline]
    pub fn index(&self) -> u32 {
        self.0.index()
    }

    /// Readies the block for the importers of its `export`. It is one system call.
    pub fn sync_for_device(&self, export: impl AsFd) -> Result<()> {
        sync_dma_buf(export.as_fd(), SyncFor::Device)
    }

    /// Makes it a block again.
    ///
    /// # Safety
    ///
    /// No device may write to it from now on. A block that was given to one through an export must
    /// come back by [`Self::take_back_through`]: an importer's unmap could overwrite it otherwise.
    #[inline]
    pub unsafe fn take_back(self) -> Block<'a> {
        ManuallyDrop::into_inner(self.0)
    }

    /// Like [`Self::take_back`], and fetches what the importers of `export` have written.
    ///
    /// # Safety
    ///
    /// No device may write to it from now on, and `export` must name no other block.
    pub unsafe fn take_back_through(self, export: impl AsFd) -> Result<Block<'a>> {
        // SAFETY: The device is done, and the block is not given out before the sync.
        let block = unsafe { self.take_back() };
        sync_dma_buf(export.as_fd(), SyncFor::Cpu).map(|()| block)
    }
}

/// `DMA_BUF_IOCTL_SYNC`, for reading and writing.
fn sync_dma_buf(dma_buf: BorrowedFd<'_>, side: SyncFor) -> Result<()> {
    const COMMAND: u32 = 0x4008_6200;
    const START: u64 = 3;
    const END: u64 = 7;
    let flags = if side == SyncFor::Cpu { START } else { END };
    loop {
        // SAFETY: The number says that the command reads 8 bytes, and is the dma-bufs' alone.
        match Errno::result(unsafe { libc::ioctl(dma_buf.as_raw_fd(), COMMAND as _, &flags) }) {
            Err(Errno::EINTR | Errno::EAGAIN) => {}
            outcome => return outcome.map(drop).or(Err(Status::InvalidParameter.into())),
        }
    }
}

/// A partition's area as a device sees it, for a driver that is a program.
///
/// Dropping it does not unmap, as nothing says that the device has stopped. If the process ends
/// without [`Self::unmap`], the blocks that it holds then are abandoned.
///
/// ```
/// # rtpart::set_backend(rtpart::Backend::Process)?;
/// # rtpart::Builder::new("samples").contiguous(1 << 18).block_size(4096).create_id()?;
/// # let example = || {
/// # fn transfer_to(_: u64) {}
/// let samples = rtpart::Partition::open("samples")?;
/// let fpga = samples.map_device("pci/0000:00:05.0")?;
///
/// let block = samples.get()?.lend();
/// fpga.sync_for_device(&block, ..)?;
/// transfer_to(fpga.address_of(&block)?);
/// fpga.sync_for_cpu(&block, ..1024)?;
/// // SAFETY: The transfer has ended.
/// println!("{:?}", &unsafe { block.take_back() }[..1024]);
/// fpga.unmap()?;
/// # Ok::<(), rtpart::Error>(()) };
/// # assert_eq!(example().unwrap_err().cause(), Some(rtpart::Cause::NeedsModule));
/// # Ok::<(), rtpart::Error>(())
/// ```
#[derive(Debug)]
pub struct DeviceMapping<'a> {
    partition: &'a Partition,
    device: Name,
    address: u64,
}

impl Partition {
    /// See [`ext::map_device`](crate::ext::map_device).
    pub fn map_device(&self, device: impl AsRef<[u8]>) -> Result<DeviceMapping<'_>> {
        Ok(DeviceMapping {
            partition: self,
            address: devices::map_device(self.id(), &device)?,
            device: device_name(device.as_ref())?,
        })
    }
}

impl DeviceMapping<'_> {
    /// Where the device finds the first block.
    pub fn address(&self) -> u64 {
        self.address
    }

    fn offset_of(&self, block: &Lent<'_>) -> Result<u64> {
        let offset = u64::from(block.index()) * self.partition.block_size() as u64;
        let is_own = block.0.partition() == self.partition.id();
        is_own.then_some(offset).ok_or(Status::InvalidBlock.into())
    }

    /// Where the device finds `block`.
    pub fn address_of(&self, block: &Lent<'_>) -> Result<u64> {
        Ok(self.address + self.offset_of(block)?)
    }

    /// Readies those `bytes` of the block for the device to read or write.
    pub fn sync_for_device(&self, block: &Lent<'_>, bytes: impl RangeBounds<usize>) -> Result<()> {
        self.sync(block, bytes, SyncFor::Device)
    }

    /// Fetches what the device has written to those `bytes` of the block.
    pub fn sync_for_cpu(&self, block: &Lent<'_>, bytes: impl RangeBounds<usize>) -> Result<()> {
        self.sync(block, bytes, SyncFor::Cpu)
    }

    fn sync(&self, block: &Lent<'_>, bytes: impl RangeBounds<usize>, side: SyncFor) -> Result<()> {
        let start = match bytes.start_bound() {
            Bound::Included(&start) => start,
            Bound::Excluded(before) => before.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match bytes.end_bound() {
            Bound::Included(last) => last.saturating_add(1),
            Bound::Excluded(&end) => end,
            Bound::Unbounded => self.partition.block_size(),
        };
        if start > end || end > self.partition.block_size() {
            return Err(Status::InvalidParameter.into());
        }
        let offset = self.offset_of(block)? + start as u64;
        // SAFETY: The bytes lie in a block that is lent, and stays so while it is borrowed.
        unsafe { devices::sync(self.partition.id(), offset, (end - start) as u64, side) }
    }

    /// Says that the device has stopped, and unmaps.
    pub fn unmap(self) -> Result<()> {
        devices::unmap_device(self.partition.id(), self.device.as_bytes())
    }
}
