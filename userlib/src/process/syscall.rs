// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Calls to `/dev/rtpart`.

use std::os::fd::{AsRawFd, IntoRawFd};

use nix::errno::Errno;
use nix::fcntl::{self, OFlag};
use nix::sys::stat::Mode;
use rtpart_uapi::ioctl::Request;

use super::State;
use crate::{Cause, Error, Result, Status};

/// Runs `calls` and puts `errno` back, as code in a signal handler must.
#[inline]
pub(super) fn keeping_errno<R>(calls: impl FnOnce() -> R) -> R {
    let saved = Errno::last_raw();
    let result = calls();
    Errno::set_raw(saved);
    result
}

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

#[inline(always)]
pub(super) fn call_on<R: Request>(device: i32, request: &mut R) -> Result<u32> {
    loop {
        match call_once(device, request) {
            Err(libc::EAGAIN) => {}
            outcome => return outcome.map_err(|errno| error_of(Errno::from_raw(errno))),
        }
    }
}

/// One ioctl, whose error is the bare `errno`.
#[inline(always)]
pub(super) fn call_once<R: Request>(device: i32, request: &mut R) -> Result<u32, i32> {
    // SAFETY: `request` is the structure that the command expects. Where it holds addresses, the
    // code that filled it in answers for them.
    match unsafe { raw_ioctl(device, R::COMMAND, std::ptr::from_mut(request).cast()) } {
        answer @ 0.. => Ok(answer as u32),
        answer => Err(-answer as i32),
    }
}

/// The system call itself, which answers with a negative `errno` and leaves the variable alone.
///
/// # Safety
///
/// `argument` must suit `command`.
#[inline(always)]
unsafe fn raw_ioctl(device: i32, command: u32, argument: *mut u8) -> isize {
    let answer: isize;
    #[cfg(all(target_arch = "x86_64", target_pointer_width = "64"))]
    // SAFETY: This is the kernel's calling convention, and the caller vouches for the arguments.
    unsafe {
        std::arch::asm!("syscall", inlateout("rax") libc::SYS_ioctl as isize => answer,
            in("edi") device, in("esi") command, in("rdx") argument,
            lateout("rcx") _, lateout("r11") _, options(nostack));
    }
    #[cfg(not(all(target_arch = "x86_64", target_pointer_width = "64")))]
    {
        // SAFETY: The caller vouches for the arguments.
        answer = keeping_errno(
            || match unsafe { libc::ioctl(device, command as _, argument) } {
                -1 => -Errno::last_raw() as isize,
                answer => answer as isize,
            },
        );
    }
    answer
}

/// What the module, or a system call on its behalf, means by `errno`.
#[cold]
pub(super) fn error_of(errno: Errno) -> Error {
    match errno {
        Errno::ENOTTY | Errno::E2BIG => Status::NoDevice.because(Cause::OldModule).into(),
        Errno::EMFILE | Errno::ENFILE => Status::NoMoreMemory.because(Cause::NoDescriptor).into(),
        Errno::EAGAIN => Status::NoMoreMemory.because(Cause::MemoryLock).into(),
        Errno::EPERM => Status::AccessDenied.into(),
        _ => Status::from_errno(errno as i32)
            .unwrap_or(Status::NoDevice)
            .into(),
    }
}

/// Opens the device once for the process.
#[cold]
pub(super) fn open() -> Result<i32> {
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
