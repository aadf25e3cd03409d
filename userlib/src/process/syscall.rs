// SPDX-License-Identifier: GPL-2.0 OR MIT

//! System calls that leave `errno` alone, and what their errors mean.

use nix::errno::Errno;
use rtpart_uapi::ioctl::Request;

use crate::{Cause, Error, Result, Status};

/// Runs `calls` and puts `errno` back, as code in a signal handler must.
#[inline]
pub(super) fn keeping_errno<R>(calls: impl FnOnce() -> R) -> R {
    let saved = Errno::last_raw();
    let result = calls();
    Errno::set_raw(saved);
    result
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
