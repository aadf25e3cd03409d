// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Getting and returning many blocks at once.

use std::cell::Cell;
use std::ptr::NonNull;

use rtpart_uapi::ioctl;
use rtpart_uapi::plain::Plain;

use super::access::{settled, Access};
use super::{checkers, device};
use crate::Result;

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
            let (more, outcome) =
                self.batch(true, blocks.wrapping_add(done.get()), count - done.get());
            done.set(done.get() + more);
            return outcome.map(drop);
        };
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
}
