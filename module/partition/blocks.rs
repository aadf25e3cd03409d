// SPDX-License-Identifier: GPL-2.0

//! Get, return and hand-over. Only waiting sleeps; the rest can run in a hard interrupt.

use core::ops::ControlFlow;

use kernel::prelude::*;
use kernel::time::NSEC_PER_MSEC;

use super::{Home, Partition};
use crate::fail::{require, Fail, Outcome};
use crate::sys::{context, rcu};
use crate::uapi::ledger::{Actor, Holder, Ledger, Refusal};
use crate::uapi::status::Status;

/// How often a waiter looks for a block from another node, which has no way to wake it.
const POLL_NS: i64 = NSEC_PER_MSEC;

impl Partition {
    #[inline]
    fn ledger<'a>(&'a self, rcu: &'a rcu::Guard) -> Outcome<&'a Ledger<'a>> {
        // The ledger's bar is not enough: after an eviction its space may be another partition's.
        require(self.is_entitled(), Status::NodeNotReachable)?;
        self.ledger
            .read(rcu)
            .map(|ledger| ledger.get())
            .ok_or_else(|| self.fate())
    }

    /// Acts for this node's kernel code.
    pub(crate) fn driver(&self) -> Actor {
        Actor::new(Holder::new(self.own_node(), Holder::DRIVER))
    }

    /// Bars this node from the ledger while the home is out of reach, and tells whether it is.
    ///
    /// The bar is how `DIRECT` calls learn of it.
    pub(crate) fn update_bar(&self, rcu: &rcu::Guard) -> bool {
        let is_barred = !self.is_reachable();
        if let Ok(ledger) = self.ledger(rcu) {
            let gate = ledger.gate();
            // If this node was paused just now, the bar that it lifted may be an evictor's.
            if gate.set_barred(self.own_node(), is_barred) && !self.is_entitled() {
                gate.set_barred(self.own_node(), true);
            }
        }
        is_barred
    }

    #[cold]
    fn explain(&self, refusal: Refusal, rcu: &rcu::Guard) -> Fail {
        match refusal {
            Refusal::Closed => Status::ObjectDeleted.into(),
            Refusal::Barred if self.update_bar(rcu) => Status::NodeNotReachable.into(),
            Refusal::Barred | Refusal::Contended => EAGAIN.into(),
            Refusal::Empty => Status::NoMoreMemory.into(),
            Refusal::NotOut => Status::InvalidBlock.into(),
            Refusal::InUse => Status::PartitionInUse.into(),
        }
    }

    /// Takes a block, and returns its index.
    #[inline(always)]
    pub(crate) fn get(&self, actor: &Actor, rcu: &rcu::Guard) -> Outcome<u32> {
        let ledger = self.ledger(rcu)?;
        ledger.get(actor, None).map_err(|refusal| {
            if refusal == Refusal::Empty {
                ledger.count_failed_get();
            }
            self.explain(refusal, rcu)
        })
    }

    /// Like [`Self::get`], for callers to whom finding none is no failure.
    #[inline]
    pub(crate) fn get_if_any(&self, actor: &Actor, rcu: &rcu::Guard) -> Outcome<Option<u32>> {
        match self.ledger(rcu)?.get(actor, None) {
            Ok(index) => Ok(Some(index)),
            Err(Refusal::Empty) => Ok(None),
            Err(refusal) => Err(self.explain(refusal, rcu)),
        }
    }

    /// Block `first`, which the caller has just got, and then one more get for each item asked for.
    #[inline(always)]
    pub(crate) fn gets_from<'a>(
        &'a self,
        actor: &'a Actor,
        first: u32,
        rcu: &'a rcu::Guard,
    ) -> impl Iterator<Item = u32> + 'a {
        let (ledger, mut last) = (self.ledger(rcu).ok(), None);
        core::iter::from_fn(move || {
            last = Some(last.map_or(Some(first), |last| ledger?.get_after(actor, last))?);
            last
        })
    }

    /// Returns blocks until one is refused, and adds those before it to `done`.
    #[inline(always)]
    pub(crate) fn ret_many(
        &self,
        actor: &Actor,
        indices: impl Iterator<Item = u32>,
        done: &mut u32,
        rcu: &rcu::Guard,
    ) -> Outcome {
        let (returned, outcome) = self.ledger(rcu)?.put_many(actor, indices);
        *done += returned;
        self.wake(rcu);
        outcome.map_err(|refusal| self.explain(refusal, rcu))
    }

    #[inline(always)]
    pub(crate) fn ret(&self, actor: &Actor, index: u32, rcu: &rcu::Guard) -> Outcome {
        self.ledger(rcu)?
            .put(actor, None, index)
            .map_err(|refusal| self.explain(refusal, rcu))?;
        self.wake(rcu);
        Ok(())
    }

    /// Has the first waiter look for a block.
    #[inline]
    pub(crate) fn wake(&self, rcu: &rcu::Guard) {
        self.waiters.wake(rcu);
    }

    pub(crate) fn generation_of(
        &self,
        actor: &Actor,
        index: u32,
        rcu: &rcu::Guard,
    ) -> Outcome<u64> {
        self.ledger(rcu)?
            .generation_of(actor, index)
            .map_err(|refusal| self.explain(refusal, rcu))
    }

    pub(crate) fn adopt(
        &self,
        actor: &Actor,
        index: u32,
        generation: u64,
        rcu: &rcu::Guard,
    ) -> Outcome {
        self.ledger(rcu)?
            .adopt(actor, index, generation)
            .map_err(|refusal| self.explain(refusal, rcu))
    }

    /// Waits its turn for a block. `try_get` must not sleep; it asks anew each time who the caller
    /// is, since another thread may detach it meanwhile.
    pub(crate) fn get_wait(
        &self,
        timeout_ns: i64,
        try_get: impl Fn(&rcu::Guard) -> Outcome<Option<u32>>,
    ) -> Outcome<u32> {
        let deadline = if timeout_ns < 0 {
            i64::MAX
        } else {
            context::now_ns().saturating_add(timeout_ns)
        };
        let nap = if matches!(self.home, Home::Local { .. }) {
            i64::MAX
        } else {
            POLL_NS
        };
        let attempt = || match try_get(&rcu::read_lock()) {
            Ok(Some(index)) => ControlFlow::Break(Ok(index)),
            Ok(None) => ControlFlow::Continue(nap),
            Err(fail) if fail.is_contention() => ControlFlow::Continue(POLL_NS),
            Err(fail) => ControlFlow::Break(Err(fail)),
        };
        if self.waiters.is_empty() {
            if let ControlFlow::Break(outcome) = attempt() {
                return outcome;
            }
        }
        let with_ledger =
            |operation: &dyn Fn(&Ledger<'_>)| self.ledger(&rcu::read_lock()).map(operation);
        let announce = |any| _ = with_ledger(&|ledger| ledger.set_waiting(self.own_node(), any));
        self.waiters
            .wait(deadline, announce, attempt)
            .unwrap_or_else(|error| {
                if error == ETIMEDOUT {
                    with_ledger(&|ledger| ledger.count_failed_get())?;
                }
                Err(error.into())
            })
    }
}
