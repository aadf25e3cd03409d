// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Publishing and readers. `wait.c` drives a reader's get, and does the sleeping.

use std::ffi::c_int;
use std::mem::MaybeUninit;
use std::ops::ControlFlow::{Break, Continue};
use std::os::fd::IntoRawFd;

use rtpart::foreign::{ReaderWait, SystemCall};
use rtpart::{ext, PartId, Reader, Result, Status};

use crate::outcome::{allocating, keeping_errno, status_of, Code};
use crate::pointer::{non_null, Output};
use crate::wait::stepping;

/// A pointer that is not `const` in C, although threads share it.
type ReaderInUse<'a> = Option<&'a Reader>;

fn given(reader: Option<&Reader>) -> Result<&Reader> {
    reader.ok_or(Status::InvalidParameter.into())
}

#[no_mangle]
unsafe extern "C" fn rtpart_publish(
    pid: PartId,
    blk: *mut u8,
    tag: u64,
    readers: *mut u32,
) -> Code {
    // SAFETY: This library makes no `Block`, and the caller vouches for the rest.
    status_of(|| unsafe {
        let count = ext::publish(pid, blk, tag)?;
        let _ = Output::trusted(readers).map(|output| output.write(count));
        Ok(())
    })
}

#[no_mangle]
unsafe extern "C" fn rtpart_reader_open(pid: PartId, depth: u32, reader: *mut Box<Reader>) -> Code {
    allocating(|| {
        // SAFETY: It is the caller's to overwrite.
        let output = unsafe { Output::checked(reader) }?;
        Reader::from_id(pid, depth).map(|reader| output.write(Box::new(reader)))
    })
}

#[no_mangle]
unsafe extern "C" fn librtpart_reader_begin(wait: *mut ReaderWait, timeout_ns: i64) {
    // SAFETY: `wait.c` has room for it.
    unsafe { wait.write(ReaderWait::new(timeout_ns)) };
}

#[no_mangle]
unsafe extern "C" fn librtpart_reader_step(
    wait: &mut ReaderWait,
    errno: c_int,
    sleep: &mut MaybeUninit<SystemCall>,
    reader: Option<&Reader>,
    blk: *mut *const u8,
    tag: *mut u64,
) -> Code {
    stepping(sleep, || {
        // SAFETY: The caller vouches for both.
        let (blk, tag) = unsafe { (Output::trusted(blk)?, Output::trusted(tag)) };
        let block = match wait.step(given(reader)?, errno)? {
            Break(block) => block,
            Continue(call) => return Ok(Some(call)),
        };
        let _ = tag.map(|tag| tag.write(block.tag()));
        blk.write(block.into_raw().as_ptr());
        Ok(None)
    })
}

#[no_mangle]
unsafe extern "C" fn rtpart_reader_ret(reader: ReaderInUse<'_>, blk: *const u8) -> Code {
    // SAFETY: This library keeps no `ReaderBlock`.
    status_of(|| unsafe { given(reader)?.ret(non_null(blk)?.as_ptr()) })
}

#[no_mangle]
unsafe extern "C" fn rtpart_reader_poll_fd(reader: ReaderInUse<'_>, fd: *mut c_int) -> Code {
    status_of(|| {
        // SAFETY: It is the caller's to overwrite.
        let output = unsafe { Output::checked(fd) }?;
        given(reader)?
            .poll_fd()
            .map(|descriptor| output.write(descriptor.into_raw_fd()))
    })
}

#[no_mangle]
extern "C" fn rtpart_reader_missed(reader: Option<&Reader>) -> u64 {
    reader.map_or(0, Reader::missed)
}

#[no_mangle]
extern "C" fn rtpart_reader_close(reader: Option<Box<Reader>>) {
    keeping_errno(|| drop(reader));
}
