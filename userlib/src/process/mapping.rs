// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Memory mappings that remove themselves.

use std::num::NonZeroUsize;
use std::os::fd::{FromRawFd, OwnedFd};
use std::ptr::NonNull;

use nix::sys::mman::{self, MRemapFlags, MapFlags, MmapAdvise, ProtFlags};
use rtpart_uapi::ioctl;

use super::syscall::{error_of, keeping_errno};
use super::ticket::Ticket;
use crate::{Result, Status};

const READ_WRITE: ProtFlags = ProtFlags::PROT_READ.union(ProtFlags::PROT_WRITE);

#[derive(Debug)]
pub(crate) struct Mapping {
    start: NonNull<u8>,
    length: NonZeroUsize,
}

// SAFETY: A mapping belongs to the process, not to a thread.
unsafe impl Send for Mapping {}
// SAFETY: A shared reference gives only the address.
unsafe impl Sync for Mapping {}

fn mappable(length: u64) -> Result<NonZeroUsize> {
    let fits = isize::try_from(length)
        .ok()
        .and_then(|it| NonZeroUsize::new(it as usize));
    fits.ok_or(Status::NoMoreMemory.into())
}

impl Mapping {
    /// Zeroed memory.
    pub(super) fn anonymous(length: usize) -> Result<Self> {
        let length = mappable(length as u64)?;
        // SAFETY: The kernel chooses an unused address.
        let map =
            || unsafe { mman::mmap_anonymous(None, length, READ_WRITE, MapFlags::MAP_PRIVATE) };
        Ok(Self {
            start: keeping_errno(map).map_err(error_of)?.cast(),
            length,
        })
    }

    /// A region of a partition, in place of the mapping `inherited` from a parent if there is one.
    pub(crate) fn of(
        ticket: &Ticket,
        region: u32,
        length: u64,
        writable: bool,
        inherited: Option<Inherited>,
    ) -> Result<Self> {
        let length = mappable(length)?;
        let access = if writable {
            READ_WRITE
        } else {
            ProtFlags::PROT_READ
        };
        let descriptor = ticket.call(&mut ioctl::Map {
            attachment: ticket.number(),
            region,
        })?;
        // SAFETY: The module has just made the descriptor, and the kernel chooses an unused address.
        let start = keeping_errno(|| unsafe {
            mman::mmap(
                None,
                length,
                access,
                MapFlags::MAP_SHARED,
                OwnedFd::from_raw_fd(descriptor as i32),
                0,
            )
        });
        let mut mapping = Self {
            start: start.map_err(error_of)?.cast(),
            length,
        };
        // In two steps, since a fixed `mmap` that fails leaves a hole where the old mapping was.
        if let Some(Inherited(place)) = inherited {
            let (size, how) = (
                length.get(),
                MRemapFlags::MREMAP_MAYMOVE | MRemapFlags::MREMAP_FIXED,
            );
            // SAFETY: Nobody uses the new mapping yet, and `place` holds these same bytes.
            let shift = || unsafe {
                mman::mremap(mapping.start.cast(), size, size, how, Some(place.cast()))
            };
            mapping.start = keeping_errno(shift).map_err(error_of)?.cast();
        }
        Ok(mapping)
    }

    pub(crate) fn start(&self) -> NonNull<u8> {
        self.start
    }

    pub(super) fn wipe_on_fork(&self) -> Result<()> {
        // SAFETY: The range is this mapping, and the advice changes nothing in this process.
        keeping_errno(|| unsafe {
            mman::madvise(
                self.start.cast(),
                self.length.get(),
                MmapAdvise::MADV_WIPEONFORK,
            )
        })
        .map_err(error_of)
    }

    /// Leaves the mapping in place for good.
    pub(super) fn keep(self) -> NonNull<u8> {
        std::mem::ManuallyDrop::new(self).start
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: The range is this mapping, whose owner is done with it.
        let _ = keeping_errno(|| unsafe { mman::munmap(self.start.cast(), self.length.get()) });
    }
}

/// Where an ancestor of this process mapped the area of the partition in question, for good.
#[derive(Clone, Copy)]
pub(crate) struct Inherited(pub(super) NonNull<u8>);
