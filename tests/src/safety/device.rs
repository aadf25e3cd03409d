// SPDX-License-Identifier: GPL-2.0

//! `/dev/rtpart` without the library, which would never make some of these calls.

use std::fs::File;
use std::ops::Range;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};

use nix::errno::Errno;
use rtpart::{PartId, Status};
use rtpart_uapi::ioctl::{self, Request};
use rtpart_uapi::plain::Plain;

/// The `errno` that stands for `status`.
pub fn errno_of(status: Status) -> Errno {
    Errno::from_raw(status.errno())
}

/// An open file of the device, and so a holder of its own.
#[derive(Debug)]
pub struct Device(File);

impl Device {
    /// Opens the device.
    pub fn open() -> std::io::Result<Self> {
        let file = File::options().read(true).write(true).open("/dev/rtpart");
        file.map(Self)
    }

    /// Gives any command with any argument.
    ///
    /// The module may write there, and where the argument points: no Rust value may lie at either.
    pub fn command(&self, command: u32, argument: usize) -> nix::Result<u32> {
        // SAFETY: By the rule above, whatever is written is raw memory.
        let answer = unsafe { libc::ioctl(self.0.as_raw_fd(), command as _, argument) };
        Errno::result(answer).map(|answer| answer as u32)
    }

    /// Makes a request. Addresses in it must not point at Rust values.
    pub fn call<R: Request>(&self, request: &mut R) -> nix::Result<u32> {
        self.command(R::COMMAND, std::ptr::from_mut(request).expose_provenance())
    }

    /// Attaches a partition, and returns the reply.
    pub fn attach(&self, id: PartId, flags: u32) -> nix::Result<ioctl::Attach> {
        let mut request = ioctl::Attach {
            id: id.0,
            flags,
            ..Plain::zeroed()
        };
        self.call(&mut request).map(|_| request)
    }

    /// Ends an attachment.
    pub fn detach(&self, attachment: u32) -> nix::Result<u32> {
        self.call(&mut ioctl::Detach {
            attachment,
            held_none: 0,
            stashed: 0,
        })
    }

    /// Takes a block, and returns its index.
    pub fn get(&self, attachment: u32) -> nix::Result<u32> {
        self.call(&mut ioctl::Get {
            attachment,
            ..Plain::zeroed()
        })
    }

    /// Returns a block.
    pub fn ret(&self, attachment: u32, index: u32) -> nix::Result<u32> {
        self.call(&mut ioctl::Ret { attachment, index })
    }

    /// The file through which a region can be mapped once.
    pub fn grant(&self, attachment: u32, region: u32) -> nix::Result<OwnedFd> {
        let descriptor = self.call(&mut ioctl::Map { attachment, region })?;
        // SAFETY: The module has just made the descriptor.
        Ok(unsafe { OwnedFd::from_raw_fd(descriptor as i32) })
    }

    /// Attaches a `DIRECT` partition, and gives the attachment and where its ledger is mapped.
    pub fn map_ledger(&self, id: PartId) -> (u32, Range<usize>) {
        let knows = ioctl::ATTACH_KNOWS_READERS | ioctl::ATTACH_KNOWS_OWN_RETURNS;
        let attached = self.attach(id, knows).unwrap();
        let size = crate::info(id).ledger_size as usize;
        let grant = self.grant(attached.attachment, ioctl::REGION_LEDGER);
        let start = super::Mmap::shared(size).of(grant.unwrap()).unwrap();
        (attached.attachment, start..start + size)
    }
}

impl AsFd for Device {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
