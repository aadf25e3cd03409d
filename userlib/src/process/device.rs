// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Calls to `/dev/rtpart`.

use std::os::fd::{AsRawFd, IntoRawFd};

use nix::errno::Errno;
use nix::fcntl::{self, OFlag};
use nix::sys::stat::Mode;
use rtpart_uapi::ioctl::Request;

use super::state::State;
use super::syscall::{call_on, error_of, keeping_errno};
use crate::{Cause, Result, Status};

/// Makes a request of the module, and returns the number that it answers with.
#[inline]
pub(crate) fn call<R: Request>(request: &mut R) -> Result<u32> {
    let device = match State::existing().and_then(State::device) {
        Some(device) => device,
        None => open()?,
    };
    call_on(device, request)
}

/// Like [`call`], for a request with a field in which the module reports a cause.
pub(crate) fn call_with_cause<R: Request>(mut request: R, cause: fn(&R) -> u32) -> Result<R> {
    call(&mut request)
        .map(|_| request)
        .map_err(|error| error.with_reported(cause(&request)))
}

/// Opens the device once for the process.
#[cold]
pub(crate) fn open() -> Result<i32> {
    let state = State::get()?;
    keeping_errno(|| loop {
        if let Some(device) = state.device() {
            return Ok(device);
        }
        match fcntl::open(
            c"/dev/rtpart",
            OFlag::O_RDWR | OFlag::O_CLOEXEC,
            Mode::empty(),
        ) {
            Ok(file) if state.set_device(file.as_raw_fd()) => return Ok(file.into_raw_fd()),
            Ok(_) | Err(Errno::EINTR) => {}
            Err(Errno::ENOENT | Errno::ENODEV | Errno::ENXIO) => {
                return Err(Status::NoDevice.because(Cause::NoModule).into())
            }
            Err(Errno::EACCES | Errno::EPERM) => {
                return Err(Status::AccessDenied.because(Cause::DevicePermission).into())
            }
            Err(errno) => return Err(error_of(errno)),
        }
    })
}
