// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A reader's calls: straight on a `DIRECT` ledger that it may write, or else through the module.

use std::mem::ManuallyDrop;
use std::os::fd::OwnedFd;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use rtpart_uapi::geometry::Geometry;
use rtpart_uapi::ioctl;
use rtpart_uapi::ledger::{ReaderId, Readers, Refusal};

use crate::attach::{epoch, let_go_of_dead, SlotRef};
use crate::backend::AttachmentId;
use crate::sys::checkers;
use crate::sys::mapping::Mapping;
use crate::{Cause, PartId, Result, Status};

/// What keeps a reader's blocks mapped.
#[derive(Debug)]
enum Source {
    /// The process's ordinary attachment, so that a block has one address in it.
    Shared(SlotRef),
    /// For a process that may only read.
    ReadOnly(AttachmentId, #[allow(dead_code)] Mapping),
}

impl Source {
    fn of(pid: PartId) -> Result<(Self, Geometry, NonNull<u8>)> {
        match SlotRef::of_living(pid) {
            Ok(slot) => {
                let (geometry, base) = (slot.geometry, slot.base);
                Ok((Self::Shared(slot), geometry, base))
            }
            Err(error) if error == crate::Error::from(Status::AccessDenied) => {
                let (attached, reply) = AttachmentId::attach(pid, ioctl::ATTACH_READ_ONLY)?;
                let area = attached
                    .region(ioctl::REGION_AREA, reply.length, false)
                    .map()?;
                let (geometry, base) =
                    (Geometry::new(reply.length, reply.block_size)?, area.start());
                Ok((Self::ReadOnly(attached, area), geometry, base))
            }
            Err(error) => Err(error),
        }
    }

    #[inline]
    fn backend(&self) -> &AttachmentId {
        match self {
            Self::Shared(slot) => &slot.backend,
            Self::ReadOnly(attached, _) => attached,
        }
    }
}

/// An open reader. Dropping it closes it.
#[derive(Debug)]
pub(super) struct Seat {
    /// A forked child leaves it alone, so that the blocks that it inherits stay mapped.
    source: ManuallyDrop<Source>,
    pub(super) partition: PartId,
    pub(super) geometry: Geometry,
    base: NonNull<u8>,
    id: ReaderId,
    epoch: u32,
    is_polled: AtomicBool,
    /// As last seen, for when the partition has gone.
    missed: AtomicU64,
}

// SAFETY: The area belongs to the process, not to a thread.
unsafe impl Send for Seat {}
// SAFETY: All that changes is atomic.
unsafe impl Sync for Seat {}

impl Seat {
    pub(super) fn open(partition: PartId, depth: u32) -> Result<Self> {
        let (source, geometry, base) = Source::of(partition)?;
        let fill = |ask: &mut ioctl::OpenReader| ask.depth = depth;
        Ok(Self {
            id: ReaderId(source.backend().ask(fill)?.1.reader),
            source: ManuallyDrop::new(source),
            partition,
            geometry,
            base,
            epoch: epoch(),
            is_polled: false.into(),
            missed: 0.into(),
        })
    }

    /// What to ask through, and the seat's number. It fails in a forked child.
    #[inline]
    pub(super) fn backend(&self) -> Result<(&AttachmentId, u32)> {
        let own = (self.epoch == epoch()).then(|| (self.source.backend(), self.id.seat()));
        own.ok_or(Status::IllegalUse.because(Cause::InheritedReader).into())
    }

    /// The ledger, if this process may write it now. Call it only after [`Self::backend`].
    #[inline]
    fn direct(&self) -> Option<(&SlotRef, &Readers<'_>)> {
        let Source::Shared(slot) = &*self.source else {
            return None;
        };
        let readers = slot
            .readers()
            .filter(|it| it.ledger().gate().check(&slot.actor).is_ok());
        Some((slot, readers?))
    }

    /// # Safety
    ///
    /// `index` must be that of a block.
    #[inline]
    pub(super) unsafe fn address_of(&self, index: u32) -> NonNull<u8> {
        // SAFETY: The block lies in the area.
        unsafe { self.base.add(self.geometry.offset_of(index) as usize) }
    }

    /// The block that starts at `block`, or `u32::MAX`.
    #[inline]
    pub(super) fn index_of(&self, block: *const u8) -> u32 {
        let offset = block.addr().wrapping_sub(self.base.addr().get());
        self.geometry.index_at(offset as u64)
    }

    /// The index of a block and its tag, or `None` if none waits.
    #[inline(always)]
    pub(super) fn get(&self) -> Result<Option<(u32, u64)>> {
        self.backend()?;
        let read = self.direct().map(|(_, readers)| readers.read(self.id));
        let got = match read {
            Some(Ok(got)) => Some(got),
            Some(Err(Refusal::Empty)) if !self.is_polled.load(Relaxed) => None,
            _ => self.get_slowly()?,
        };
        if let Some((index, _)) = got.filter(|_| checkers::are_present()) {
            // SAFETY: Both ways give only the index of a block.
            let block = unsafe { self.address_of(index) };
            checkers::show(block, self.geometry.block_size() as usize);
            checkers::acquire(block);
        }
        Ok(got)
    }

    #[inline(never)]
    fn get_slowly(&self) -> Result<Option<(u32, u64)>> {
        let (backend, seat) = self.backend()?;
        let hands_full = Status::NoMoreMemory.because(Cause::HandsFull);
        let mut must_ask = self.is_polled.load(Relaxed);
        while let Some((_, readers)) = self.direct() {
            match readers.read(self.id) {
                Ok(got) => return Ok(Some(got)),
                // An edge-triggered poller sleeps on that, without looking.
                Err(Refusal::Empty) if std::mem::take(&mut must_ask) => {
                    readers.set_asleep(self.id, true);
                    backend.tell_pollers();
                }
                Err(Refusal::Empty) => return Ok(None),
                Err(Refusal::HandsFull) => return Err(hands_full.into()),
                Err(Refusal::Contended) => {}
                Err(_) => break,
            }
        }
        match backend.ask::<ioctl::ReaderGet>(|ask| ask.seat = seat) {
            Ok((_, got)) if got.index < self.geometry.blocks() => Ok(Some((got.index, got.tag))),
            Ok(_) => Err(Status::NoDevice.because(Cause::DescriptorLost).into()),
            Err(error) if error == Status::Timeout => Ok(None),
            Err(error) if error == crate::Error::from(Status::NoMoreMemory) => {
                Err(hands_full.into())
            }
            Err(error) => Err(error),
        }
    }

    #[inline(always)]
    pub(super) fn ret(&self, index: u32) -> Result<()> {
        let (backend, seat) = self.backend()?;
        if index < self.geometry.blocks() {
            // SAFETY: It has just been checked.
            checkers::release(unsafe { self.address_of(index) });
        }
        if let Some((slot, readers)) = self.direct() {
            match readers.give_back(self.id, index) {
                Ok(is_freed) => {
                    if is_freed && readers.ledger().has_waiters(&slot.actor) {
                        backend.wake();
                    }
                    return Ok(());
                }
                // Unless the ledger has gone just now.
                Err(_) if self.direct().is_some() => return Err(Status::InvalidBlock.into()),
                Err(_) => {}
            }
        }
        backend.reader_ret(seat, index)
    }

    pub(super) fn poll_fd(&self) -> Result<OwnedFd> {
        let (backend, seat) = self.backend()?;
        self.is_polled.store(true, Relaxed);
        let file = backend.open::<ioctl::ReaderPollFd>(|ask| ask.seat = seat)?;
        Ok(file.into_owned())
    }

    pub(super) fn missed(&self) -> u64 {
        let now = self.backend().ok().and_then(|(backend, seat)| {
            let ask = || {
                backend
                    .ask::<ioctl::ReaderMissed>(|ask| ask.seat = seat)
                    .ok()
            };
            let direct = self
                .direct()
                .and_then(|(_, readers)| readers.missed(self.id));
            direct.or_else(|| ask().map(|(_, reply)| reply.missed))
        });
        let now = now.unwrap_or(0);
        self.missed.fetch_max(now, Relaxed).max(now)
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        let Ok((backend, seat)) = self.backend() else {
            return;
        };
        // It fails only if the reader has gone with its partition.
        let _ = backend.close_reader(seat);
        // SAFETY: This is its last use.
        unsafe { ManuallyDrop::drop(&mut self.source) };
        let_go_of_dead();
    }
}
