// SPDX-License-Identifier: GPL-2.0

//! What one reader does: get, return, wait and poll.
//!
//! Whoever finds nothing says in the ledger that the reader is asleep, and looks again. Whoever takes
//! that back has the waiters and pollers look afterwards.

use super::{found, Reader};
use crate::fail::Outcome;
use crate::sys::context;
use crate::sys::poll::{Pollable, Pollers, Readiness};
use crate::sys::rcu;
use crate::sys::time::Delta;
use crate::sys::trace::Call;
use crate::sys::wait_queue::{Offer, Source};
use crate::uapi::ledger::{Readers, Refusal};
use crate::uapi::status::Status;
use crate::window::bar::HoldsBlock;

impl Reader {
    /// Takes the oldest block, and gives its index and its tag.
    pub(crate) fn get(&self) -> Outcome<(u32, u64)> {
        let partition = &*self.partition;
        let outcome = partition.with_readers(|readers| {
            let (ledger, read) = (readers.ledger(), || readers.read(self.id));
            let outcome = match ledger
                .gate()
                .check(&partition.driver())
                .and_then(|()| read())
            {
                // An edge-triggered poller sleeps on that, without looking.
                Err(Refusal::Empty) if self.waiters.is_watched() => {
                    readers.set_asleep(self.id, true);
                    read()
                }
                outcome => outcome,
            };
            outcome.map_err(|refusal| match refusal {
                Refusal::Empty => Status::Timeout.into(),
                _ => partition.explain(refusal, ledger, HoldsBlock::No),
            })
        });
        partition.traced(Call::ReaderGet, |got| found(got.map(|it| &it.0)), outcome)
    }

    /// A bar is no obstacle: whoever evicts this node takes the seat first.
    pub(crate) fn ret(&self, index: u32) -> Outcome {
        let partition = &*self.partition;
        let was_away = partition.watch_for_outage();
        let outcome = partition.with_readers(|readers| {
            let ledger = readers.ledger();
            let check_gate = || ledger.gate().is_open().then_some(()).ok_or(Refusal::Closed);
            check_gate()
                .and_then(|()| readers.give_back(self.id, index))
                .or_else(|refusal| check_gate().and(Err(refusal)))
                .map_err(|refusal| partition.explain(refusal, ledger, HoldsBlock::Yes))
        });
        match partition.traced(Call::ReaderReturn, |_| index, outcome) {
            Ok(is_freed) => partition.serve_waiters(is_freed.into()),
            Err(_) if partition.is_alive() && was_away() && self.overdue.insert(index) => {
                // The repair after this outage may have begun already.
                partition
                    .membership()
                    .into_iter()
                    .for_each(|it| it.note_outage());
            }
            Err(fail) => return Err(fail),
        }
        Ok(())
    }

    /// Makes up for the returns that were put off or cut short while the window was away.
    pub(super) fn repair(&self) {
        let overdue = self
            .overdue
            .iter()
            .filter(|&index| self.overdue.remove(index));
        // What fails for another outage is put off again, and the rest was not in hand.
        overdue.for_each(|index| _ = self.ret(index));
        let _ = self.partition.with_all_parts(|ledger| {
            ledger
                .readers()
                .map(|it| it.recount(context::reschedule, self.id))
        });
        self.rouse();
    }

    pub(crate) fn missed(&self) -> Outcome<u64> {
        let missed =
            |readers: &Readers<'_>| Ok(readers.missed(self.id).ok_or(Status::InvalidParameter)?);
        self.partition.with_readers(missed)
    }

    /// Sleeps until a get is worth trying.
    pub(crate) fn wait(&self, timeout_ns: i64) -> Outcome {
        let timeout = (timeout_ns >= 0).then_some(Delta::from_nanos(timeout_ns));
        self.waiters.wait((), timeout, self)?;
        self.waiters.serve(1, self);
        Ok(())
    }

    /// Whether a block waits, or `None` if a get would fail for another reason.
    fn has_news(&self) -> Option<bool> {
        let look = |readers: &Readers<'_>| {
            let is_usable = readers
                .ledger()
                .gate()
                .check(&self.partition.driver())
                .is_ok();
            Ok(is_usable.then(|| readers.has_news(self.id)))
        };
        self.partition.with_readers(look).ok()?
    }

    fn set_asleep(&self, is_asleep: bool) {
        // If this fails there is no ledger, or its window is away and nobody can tell of anything.
        let _ = self.partition.with_readers(|readers| {
            readers.set_asleep(self.id, is_asleep);
            Ok(())
        });
    }

    /// Has its waiters and pollers look. It can run in a hard interrupt, so it wakes one waiter, and
    /// that the next.
    pub(super) fn rouse(&self) {
        self.waiters.set_watched(|| {
            self.set_asleep(self.waiters.len() != 0);
            self.pollers.any()
        });
        self.waiters.serve(1, self);
        if self.pollers.any() {
            self.pollers.notify();
        }
    }

    /// Rouses it if it has asked for that, and has news.
    pub(super) fn rouse_if_due(&self) {
        let is_asleep = self
            .partition
            .with_readers(|readers| Ok(readers.is_asleep(self.id)));
        if is_asleep == Ok(true) && self.has_news() == Some(true) {
            self.rouse();
        }
    }

    /// For when it, or its partition, has ended. It may sleep.
    pub(super) fn hang_up(&self) {
        self.waiters.serve(usize::MAX, self);
        self.pollers.wake_all();
    }

    fn is_open(&self) -> bool {
        let cell = self.partition.readers.get(self.id.seat() as usize);
        let rcu = rcu::read_lock();
        let seated = cell.and_then(|cell| cell.read(&rcu));
        self.partition.is_alive() && seated.is_some_and(|it| core::ptr::eq(&**it, self))
    }
}

impl Source<(), ()> for Reader {
    fn offer(&self, (): &()) -> Offer<()> {
        if self.has_news() == Some(false) && self.is_open() {
            Offer::Nothing
        } else {
            Offer::Answer(())
        }
    }

    fn announce(&self, is_awaited: bool) {
        self.set_asleep(is_awaited);
    }
}

impl Pollable for Reader {
    fn pollers(&self) -> &Pollers {
        &self.pollers
    }

    fn readiness(&self) -> Readiness {
        if self.pollers.any() {
            self.waiters.set_watched(|| true);
            if self.has_news() != Some(true) {
                self.set_asleep(true);
            }
        }
        match () {
            () if !self.is_open() => Readiness::Gone,
            () if self.has_news() == Some(true) => Readiness::Readable,
            () => Readiness::Nothing,
        }
    }

    fn closed(&self) {
        if !self.pollers.any() {
            self.rouse();
        }
    }
}
