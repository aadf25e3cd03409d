// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Mapping a partition's area or ledger.

use std::ptr::NonNull;

use nix::sys::mman::ProtFlags;
use rtpart_uapi::ioctl;

use super::attachment_id::AttachmentId;
use super::choice::is_process;
use super::process;
use crate::sys::mapping::{page_size, Mapping, LARGEST_ALIGNMENT, READ_WRITE};
use crate::sys::once::OnceMapping;
use crate::{Cause, Result, Status};

/// A process can have only some 65,000 mappings.
const MOST_PIECES: u64 = 4096;

/// Where an ancestor of this process mapped the area of the partition in question, for good.
#[derive(Clone, Copy)]
pub(crate) struct Inherited(pub(crate) NonNull<u8>);

#[derive(Debug)]
pub(crate) struct ReadOnlyArea {
    pub(crate) start: NonNull<u8>,
    /// The process backend has one mapping of an area, which the attachment keeps.
    _mapping: Option<Mapping>,
    /// It also shows that this process uses the partition.
    _attached: AttachmentId,
}

// SAFETY: An area belongs to the process, not to a thread.
unsafe impl Send for ReadOnlyArea {}
// SAFETY: A shared reference gives only the address.
unsafe impl Sync for ReadOnlyArea {}

pub(crate) struct Region<'a> {
    attached: &'a AttachmentId,
    which: u32,
    length: u64,
    is_writable: bool,
}

impl AttachmentId {
    /// `which` is one of the `REGION_` constants.
    pub(crate) fn region(&self, which: u32, length: u64, is_writable: bool) -> Region<'_> {
        Region {
            attached: self,
            which,
            length,
            is_writable,
        }
    }

    /// Where the ledger lies, while `self` and `mapping` last. The module's is mapped at the first call.
    pub(crate) fn ledger(
        &self,
        size: u64,
        is_writable: bool,
        mapping: &OnceMapping<u8>,
    ) -> Result<NonNull<u8>> {
        if is_process() {
            return process::ledger_of(self.number);
        }
        mapping.get_or_map(|| self.region(ioctl::REGION_LEDGER, size, is_writable).map())
    }

    /// The area of a read-only attachment, which `reply` describes.
    pub(crate) fn into_area(self, reply: &ioctl::Attach) -> Result<ReadOnlyArea> {
        let area = self.region(ioctl::REGION_AREA, reply.length, false);
        let mapping = (!is_process()).then(|| area.map()).transpose()?;
        let shared = NonNull::new(reply.address as usize as *mut u8);
        let start = mapping.as_ref().map(Mapping::start).or(shared);
        Ok(ReadOnlyArea {
            start: start.ok_or(Status::NoDevice)?,
            _mapping: mapping,
            _attached: self,
        })
    }
}

impl Region<'_> {
    pub(crate) fn map(&self) -> Result<Mapping> {
        match self.piece(0, self.length) {
            Err(error) if error.cause() == Some(Cause::MemoryLock) => {
                let place = Mapping::reserve(self.length, LARGEST_ALIGNMENT)?;
                // SAFETY: The addresses have just been reserved.
                unsafe { self.map_at(place.start()) }.map(|()| place)
            }
            whole => whole,
        }
    }

    /// Maps it at the addresses that a forked child knows its blocks by.
    ///
    /// # Safety
    ///
    /// An ancestor must have left this very region there.
    pub(crate) unsafe fn replace(&self, Inherited(place): Inherited) -> Result<()> {
        // SAFETY: The caller makes the same promise.
        unsafe { self.map_at(place) }
    }

    /// Under `mlockall` each new mapping must fit into the memory-lock limit, although the kernel
    /// counts none of the module's once it is made. So what does not fit is mapped in pieces.
    ///
    /// # Safety
    ///
    /// The region's length at `place` must be mapped, and be unused or hold this region.
    unsafe fn map_at(&self, place: NonNull<u8>) -> Result<()> {
        let least = (self.length / MOST_PIECES).max(page_size() as u64);
        let (mut done, mut step) = (0, self.length.next_power_of_two());
        while done < self.length {
            match self.piece(done, step.min(self.length - done)) {
                // SAFETY: The piece is new, and the caller vouches for where it belongs.
                Ok(piece) => unsafe { piece.move_to(place.add(done as usize))? },
                Err(error) if error.cause() == Some(Cause::MemoryLock) && step / 2 >= least => {
                    step /= 2;
                    continue;
                }
                Err(error) => return Err(error),
            }
            done += step;
        }
        Ok(())
    }

    fn piece(&self, offset: u64, length: u64) -> Result<Mapping> {
        let fill = |ask: &mut ioctl::Map| ask.region = self.which;
        let file = self.attached.open(fill)?;
        let mut access = READ_WRITE;
        access.set(ProtFlags::PROT_WRITE, self.is_writable);
        Mapping::shared(&file, offset, length, access)
    }
}
