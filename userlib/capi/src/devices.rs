// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Giving blocks to devices.

use std::ffi::{c_char, c_int};
use std::os::fd::IntoRawFd;

use rtpart::{ext, Cause, PartId, Status, SyncFor};

use crate::outcome::{status_of, Code};
use crate::pointer::{non_null, text_at, Output};

#[no_mangle]
unsafe extern "C" fn rtpart_index_of(pid: PartId, blk: *const u8, index: *mut u32) -> Code {
    status_of(|| {
        non_null(blk)?;
        // SAFETY: The caller vouches for it.
        let output = unsafe { Output::trusted(index) }?;
        ext::index_of(pid, blk).map(|index| output.write(index))
    })
}

#[no_mangle]
unsafe extern "C" fn rtpart_export(pid: PartId, first: u32, count: u32, fd: *mut c_int) -> Code {
    status_of(|| {
        // SAFETY: It is the caller's to overwrite.
        let output = unsafe { Output::checked(fd) }?;
        ext::export(pid, first, count).map(|dma_buf| output.write(dma_buf.into_raw_fd()))
    })
}

#[no_mangle]
unsafe extern "C" fn rtpart_into_dmabuf(pid: PartId, blk: *mut u8, fd: *mut c_int) -> Code {
    status_of(|| {
        non_null(blk)?;
        // SAFETY: It is the caller's to overwrite.
        let output = unsafe { Output::checked(fd) }?;
        // SAFETY: This library makes no `Block`.
        unsafe { ext::into_dmabuf(pid, blk) }.map(|dma_buf| output.write(dma_buf.into_raw_fd()))
    })
}

#[no_mangle]
unsafe extern "C" fn rtpart_map_device(
    pid: PartId,
    device: *const c_char,
    bus_address: *mut u64,
) -> Code {
    status_of(|| {
        // SAFETY: The caller keeps the first as it is, and the second is its to overwrite.
        let (device, output) = unsafe {
            (
                text_at(device, Cause::UnknownDevice)?,
                Output::checked(bus_address)?,
            )
        };
        ext::map_device(pid, device).map(|address| output.write(address))
    })
}

#[no_mangle]
unsafe extern "C" fn rtpart_unmap_device(pid: PartId, device: *const c_char) -> Code {
    // SAFETY: The caller keeps it as it is.
    status_of(|| ext::unmap_device(pid, unsafe { text_at(device, Cause::UnknownDevice) }?))
}

#[no_mangle]
extern "C" fn rtpart_sync(pid: PartId, offset: u64, length: u64, side: u32) -> Code {
    status_of(|| {
        let side = [SyncFor::Cpu, SyncFor::Device]
            .into_iter()
            .find(|&it| it as u32 == side);
        // SAFETY: This library makes no `Block`.
        unsafe { ext::sync(pid, offset, length, side.ok_or(Status::InvalidParameter)?) }
    })
}

#[no_mangle]
extern "C" fn rtpart_abandon_on_exit(pid: PartId, on: c_int) -> Code {
    status_of(|| ext::abandon_on_exit(pid, on != 0))
}
