// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What an event loop watches: a socket that has a byte in it while a block is free.

use std::ffi::c_long;

use nix::errno::Errno;
use nix::sys::stat::fstat;

use crate::sys::syscall::{error_of, keeping_errno, File, SystemCall};
use crate::Result;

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

    /// Sends or receives one byte, and never waits.
    fn pass_byte(&self, number: c_long) {
        let (Some(file), mut byte) = (self.intact(), 0u8) else {
            return;
        };
        let flags = (libc::MSG_DONTWAIT | libc::MSG_NOSIGNAL) as usize;
        let byte = (&raw mut byte).expose_provenance();
        let arguments = [file.number() as usize, byte, 1, flags, 0, 0];
        // SAFETY: Either call touches only that byte.
        let _ = unsafe { SystemCall { number, arguments }.make() };
    }
}

impl Drop for End {
    fn drop(&mut self) {
        let Some(file) = self.intact() else {
            return std::mem::forget(self.file.take());
        };
        // A mere close is no hang-up while a forked child has a copy.
        // SAFETY: It names no memory.
        keeping_errno(|| unsafe { libc::shutdown(file.number(), libc::SHUT_RDWR) });
    }
}

/// Dropping it hangs up.
pub(super) struct Beacon {
    sender: End,
    watched: End,
    is_lit: bool,
}

impl Beacon {
    pub(super) fn new() -> Result<Self> {
        let (kind, mut ends) = (libc::SOCK_STREAM | libc::SOCK_CLOEXEC, [0; 2]);
        // SAFETY: The call fills the array with two new descriptors.
        let [sender, watched] = unsafe {
            let make =
                || Errno::result(libc::socketpair(libc::AF_UNIX, kind, 0, ends.as_mut_ptr()));
            keeping_errno(make).map_err(error_of)?;
            ends.map(|number| File::from_raw(number as u32))
        };
        Ok(Self {
            sender: End::new(sender)?,
            watched: End::new(watched)?,
            is_lit: false,
        })
    }

    pub(super) fn is_intact(&self) -> bool {
        self.sender.intact().and(self.watched.intact()).is_some()
    }

    /// A new descriptor for the program.
    pub(super) fn descriptor(&self) -> Result<File> {
        let watched = self.watched.intact();
        watched.ok_or(error_of(Errno::EBADF))?.duplicate()
    }

    /// Makes it readable, with a new edge, or not.
    pub(super) fn show(&mut self, is_free: bool) {
        if is_free {
            self.sender.pass_byte(libc::SYS_sendto);
        }
        if std::mem::replace(&mut self.is_lit, is_free) {
            self.watched.pass_byte(libc::SYS_recvfrom);
        }
    }
}
