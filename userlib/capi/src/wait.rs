// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Waiting and polling. `wait.c` drives the wait, and does the sleeping.

use std::ffi::c_int;
use std::mem::MaybeUninit;
use std::os::fd::IntoRawFd;

use rtpart::foreign::{self, ReaderWait, Step, SystemCall, Wait};
use rtpart::{ext, PartId, Result};

use crate::outcome::{status_of, Code};
use crate::pointer::Output;

/// As in `wait.c`.
const SLEEP: Code = Code::MAX;
const _: () = assert!(size_of::<Wait>() <= 96 && align_of::<Wait>() <= 8);
const _: () = assert!(size_of::<ReaderWait>() <= 96 && !std::mem::needs_drop::<ReaderWait>());

/// Runs a step of a wait, which has ended that or gives the call to sleep in.
#[inline(always)]
pub(crate) fn stepping(
    sleep: &mut MaybeUninit<SystemCall>,
    step: impl FnOnce() -> Result<Option<SystemCall>>,
) -> Code {
    match step() {
        Ok(Some(call)) => {
            sleep.write(call);
            SLEEP
        }
        outcome => status_of(|| outcome.map(drop)),
    }
}

#[no_mangle]
unsafe extern "C" fn librtpart_wait_begin(
    wait: *mut Wait,
    pid: PartId,
    timeout_ns: i64,
    blk: *mut *mut u8,
) {
    // SAFETY: `wait.c` has room for it, and `blk` is its caller's to overwrite.
    unsafe { wait.write(Wait::new(pid, timeout_ns, blk.addr())) };
}

#[no_mangle]
unsafe extern "C" fn librtpart_wait_step(
    wait: &mut Wait,
    errno: c_int,
    sleep: &mut MaybeUninit<SystemCall>,
    blk: *mut *mut u8,
) -> Code {
    stepping(sleep, || {
        // SAFETY: The wait has the module try it, unless `DIRECT`, for which the caller vouches.
        let output = unsafe { Output::trusted(blk) }?;
        // SAFETY: `wait.c` makes each call once, and passes on its `errno`.
        match unsafe { wait.step(errno) }.map_err(|it| foreign::blame_output(it, blk.addr()))? {
            Step::Done(block) => output.write(block.as_ptr()),
            Step::Sleep(call) => return Ok(Some(call)),
        }
        Ok(None)
    })
}

#[no_mangle]
unsafe extern "C" fn librtpart_wait_end(wait: *mut Wait) {
    // SAFETY: `wait.c` ends each wait that it has begun, once.
    unsafe { wait.drop_in_place() };
}

#[no_mangle]
unsafe extern "C" fn rtpart_poll_fd(pid: PartId, fd: *mut c_int) -> Code {
    status_of(|| {
        // SAFETY: It is the caller's to overwrite.
        let output = unsafe { Output::checked(fd) }?;
        ext::poll_fd(pid).map(|descriptor| output.write(descriptor.into_raw_fd()))
    })
}
