// SPDX-License-Identifier: GPL-2.0 OR MIT

//! For bindings to other languages, whose callers pass pointers that may be bad.
//!
//! The module tries such a pointer, so that it gives a status instead of a signal. A `DIRECT` call
//! does not enter the module, and takes the pointer on trust.

use std::cell::Cell;
use std::ptr::NonNull;

use rtpart_uapi::ioctl;
use rtpart_uapi::name::NAME_SIZE;

use crate::backend::probe;
use crate::error::PartialReturn;
use crate::ops;
use crate::{PartId, Result, Status};

pub use crate::ops::{Step, Wait};
pub use crate::reader::ReaderWait;
pub use crate::stash::{this_thread, Supply, Voucher};
pub use crate::sys::syscall::SystemCall;
pub use crate::xsr::refuse_inside as refuse_inside_xsr;

/// Fails unless `length` bytes at `address`, at most 64 KiB, can be read.
pub fn check_readable(address: usize, length: usize) -> Result<()> {
    probe(address, length, ioctl::PROBE_READ)
}

/// Fails unless `length` bytes at `address`, at most 64 KiB, can be written. It writes none.
pub fn check_writable(address: usize, length: usize) -> Result<()> {
    probe(address, length, ioctl::PROBE_WRITE)
}

/// Fails unless a zero-terminated string short enough for a name can be read at `address`.
///
/// # Safety
///
/// If it can be read, it must stay so during the call: the process backend reads it itself.
pub unsafe fn check_name(address: usize) -> Result<()> {
    probe(address, NAME_SIZE, ioctl::PROBE_STRING)
}

/// Like [`partition_get_blk`](crate::partition_get_blk), but takes no block unless a pointer can
/// be written at `output`. The caller does the writing.
pub fn get(pid: PartId, output: usize) -> Result<NonNull<u8>> {
    check_output(pid, output)?;
    crate::partition_get_blk(pid)
}

/// Like [`get`], within one system call.
///
/// # Safety
///
/// `output` must be 0, not writable, or the caller's to overwrite: the module rewrites a byte there.
#[inline]
pub unsafe fn get_into(pid: PartId, output: usize) -> Result<NonNull<u8>> {
    // SAFETY: The caller makes the same promise.
    unsafe { ops::get(pid, output) }.map_err(|error| blame_output(error, output))
}

/// Like [`ext::get_wait`](crate::ext::get_wait), with `output` as for [`get`].
pub fn get_wait(pid: PartId, timeout_ns: i64, output: usize) -> Result<NonNull<u8>> {
    check_output(pid, output)?;
    ops::take(pid, |access| access.get_wait(timeout_ns))
}

/// Returns a block as dropping a [`Block`](crate::Block) does: what cannot be done now is done later.
///
/// # Safety
///
/// No `Block` may own it. Any address is checked.
#[inline]
pub unsafe fn drop_block(pid: PartId, block: *mut u8) -> Result<()> {
    ops::ret_for_good(pid, block)
}

/// A number that is fixed from a process's first use of a partition on, and differs in a forked child.
#[inline]
pub fn epoch() -> u32 {
    crate::attach::epoch()
}

fn check_output(pid: PartId, output: usize) -> Result<()> {
    if output == 0 || ops::with(pid, |access| Ok(access.ledger().is_some())) == Ok(true) {
        return Ok(());
    }
    check_writable(output, size_of::<usize>())
}

/// The error to report of a get for `output`: a bad pointer comes before a bad id.
#[cold]
pub fn blame_output(error: crate::Error, output: usize) -> crate::Error {
    let reached_ledger = matches!(error.status(), Status::NoMoreMemory | Status::Timeout);
    if output == 0 || reached_ledger {
        return error;
    }
    check_writable(output, size_of::<usize>())
        .err()
        .unwrap_or(error)
}

/// Like [`ext::get_many`](crate::ext::get_many). Returns how many blocks it took.
///
/// # Safety
///
/// `blocks` must be the caller's to overwrite. For a `DIRECT` partition it must be an array of
/// `count` pointers.
pub unsafe fn get_many(pid: PartId, blocks: *mut *mut u8, count: usize) -> Result<usize> {
    // SAFETY: The caller makes the same promise.
    ops::with(pid, |access| unsafe { access.get_many(blocks, count) })
}

/// Like [`ext::ret_many`](crate::ext::ret_many).
///
/// # Safety
///
/// No [`Block`](crate::Block) may own one of the blocks. For a `DIRECT` partition `blocks` must be
/// an array of `count` pointers.
pub unsafe fn ret_many(
    pid: PartId,
    blocks: *const *mut u8,
    count: usize,
) -> Result<(), PartialReturn> {
    let returned = Cell::new(0);
    // SAFETY: The caller makes the same promise.
    ops::with(pid, |access| unsafe {
        access.ret_many(blocks, count, &returned)
    })
    .map_err(|error| PartialReturn {
        returned: returned.get(),
        error,
    })
}
