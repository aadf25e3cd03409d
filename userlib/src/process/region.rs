// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Mapping a partition's area or ledger.

use std::ptr::NonNull;

use nix::sys::mman::ProtFlags;
use rtpart_uapi::ioctl;

use super::mapping::{page_size, Mapping, READ_WRITE};
use super::syscall::Descriptor;
use super::ticket::Ticket;
use crate::{Cause, Result};

/// A process can have only some 65,000 mappings.
const MOST_PIECES: u64 = 4096;
/// The most that the module aligns a mapping to.
const ALIGNMENT: usize = 2 << 20;

/// Where an ancestor of this process mapped the area of the partition in question, for good.
#[derive(Clone, Copy)]
pub(super) struct Inherited(pub(super) NonNull<u8>);

pub(crate) struct Region<'a> {
    pub(crate) ticket: &'a Ticket,
    /// One of the `REGION_` constants.
    pub(crate) which: u32,
    pub(crate) length: u64,
    pub(crate) is_writable: bool,
}

impl Region<'_> {
    pub(crate) fn map(&self) -> Result<Mapping> {
        match self.piece(0, self.length) {
            Err(error) if error.cause() == Some(Cause::MemoryLock) => {
                let place = Mapping::reserve(self.length, ALIGNMENT)?;
                // SAFETY: The addresses have just been reserved.
                unsafe { self.map_at(place.start()) }.map(|()| place)
            }
            whole => whole,
        }
    }

    /// Maps it at the addresses that a forked child knows its blocks by.
    pub(super) fn replace(&self, Inherited(place): Inherited) -> Result<()> {
        // SAFETY: The place holds this very region.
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
        let (attachment, region) = (self.ticket.number(), self.which);
        let number = self.ticket.call(&mut ioctl::Map { attachment, region })?;
        // SAFETY: The module has just made the descriptor.
        let file = unsafe { Descriptor::from_raw(number) };
        let access = if self.is_writable {
            READ_WRITE
        } else {
            ProtFlags::PROT_READ
        };
        Mapping::shared(&file, offset, length, access)
    }
}
