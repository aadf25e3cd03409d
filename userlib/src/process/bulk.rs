// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Getting and returning many blocks at once.

use std::cell::Cell;
use std::ptr::NonNull;

use rtpart_uapi::ioctl;
use rtpart_uapi::plain::Plain;

use super::access::{settled, Access};
use super::{checkers, device};
use crate::{Result, Status};

impl Access<'_> {
    /// Has the module deal with an array, and tells how far it came.
    fn batch(self, ret: bool, blocks: *const *mut u8, count: usize) -> (usize, Result<u32>) {
        let mut request = ioctl::Batch {
            attachment: self.attachment.number(),
            ret: ret.into(),
            blocks: blocks as usize as u64,
            base: self.attachment.base.addr().get() as u64,
            count: count.try_into().unwrap_or(u32::MAX),
            width: size_of::<usize>() as u32,
            ..Plain::zeroed()
        };
        let outcome = self.attachment.ticket.call(&mut request);
        (request.done as usize, outcome)
    }

    /// # Safety
    ///
    /// As for [`crate::foreign::get_many`].
    pub(crate) unsafe fn get_many(self, blocks: *mut *mut u8, count: usize) -> Result<usize> {
        // SAFETY: The caller makes the same promise.
        let got = unsafe { self.fill(blocks, count) }?;
        if let Some(array) = NonNull::new(blocks).filter(|_| checkers::are_present()) {
            checkers::written(array.cast(), got * size_of::<usize>());
            // SAFETY: The first `got` elements have just been written.
            let taken =
                (0..got).filter_map(|at| NonNull::new(unsafe { array.add(at).read_unaligned() }));
            taken.for_each(|block| _ = self.taken(block));
        }
        Ok(got)
    }

    /// # Safety
    ///
    /// As for [`Self::get_many`].
    unsafe fn fill(self, blocks: *mut *mut u8, count: usize) -> Result<usize> {
        let Some(ledger) = self.attachment.ledger() else {
            let (done, outcome) = self.batch(false, blocks, count);
            return outcome.map(|_| done);
        };
        for done in 0..count {
            let block = match done {
                0 => self.get(0)?,
                _ => match self.take(ledger) {
                    Ok(index) => self.address_of(index),
                    Err(_) => return Ok(done),
                },
            };
            // SAFETY: `done` is below `count`.
            unsafe { blocks.add(done).write(block.as_ptr()) };
        }
        Ok(count)
    }

    /// Goes on from position `done`, and keeps that up to date.
    ///
    /// # Safety
    ///
    /// As for [`crate::foreign::ret_many`].
    pub(crate) unsafe fn ret_many(
        self,
        blocks: *const *mut u8,
        count: usize,
        done: &Cell<usize>,
    ) -> Result<()> {
        if checkers::are_present() {
            return (done.get()..count).try_for_each(|position| {
                let element = blocks.wrapping_add(position);
                device::probe(element.addr(), size_of::<usize>(), ioctl::PROBE_READ)?;
                // SAFETY: The module has just read it.
                let block = unsafe { element.read_unaligned() };
                self.returning(block, || self.ret(block))
                    .map(|()| done.set(position + 1))
            });
        }
        let Some(ledger) = self.attachment.ledger() else {
            let rest = blocks.wrapping_add(done.get());
            let (count, refusal) = self.until_stashed(rest, count - done.get());
            let (more, outcome) = self.batch(true, rest, count);
            done.set(done.get() + more);
            return outcome.and(refusal);
        };
        if self.record.depot.has_marks() {
            return (done.get()..count).try_for_each(|position| {
                // SAFETY: `position` is below `count`.
                self.ret(unsafe { blocks.add(position).read() })
                    .map(|()| done.set(position + 1))
            });
        }
        let outcome = (done.get()..count).try_for_each(|position| {
            // SAFETY: `position` is below `count`.
            let block = unsafe { blocks.add(position).read() };
            let put = ledger.put(&self.attachment.actor, self.shelf(), self.index_of(block));
            settled(put)
                .unwrap_or_else(|| self.ret(block))
                .map(|()| done.set(position + 1))
        });
        self.wake_waiters(ledger);
        outcome
    }

    /// How many of an array that may be unreadable the module may be given, and why not all.
    fn until_stashed(self, blocks: *const *mut u8, count: usize) -> (usize, Result<()>) {
        const PROBED: usize = 4096;
        if !self.record.depot.has_marks() {
            return (count, Ok(()));
        }
        let check = |position: usize| {
            let element = blocks.wrapping_add(position);
            if position % PROBED == 0 {
                let length = PROBED.min(count - position) * size_of::<usize>();
                device::probe(element.addr(), length, ioctl::PROBE_READ)?;
            }
            // SAFETY: The module has just read it.
            self.check_not_stashed(self.index_of(unsafe { element.read_unaligned() }))
        };
        let refused = (0..count).find_map(|at| Some((at, Err(check(at).err()?))));
        refused.unwrap_or((count, Ok(())))
    }

    /// Fills as much of `room` as it can for a stash, past all shelves. It fails if that is nothing.
    pub(super) fn take_run(self, room: &mut [*mut u8]) -> Result<usize> {
        let Some(ledger) = self.attachment.ledger() else {
            let (done, outcome) = self.batch(false, room.as_mut_ptr(), room.len());
            return outcome.map(|_| done);
        };
        let actor = &self.attachment.actor;
        let first = self.index_of(self.get(0)?.as_ptr());
        let (mut previous, mut got) = (None, 0);
        for place in room {
            let next = |previous| ledger.get_after_noting(actor, previous, |it| self.put_back(it));
            let Some(index) = previous.map_or(Some(first), next) else {
                break;
            };
            *place = self.address_of(index).as_ptr();
            (previous, got) = (Some(index), got + 1);
        }
        Ok(got)
    }

    /// Returns all of a stash's `blocks`, even to a silent home. It fails if the partition is gone.
    pub(super) fn give_run(self, mut blocks: &[NonNull<u8>]) -> Result<()> {
        let index_of = |block: &NonNull<u8>| self.index_of(block.as_ptr());
        while !blocks.is_empty() {
            let done = match self.attachment.ledger() {
                Some(ledger) => {
                    let indices = blocks.iter().map(index_of);
                    let (done, _) = ledger.put_many(&self.attachment.actor, indices);
                    self.wake_waiters(ledger);
                    done as usize
                }
                None => self.batch(true, blocks.as_ptr().cast(), blocks.len()).0,
            };
            let Some((refused, rest)) = blocks.get(done..).and_then(<[_]>::split_first) else {
                break;
            };
            match self.attachment.ticket.give_up(index_of(refused)) {
                Err(error) if error == Status::ObjectDeleted => return Err(error),
                _ => blocks = rest,
            }
        }
        Ok(())
    }
}
