// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A descriptor of the device, which the program may have closed or reused at any time.

use nix::errno::Errno;
use nix::unistd::{access, AccessFlags};
use rtpart_uapi::ioctl::{self, Request};
use rtpart_uapi::plain::Plain;

use crate::sys::syscall::{call_once, error_of, keeping_errno, File};
use crate::{Cause, Error, Result, Status};

/// From the low bits up: the descriptor, the open file's tag, and a count that is never 0.
///
/// The count tells it from one that the program has closed, whose number it may have been given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct DeviceDescriptor(pub(super) u64);

const TAG_BITS: u32 = 17;
const COUNT_SHIFT: u32 = u32::BITS + TAG_BITS;

impl DeviceDescriptor {
    pub(super) const NONE: Self = Self(0);

    pub(super) fn new(number: i32, tag: u32, count: u64) -> Self {
        Self(u64::from(tag) << u32::BITS | u64::from(number as u32)).with_count(count)
    }

    pub(super) fn with_count(self, count: u64) -> Self {
        let count = count % (u64::MAX >> COUNT_SHIFT) + 1;
        Self((count << COUNT_SHIFT) | (self.0 % (1 << COUNT_SHIFT)))
    }

    #[inline]
    pub(crate) fn number(self) -> i32 {
        self.0 as i32
    }

    /// Whether the number is still that of the same open file. It changes no other file.
    pub(super) fn is_intact(self) -> bool {
        let tag = (self.0 >> u32::BITS) as u32 % (1 << TAG_BITS);
        self != Self::NONE && tag_of(self.number()) == Ok(tag)
    }

    /// Closes it, unless the number is somebody else's by now.
    ///
    /// # Safety
    ///
    /// It must be the caller's to close.
    pub(super) unsafe fn close(self) {
        if self.is_intact() {
            // SAFETY: It is open, and the library's.
            drop(unsafe { File::from_raw(self.number() as u32) });
        }
    }
}

/// Repeats an ioctl for as long as it asks for that.
///
/// # Safety
///
/// As for [`call_once`].
pub(super) unsafe fn call_on<R: Request>(device: i32, request: &mut R) -> Result<u32, i32> {
    loop {
        // SAFETY: The caller makes the same promise.
        match unsafe { call_once(device, request) } {
            Err(libc::EAGAIN) => {}
            outcome => return outcome,
        }
    }
}

/// The tag of an open file of the device. It fails if the module lacks what this library needs.
pub(super) fn tag_of(device: i32) -> Result<u32> {
    let mut reply = ioctl::Identify::zeroed();
    // SAFETY: The request names no memory.
    let mut identify = || unsafe { call_on(device, &mut reply) };
    // A copy can fail for a moment, and a descriptor that is taken for lost stays open for good.
    match identify().or_else(|errno| {
        if errno == libc::EFAULT {
            identify()
        } else {
            Err(errno)
        }
    }) {
        Ok(_) if reply.version >= ioctl::INTERFACE_VERSION => Ok(reply.tag),
        Ok(_) => Err(Status::NoDevice.because(Cause::OldModule).into()),
        Err(libc::EACCES) => Err(Status::AccessDenied.because(Cause::Sandbox).into()),
        Err(errno) => Err(error_of(Errno::from_raw(errno))),
    }
}

pub(super) fn open_device() -> Result<File> {
    loop {
        match File::open(c"/dev/rtpart", libc::O_RDWR) {
            Err(Errno::EINTR) => {}
            outcome => return outcome.map_err(explain_open),
        }
    }
}

fn explain_open(errno: Errno) -> Error {
    let is_loaded = || keeping_errno(|| access(c"/sys/module/rtpart", AccessFlags::F_OK)).is_ok();
    match errno {
        Errno::ENOENT | Errno::ENODEV | Errno::ENXIO => {
            let cause = if is_loaded() {
                Cause::DeviceHidden
            } else {
                Cause::NoModule
            };
            Status::NoDevice.because(cause).into()
        }
        Errno::EACCES => Status::AccessDenied.because(Cause::DevicePermission).into(),
        _ => error_of(errno),
    }
}
