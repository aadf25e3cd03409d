// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Memory mappings that remove themselves.

use std::ffi::c_void;
use std::num::NonZeroUsize;
use std::ptr::NonNull;

use nix::sys::mman::{self, MRemapFlags, MapFlags, MmapAdvise, ProtFlags};

use super::syscall::{error_of, keeping_errno, File};
use crate::{Result, Status};

pub(crate) const READ_WRITE: ProtFlags = ProtFlags::PROT_READ.union(ProtFlags::PROT_WRITE);

/// The most that an area is aligned to.
pub(crate) const LARGEST_ALIGNMENT: usize = 2 << 20;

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
        .and_then(|length| NonZeroUsize::new(length as usize));
    fits.ok_or(Status::NoMoreMemory.into())
}

pub(crate) fn page_size() -> usize {
    // SAFETY: It takes no pointer, and only reads a variable.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

impl Mapping {
    fn made(
        length: NonZeroUsize,
        map: impl FnOnce() -> nix::Result<NonNull<c_void>>,
    ) -> Result<Self> {
        let start = keeping_errno(map).map_err(error_of)?.cast();
        Ok(Self { start, length })
    }

    fn private(length: usize, access: ProtFlags) -> Result<Self> {
        let length = mappable(length as u64)?;
        // SAFETY: The kernel chooses an unused address.
        Self::made(length, || unsafe {
            mman::mmap_anonymous(None, length, access, MapFlags::MAP_PRIVATE)
        })
    }

    /// Zeroed memory.
    pub(crate) fn anonymous(length: usize) -> Result<Self> {
        Self::private(length, READ_WRITE)
    }

    /// Zeroed memory that never faults, and that is zeros again in a forked child.
    pub(crate) fn uninherited(length: usize) -> Result<Self> {
        let mapping = Self::anonymous(length)?;
        mapping.wipe_on_fork(length)?;
        for offset in (0..length).step_by(page_size()) {
            // SAFETY: It lies in the mapping, which nobody else knows.
            unsafe { mapping.start.add(offset).write_volatile(0) };
        }
        Ok(mapping)
    }

    /// Unused addresses from a multiple of `alignment` on, which is a power of two and whole pages.
    ///
    /// They do not count as locked under `mlockall`.
    pub(crate) fn reserve(length: u64, alignment: usize) -> Result<Self> {
        let (length, padded) = (
            mappable(length)?,
            mappable(length.saturating_add(alignment as u64))?,
        );
        let seed = Self::private(1, ProtFlags::PROT_NONE)?;
        // SAFETY: The range is `seed`, which nobody uses.
        let padded = Self::made(padded, || unsafe {
            mman::munlock(seed.start.cast(), 1)?;
            mman::mremap(
                seed.start.cast(),
                1,
                padded.get(),
                MRemapFlags::MREMAP_MAYMOVE,
                None,
            )
        })?;
        seed.keep();
        let (first, skipped) = (padded.start, padded.start.align_offset(alignment));
        // SAFETY: `skipped` is below `alignment`, so both lie in the padded range.
        let (start, end) = unsafe { (first.add(skipped), first.add(padded.length.get())) };
        padded.keep();
        let rest = (start.addr().get() + length.get()).next_multiple_of(page_size());
        let unmap = |start, length| NonZeroUsize::new(length).map(|length| Self { start, length });
        unmap(first, skipped);
        NonZeroUsize::new(rest)
            .and_then(|at| unmap(first.with_addr(at), end.addr().get().saturating_sub(rest)));
        Ok(Self { start, length })
    }

    /// `length` bytes of `file` from `offset` on.
    pub(crate) fn shared(file: &File, offset: u64, length: u64, access: ProtFlags) -> Result<Self> {
        let (length, offset) = (
            mappable(length)?,
            offset.try_into().map_err(|_| Status::NoMoreMemory)?,
        );
        // SAFETY: The kernel chooses an unused address.
        Self::made(length, || unsafe {
            mman::mmap(None, length, access, MapFlags::MAP_SHARED, file, offset)
        })
    }

    /// # Safety
    ///
    /// `start` must be null, or with `length` that of a mapping that was kept and is the caller's now.
    pub(crate) unsafe fn from_raw(start: *mut u8, length: usize) -> Option<Self> {
        let (start, length) = (NonNull::new(start)?, NonZeroUsize::new(length)?);
        Some(Self { start, length })
    }

    /// Moves it over another mapping, for good. A fixed `mmap` that fails would leave a hole there.
    ///
    /// # Safety
    ///
    /// Nobody may use this mapping yet. That at `place` must be unused, or hold the same bytes.
    pub(crate) unsafe fn move_to(self, place: NonNull<u8>) -> Result<()> {
        let (size, how) = (
            self.length.get(),
            MRemapFlags::MREMAP_MAYMOVE | MRemapFlags::MREMAP_FIXED,
        );
        // SAFETY: See above.
        let shift =
            || unsafe { mman::mremap(self.start.cast(), size, size, how, Some(place.cast())) };
        keeping_errno(shift).map_err(error_of)?;
        self.keep();
        Ok(())
    }

    pub(crate) fn start(&self) -> NonNull<u8> {
        self.start
    }

    pub(crate) fn length(&self) -> usize {
        self.length.get()
    }

    /// Has a forked child find zeros in the first `length` bytes, rounded up to pages.
    pub(crate) fn wipe_on_fork(&self, length: usize) -> Result<()> {
        // SAFETY: The range is in this mapping, and the advice changes nothing in this process.
        keeping_errno(|| unsafe {
            mman::madvise(
                self.start.cast(),
                self.length.get().min(length),
                MmapAdvise::MADV_WIPEONFORK,
            )
        })
        .map_err(error_of)
    }

    /// Frees the pages of an anonymous mapping, which then reads as zeros. Locked ones stay.
    ///
    /// # Safety
    ///
    /// No reference may cover it.
    pub(crate) unsafe fn discard(&self) {
        let (start, length) = (self.start.cast(), self.length.get());
        // SAFETY: The range is this mapping, and the caller vouches for the rest.
        let _ =
            keeping_errno(|| unsafe { mman::madvise(start, length, MmapAdvise::MADV_DONTNEED) });
    }

    /// Leaves the mapping in place for good.
    pub(crate) fn keep(self) -> NonNull<u8> {
        std::mem::ManuallyDrop::new(self).start
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: The range is this mapping, whose owner is done with it.
        let _ = keeping_errno(|| unsafe { mman::munmap(self.start.cast(), self.length.get()) });
    }
}
