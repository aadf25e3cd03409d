// SPDX-License-Identifier: GPL-2.0

//! Waiting for a block, and handing blocks to those who wait.

use kernel::prelude::*;

use super::{found, Partition};
use crate::fail::Outcome;
use crate::sys::rcu;
use crate::sys::time::Delta;
use crate::sys::trace::{self, Call};
use crate::sys::wait_queue::{Offer, Source};
use crate::uapi::ledger::{Actor, Refusal};
use crate::window::bar::HoldsBlock;

impl Source<Actor, Outcome<u32>> for Partition {
    fn offer(&self, actor: &Actor) -> Offer<Outcome<u32>> {
        let taken = self.with_ledger(&rcu::read_lock(), |ledger| {
            match ledger.get_briefly(actor, |index| self.put_off(index)) {
                Err(Refusal::Empty) => Ok(None),
                outcome => outcome
                    .map(Some)
                    .map_err(|it| self.explain(it, ledger, HoldsBlock::No)),
            }
        });
        match taken.transpose() {
            None => Offer::Nothing,
            Some(Err(fail)) if fail.is_contention() => Offer::Contended,
            Some(outcome) => Offer::Answer(outcome),
        }
    }

    fn announce(&self, is_awaited: bool) {
        let _ = self.with_ledger(&rcu::read_lock(), |ledger| {
            ledger.set_waiting(self.own_node(), is_awaited);
            Ok(())
        });
    }
}

impl Partition {
    /// Hands out the up to `freed` blocks that have just come free, or tells that none will.
    #[inline(always)]
    pub(crate) fn serve_waiters(&self, freed: usize) {
        #[cold]
        #[inline(never)]
        fn serve(partition: &Partition, freed: usize) {
            partition.waiters.serve(freed, partition);
            if partition.waiters.is_watched() {
                partition.rouse_pollers();
            }
        }
        if self.waiters.is_of_interest() {
            serve(self, freed);
        }
    }

    /// For a return or a publish that was made straight to the ledger, and found that somebody waits.
    pub(crate) fn wake(&self) {
        self.look_for_readers();
        self.serve_waiters(usize::MAX);
        // A get may have asked for notice just as the last poller went.
        if !self.waiters.is_of_interest() {
            self.rouse_pollers();
        }
    }

    /// Waits its turn for a block. The caller must keep `actor` a holder meanwhile.
    pub(crate) fn get_wait(&self, actor: &Actor, timeout_ns: i64) -> Outcome<u32> {
        if self.waiters.len() == 0 {
            match self.get_if_any(actor, &rcu::read_lock()) {
                Ok(Some(index)) => return Ok(index),
                Err(fail) if !fail.is_contention() => return Err(fail),
                _ => {}
            }
        }
        let timeout = (timeout_ns >= 0).then_some(Delta::from_nanos(timeout_ns));
        trace::wait_begin(self.id, timeout_ns);
        let outcome = self
            .waiters
            .wait(*actor, timeout, self)
            .unwrap_or_else(|error| {
                if error == ETIMEDOUT {
                    self.with_ledger(&rcu::read_lock(), |ledger| {
                        ledger.count_failed_get();
                        Ok(())
                    })?;
                }
                Err(error.into())
            });
        self.traced(Call::WaitEnd, found, outcome)
    }
}
