// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What an event loop watches: a pipe that has a byte in it while there is a block to get.

use std::ffi::{c_long, CStr};
use std::io::Write;
use std::os::fd::IntoRawFd;

use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::sys::stat::fstat;
use nix::unistd::pipe2;

use crate::sys::syscall::{error_of, keeping_errno, File, SystemCall};
use crate::{Cause, Result, Status};

/// A descriptor that the program may close, and then give the number to another file.
struct End {
    file: Option<File>,
    identity: Option<(libc::dev_t, libc::ino_t)>,
}

fn identity_of(file: &File) -> Option<(libc::dev_t, libc::ino_t)> {
    let status = keeping_errno(|| fstat(file)).ok()?;
    Some((status.st_dev, status.st_ino))
}

impl End {
    fn new(file: File) -> Result<Self> {
        let file = file.past_streams()?;
        Ok(Self {
            identity: identity_of(&file),
            file: Some(file),
        })
    }

    fn intact(&self) -> Option<&File> {
        let file = self.file.as_ref();
        file.filter(|file| identity_of(file) == self.identity)
    }

    /// Writes or reads one byte, and never waits.
    fn pass_byte(&self, number: c_long) {
        let (Some(file), mut byte) = (&self.file, 0u8) else {
            return;
        };
        let byte = (&raw mut byte).expose_provenance();
        let arguments = [file.number() as usize, byte, 1, 0, 0, 0];
        // SAFETY: Either call touches only that byte.
        let _ = unsafe { SystemCall { number, arguments }.make() };
    }
}

impl Drop for End {
    fn drop(&mut self) {
        if self.intact().is_none() {
            std::mem::forget(self.file.take());
        }
    }
}

/// Dropping it hangs up.
pub(super) struct Beacon {
    sender: End,
    watched: End,
    is_lit: bool,
}

impl Beacon {
    /// Gives the program a descriptor of the beacon in `place`, which this makes if need be.
    pub(super) fn open(place: &mut Option<Self>) -> Result<u32> {
        let beacon = place.take().filter(Self::is_intact);
        let descriptor = place
            .insert(beacon.map_or_else(Self::new, Ok)?)
            .descriptor()?;
        Ok(descriptor.into_owned().into_raw_fd() as u32)
    }

    fn new() -> Result<Self> {
        let ends =
            keeping_errno(|| pipe2(OFlag::O_CLOEXEC | OFlag::O_NONBLOCK)).map_err(error_of)?;
        // SAFETY: Each has just been given up by its owner.
        let [watched, sender] =
            <[_; 2]>::from(ends).map(|end| unsafe { File::from_raw(end.into_raw_fd() as u32) });
        Ok(Self {
            sender: End::new(sender)?,
            watched: End::new(watched)?,
            is_lit: false,
        })
    }

    fn is_intact(&self) -> bool {
        self.sender.intact().and(self.watched.intact()).is_some()
    }

    /// A new open file for the program. A mere duplicate would stay in an epoll set after its close.
    fn descriptor(&self) -> Result<File> {
        let number = self
            .watched
            .intact()
            .ok_or(error_of(Errno::EBADF))?
            .number();
        let mut path = [0; 40];
        let _ = write!(&mut path[..], "/proc/thread-self/fd/{number}");
        let path = CStr::from_bytes_until_nul(&path).unwrap_or_default();
        File::open(path, libc::O_RDONLY | libc::O_NONBLOCK).map_err(|errno| match errno {
            Errno::ENOENT => Status::AccessDenied.because(Cause::Sandbox).into(),
            _ => error_of(errno),
        })
    }

    /// Makes it readable, with a new edge, or not.
    pub(super) fn show(&mut self, is_free: bool) {
        if !self.is_intact() {
            return;
        }
        if is_free {
            self.sender.pass_byte(libc::SYS_write);
        }
        if std::mem::replace(&mut self.is_lit, is_free) {
            self.watched.pass_byte(libc::SYS_read);
        }
    }
}

impl Drop for Beacon {
    fn drop(&mut self) {
        // There is no hang-up while a forked child has a copy of the pipe.
        self.show(true);
    }
}
