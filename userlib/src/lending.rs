// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Giving blocks to devices, by id and address.

use std::os::fd::OwnedFd;

use rtpart_uapi::ioctl;
use rtpart_uapi::name::{Name, NAME_SIZE};
use rtpart_uapi::plain::Plain;

use crate::process::{self, device};
use crate::{Cause, PartId, Result, Status};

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
    process::with(pid, |access| access.checked_index_of(block))
}

/// A new dma-buf that names `count` blocks from number `first` on, and does not own them.
///
/// While it lives a plain delete is refused, and this process's blocks are not reclaimed. Give it
/// to a device only while this process holds those blocks.
///
/// ```no_run
/// # let id = rtpart::PartId(1);
/// let third = rtpart::ext::export(id, 2, 1)?;
/// # Ok::<(), rtpart::Error>(())
/// ```
pub fn export(pid: PartId, first: u32, count: u32) -> Result<OwnedFd> {
    process::with(pid, |access| access.export(first, count))
}

/// A new dma-buf that takes over a block that is out, and returns it with its last reference.
///
/// # Safety
///
/// No [`Block`](crate::Block) may own the block.
pub unsafe fn into_dmabuf(pid: PartId, block: *mut u8) -> Result<OwnedFd> {
    process::with(pid, |access| access.give_to_dmabuf(block))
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
    let device = device_name(device.as_ref())?;
    process::with(pid, |access| access.map_device(device))
}

/// Says that the device has stopped, and undoes [`map_device`], even after a forced delete.
pub fn unmap_device(pid: PartId, device: impl AsRef<[u8]>) -> Result<()> {
    let request = ioctl::UnmapDevice {
        device: device_name(device.as_ref())?.field(),
        id: pid.0,
        ..Plain::zeroed()
    };
    device::call_with_cause(request, |reply| reply.cause).map(drop)
}

/// Passes `length` bytes, from `offset` in the area on, between the processor and the devices that
/// this process has mapped it for. Where those are coherent, it makes no system call.
///
/// # Safety
///
/// No [`Block`](crate::Block) may own one of the bytes: a sync for the processor can change them.
pub unsafe fn sync(pid: PartId, offset: u64, length: u64, side: SyncFor) -> Result<()> {
    process::with(pid, |access| access.sync(offset, length, side as u32))
}

/// Has the blocks that this process holds at its end abandoned, even under `RECLAIM`.
///
/// It is for devices that the module cannot see: those under VFIO, or given physical addresses.
pub fn abandon_on_exit(pid: PartId, on: bool) -> Result<()> {
    process::with(pid, |access| access.abandon_on_exit(on))
}
