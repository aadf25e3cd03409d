// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Giving blocks to devices, by id and address.

use std::os::fd::OwnedFd;
use std::sync::atomic::{fence, Ordering};

use rtpart_uapi::ioctl;
use rtpart_uapi::name::{Name, NAME_SIZE};
use rtpart_uapi::plain::Plain;

use super::general::with;
use crate::{backend, Cause, PartId, Result, Status};

/// The values of `Attachment::devices` once one has been mapped.
const ALL_COHERENT: u8 = 1;
const SOME_NEED_SYNC: u8 = 2;

/// Orders the accesses to a block against those to a coherent device's registers.
fn fence_for_devices() {
    // An ordinary fence reaches only the other processors there.
    #[cfg(target_arch = "aarch64")]
    // SAFETY: A barrier changes nothing.
    unsafe {
        std::arch::asm!("dmb osh", options(nostack, preserves_flags));
    }
    fence(Ordering::SeqCst);
}

/// Who is about to use the bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum SyncFor {
    /// The processor, to read what a device has written.
    Cpu = ioctl::SYNC_FOR_CPU,
    /// A device, to read or to write.
    Device = ioctl::SYNC_FOR_DEVICE,
}

/// The number of the block that starts at `block`, whether or not it is out. No system call.
pub fn index_of(pid: PartId, block: *const u8) -> Result<u32> {
    match with(pid, |access| Ok(access.index_of(block)))? {
        u32::MAX => Err(Status::InvalidBlock.into()),
        index => Ok(index),
    }
}

/// A block's physical address, for DMA. It needs `CAP_SYS_RAWIO`.
///
/// A block of the caller's own memory that is not physically contiguous is an invalid address.
pub fn phys_addr(pid: PartId, block: *const u8) -> Result<u64> {
    with(pid, |access| {
        let fill = |ask: &mut ioctl::PhysAddr| ask.index = access.index_of(block);
        access.backend.ask(fill).map(|(_, reply)| reply.address)
    })
}

/// A new dma-buf that names `count` blocks from number `first` on, and does not own them.
///
/// While it lives a plain delete is refused, and this process's blocks are not reclaimed. Give it
/// to a device only while this process holds those blocks.
///
/// ```
/// # rtpart::set_backend(rtpart::Backend::Process)?;
/// # let id = rtpart::Builder::new("frames").contiguous(1 << 18).block_size(4096).create_id()?;
/// # let example = || {
/// let third = rtpart::ext::export(id, 2, 1)?;
/// # Ok::<(), rtpart::Error>(()) };
/// # assert_eq!(example().unwrap_err().cause(), Some(rtpart::Cause::NeedsModule));
/// # Ok::<(), rtpart::Error>(())
/// ```
pub fn export(pid: PartId, first: u32, count: u32) -> Result<OwnedFd> {
    let fill = |ask: &mut ioctl::Export| (ask.first, ask.count) = (first, count);
    with(pid, |access| Ok(access.backend.open(fill)?.into_owned()))
}

/// A new dma-buf that takes over a block that is out, and returns it with its last reference.
///
/// # Safety
///
/// No [`Block`](crate::Block) may own the block.
pub unsafe fn into_dmabuf(pid: PartId, block: *mut u8) -> Result<OwnedFd> {
    with(pid, |access| {
        let index = access.check_not_stashed(access.index_of(block))?;
        let fill = |ask: &mut ioctl::IntoDmabuf| ask.index = index;
        let dma_buf = access
            .backend
            .open(fill)
            .map_err(|error| access.blame_holder(error))?
            .into_owned();
        // Nobody can have the block before the descriptor is closed.
        access.put_away(index);
        Ok(dma_buf)
    })
}

/// A name without a bus is a PCI address. It allocates nothing.
pub(crate) fn device_name(device: &[u8]) -> Result<Name> {
    let bus: &[u8] = if device.contains(&b'/') { b"" } else { b"pci/" };
    let mut bytes = bus.iter().chain(device);
    let field: [u8; NAME_SIZE] = std::array::from_fn(|_| *bytes.next().unwrap_or(&0));
    let name = field.get(..bus.len() + device.len()).and_then(Name::new);
    name.ok_or(Status::NoDevice.because(Cause::UnknownDevice).into())
}

/// Maps a contiguous area for a device that has a driver, and tells where it finds the first block.
///
/// `device` is `pci/0000:00:05.0`, the same without `pci/`, or `platform/NAME`. It needs
/// `CAP_SYS_RAWIO`. If the process ends before [`unmap_device`], its blocks are abandoned.
pub fn map_device(pid: PartId, device: impl AsRef<[u8]>) -> Result<u64> {
    let device = device_name(device.as_ref())?.field();
    with(pid, |access| {
        let fill = |ask: &mut ioctl::MapDevice| ask.device = device;
        let (_, reply) = access.backend.ask(fill)?;
        let devices = match reply.needs_sync {
            0 => ALL_COHERENT,
            _ => SOME_NEED_SYNC,
        };
        // It never falls, so threads that map and unmap at once cannot lose a sync.
        access.devices.fetch_max(devices, Ordering::Relaxed);
        Ok(reply.address)
    })
}

/// Says that the device has stopped, and undoes [`map_device`], even after a forced delete.
pub fn unmap_device(pid: PartId, device: impl AsRef<[u8]>) -> Result<()> {
    let mut request = ioctl::UnmapDevice::zeroed();
    (request.id, request.device) = (pid.0, device_name(device.as_ref())?.field());
    backend::call(&mut request).map(drop)
}

/// Passes `length` bytes, from `offset` in the area on, between the processor and the devices that
/// this process has mapped it for. Where those are coherent, it makes no system call.
///
/// # Safety
///
/// No [`Block`](crate::Block) or [`StashBlock`](crate::StashBlock) may own one of the bytes: a sync
/// for the processor can change them.
pub unsafe fn sync(pid: PartId, offset: u64, length: u64, side: SyncFor) -> Result<()> {
    let fields = (offset, length, side as u32);
    let fill = |ask: &mut ioctl::SyncRange| (ask.offset, ask.length, ask.side) = fields;
    with(pid, |access| {
        let size = access.geometry.offset_of(access.geometry.blocks());
        if offset.checked_add(length).is_none_or(|end| end > size) {
            return Err(Status::InvalidParameter.into());
        }
        if access.devices.load(Ordering::Relaxed) == ALL_COHERENT {
            fence_for_devices();
            return Ok(());
        }
        access.backend.ask(fill).map(drop)
    })
}

/// Has the blocks that this process holds at its end abandoned, even under `RECLAIM`.
///
/// It is for devices that the module cannot see: those under VFIO, or given physical addresses.
pub fn abandon_on_exit(pid: PartId, on: bool) -> Result<()> {
    let fill = |ask: &mut ioctl::AbandonOnExit| ask.on = on.into();
    with(pid, |access| access.backend.ask(fill).map(drop))
}
