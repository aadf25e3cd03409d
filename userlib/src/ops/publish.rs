// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Giving a block to the readers.

use rtpart_uapi::ioctl;
use rtpart_uapi::ledger::Refusal;
use rtpart_uapi::request::check_has_readers;

use crate::attach::Access;
use crate::sys::checkers;
use crate::{Cause, Error, Result, Status};

impl Access<'_> {
    /// Counts the readers that have been given `block`.
    #[inline]
    pub(crate) fn publish(self, block: *const u8, tag: u64) -> Result<u32> {
        let explain = |error: Error| match error.status() {
            Status::InvalidBlock => error.status().because(Cause::NotHeld).into(),
            _ => error,
        };
        check_has_readers(self.seats)
            .or_else(|failure| self.check_alive().and(Err(failure.into())))?;
        let index = self
            .check_not_stashed(self.index_of(block))
            .map_err(explain)?;
        // It is not hidden from the checkers, since a reader may be in this process.
        let _ = self.checked_address_of(index).map(checkers::release);
        self.publish_index(index, tag).map_err(explain)
    }

    #[inline(never)]
    fn publish_index(self, index: u32, tag: u64) -> Result<u32> {
        while let Some(readers) = self.readers() {
            match readers.publish(&self.actor, self.shelf(), index, tag) {
                Ok(done) => {
                    if done.asleep != 0
                        || done.freed != 0 && readers.ledger().has_waiters(&self.actor)
                    {
                        self.backend.wake();
                    }
                    return Ok(done.readers);
                }
                Err(Refusal::Contended) => {}
                Err(Refusal::NotOut) => return Err(Status::InvalidBlock.into()),
                Err(_) => break,
            }
        }
        let fill = |ask: &mut ioctl::Publish| (ask.index, ask.tag) = (index, tag);
        self.backend.ask(fill).map(|(readers, _)| readers)
    }
}
