// SPDX-License-Identifier: GPL-2.0 OR MIT

//! System calls that leave `errno` alone and are no cancellation points, and what their errors mean.

use std::ffi::{c_long, CStr};
use std::os::fd::{AsFd, BorrowedFd, FromRawFd, OwnedFd};

use nix::errno::Errno;
use nix::fcntl::{fcntl, FcntlArg};
use rtpart_uapi::ioctl::Request;

use crate::{Cause, Error, Result, Status};

/// Runs `calls` and puts `errno` back, as code in a signal handler must.
#[inline]
pub(crate) fn keeping_errno<R>(calls: impl FnOnce() -> R) -> R {
    let saved = Errno::last_raw();
    let result = calls();
    Errno::set_raw(saved);
    result
}

/// A system call that is still to be made, as `syscall(2)` takes it.
#[derive(Debug)]
#[repr(C)]
pub struct SystemCall {
    /// Such as `SYS_ioctl`.
    pub number: c_long,
    /// Those that it does not take are 0.
    pub arguments: [usize; 6],
}

impl SystemCall {
    /// Makes it. The error is the bare `errno`.
    ///
    /// # Safety
    ///
    /// The arguments must suit it.
    pub(crate) unsafe fn make(&self) -> Result<usize, i32> {
        let [a, b, c, d, e, f] = self.arguments;
        // SAFETY: The caller makes the same promise.
        let call = || Errno::result(unsafe { libc::syscall(self.number, a, b, c, d, e, f) });
        keeping_errno(call)
            .map(|answer| answer as usize)
            .map_err(|errno| errno as i32)
    }
}

/// A descriptor that is closed on drop. `OwnedFd` would do that at a cancellation point.
pub(crate) struct File(i32);

impl File {
    /// # Safety
    ///
    /// The number must be open, and the caller's to close.
    pub(crate) unsafe fn from_raw(number: u32) -> Self {
        Self(number as i32)
    }

    pub(crate) fn open(path: &CStr, flags: i32) -> Result<Self, Errno> {
        let flags = flags | libc::O_CLOEXEC;
        // SAFETY: The path is a C string.
        let open =
            || unsafe { libc::syscall(libc::SYS_openat, libc::AT_FDCWD, path.as_ptr(), flags) };
        keeping_errno(|| Errno::result(open())).map(|number| Self(number as i32))
    }

    /// Moves it off the standard streams, which a daemon reopens by number.
    pub(crate) fn past_streams(self) -> Result<Self> {
        if self.0 > libc::STDERR_FILENO {
            return Ok(self);
        }
        let copy = || fcntl(&self, FcntlArg::F_DUPFD_CLOEXEC(libc::STDERR_FILENO + 1));
        keeping_errno(copy).map(Self).map_err(error_of)
    }

    pub(crate) fn into_owned(self) -> OwnedFd {
        // SAFETY: The descriptor is this value's, which is forgotten.
        unsafe { OwnedFd::from_raw_fd(std::mem::ManuallyDrop::new(self).0) }
    }

    pub(crate) fn number(&self) -> i32 {
        self.0
    }
}

impl AsFd for File {
    fn as_fd(&self) -> BorrowedFd<'_> {
        // SAFETY: It stays open until the drop.
        unsafe { BorrowedFd::borrow_raw(self.0) }
    }
}

impl Drop for File {
    fn drop(&mut self) {
        // SAFETY: The descriptor is this value's.
        keeping_errno(|| unsafe { libc::syscall(libc::SYS_close, self.0) });
    }
}

/// One ioctl, whose error is the bare `errno`.
///
/// # Safety
///
/// The module may write to, or keep, the memory that `request` names.
#[inline]
pub(crate) unsafe fn call_once<R: Request>(device: i32, request: &mut R) -> Result<u32, i32> {
    // SAFETY: `request` is the structure that the command expects.
    outcome_of(unsafe { raw_ioctl(device, R::COMMAND, std::ptr::from_mut(request).cast()) })
}

/// Like [`call_once`].
///
/// # Safety
///
/// The argument of `command` must be a number, and no address.
#[inline]
pub(crate) unsafe fn call_by_value(device: i32, command: u32, value: usize) -> Result<u32, i32> {
    // SAFETY: Such a command touches no memory.
    outcome_of(unsafe { raw_ioctl(device, command, std::ptr::without_provenance_mut(value)) })
}

#[inline]
fn outcome_of(answer: isize) -> Result<u32, i32> {
    match answer {
        answer @ 0.. => Ok(answer as u32),
        answer => Err(-answer as i32),
    }
}

/// The system call itself, which answers with a negative `errno` and leaves the variable alone.
///
/// # Safety
///
/// `argument` must suit `command`.
#[inline]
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
pub(crate) fn error_of(errno: Errno) -> Error {
    match errno {
        Errno::ENOTTY | Errno::E2BIG => Status::NoDevice.because(Cause::OldModule).into(),
        Errno::EMFILE | Errno::ENFILE => Status::NoMoreMemory.because(Cause::NoDescriptor).into(),
        Errno::EAGAIN => Status::NoMoreMemory.because(Cause::MemoryLock).into(),
        Errno::EPERM | Errno::ENOSYS => Status::AccessDenied.because(Cause::Sandbox).into(),
        _ => Status::from_errno(errno as i32)
            .unwrap_or(Status::NoDevice)
            .into(),
    }
}

/// Whether an ioctl's `errno` is surely the module's answer. Any other may have come from a file
/// that the program has put in the device's place.
#[inline]
pub(crate) fn is_module_errno(errno: i32) -> bool {
    use Status::*;
    [
        NoMoreMemory,
        InvalidBlock,
        ObjectDeleted,
        NodeNotReachable,
        Timeout,
        Interrupted,
    ]
    .iter()
    .any(|status| status.errno() == errno)
}
