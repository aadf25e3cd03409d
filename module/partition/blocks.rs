// SPDX-License-Identifier: GPL-2.0

//! Get, return and hand-over. All of it can run in a hard interrupt.

use kernel::prelude::*;

use super::{found, Partition};
use crate::fail::{require, Fail, Outcome};
use crate::sys::rcu;
use crate::sys::trace::{self, Call};
use crate::uapi::ledger::{Actor, Holder, Ledger, Refusal};
use crate::uapi::status::{Cause, Status};
use crate::window::bar::HoldsBlock;

impl Partition {
    /// Acts for this node's kernel code.
    pub(crate) fn driver(&self) -> Actor {
        Actor::new(Holder::new(self.own_node(), Holder::DRIVER)).under(self.spec.options)
    }

    fn is_barred(&self, ledger: &Ledger<'_>, holds_block: HoldsBlock) -> bool {
        self.import().is_some_and(|it| {
            it.membership
                .update_bar(ledger.gate(), it.node, holds_block)
        })
    }

    /// Bars this node from the ledger while the home is out of reach.
    pub(crate) fn update_bar(&self, rcu: &rcu::Guard) {
        let _ = self.with_ledger(rcu, |ledger| Ok(self.is_barred(ledger, HoldsBlock::No)));
    }

    pub(crate) fn raise_bar(&self, rcu: &rcu::Guard) {
        let _ = self.with_ledger(rcu, |ledger| {
            Ok(ledger.gate().set_barred(self.own_node(), true))
        });
    }

    #[cold]
    #[inline(never)]
    pub(super) fn explain(
        &self,
        refusal: Refusal,
        ledger: &Ledger<'_>,
        holds_block: HoldsBlock,
    ) -> Fail {
        let is_closed = || {
            self.membership()
                .is_none_or(|membership| membership.is_sure(|| !ledger.gate().is_open()))
        };
        match refusal {
            Refusal::Closed if is_closed() => Status::ObjectDeleted.into(),
            Refusal::Closed | Refusal::Barred if self.is_barred(ledger, holds_block) => {
                Status::NodeNotReachable.into()
            }
            Refusal::Closed | Refusal::Barred | Refusal::Contended => EAGAIN.into(),
            Refusal::Empty => Status::NoMoreMemory.into(),
            Refusal::NotOut => Status::InvalidBlock.into(),
            Refusal::HandsFull => Status::NoMoreMemory.because(Cause::HandsFull).into(),
            Refusal::Unseated => Status::InvalidParameter.into(),
            Refusal::InUse => Status::PartitionInUse.into(),
        }
    }

    /// Takes care of a block that a get could not put back.
    #[cold]
    #[inline(never)]
    pub(super) fn put_off(&self, index: u32) {
        if let Some(import) = self.import() {
            import.put_off(index);
        }
    }

    /// The ledger for the quick calls, which serve no window and tell no tracepoint.
    #[inline(always)]
    pub(crate) fn local_ledger<'a>(&'a self, rcu: &'a rcu::Guard) -> Option<&'a Ledger<'a>> {
        (self.import().is_none() && !trace::is_on())
            .then(|| self.ledger.read(rcu))?
            .map(|it| it.get())
    }

    /// The commonest case of [`Self::ret`]. On `None`, take the general path.
    #[inline(always)]
    pub(crate) fn ret_quickly(&self, actor: &Actor, index: u32, rcu: &rcu::Guard) -> Option<()> {
        self.local_ledger(rcu)?.put(actor, None, index).ok()?;
        self.serve_waiters(1);
        Some(())
    }

    /// Takes a block, and returns its index.
    #[inline(always)]
    pub(crate) fn get(&self, actor: &Actor, rcu: &rcu::Guard) -> Outcome<u32> {
        let outcome = self.with_ledger(
            rcu,
            #[inline(always)]
            move |ledger| {
                ledger
                    .get(actor, None, move |index| self.put_off(index))
                    .or_else(move |refusal| self.get_after_all(actor, ledger, refusal))
            },
        );
        self.traced(Call::Get, found, outcome)
    }

    /// Ends a get that was refused. If that is to be the last word, the pollers need notice.
    #[cold]
    #[inline(never)]
    fn get_after_all(&self, actor: &Actor, ledger: &Ledger<'_>, refusal: Refusal) -> Outcome<u32> {
        let outcome = if refusal != Refusal::Contended && ledger.ask_for_notice(actor) {
            ledger.get(actor, None, |index| self.put_off(index))
        } else {
            Err(refusal)
        };
        outcome.map_err(|refusal| {
            if refusal == Refusal::Empty {
                ledger.count_failed_get();
            }
            self.explain(refusal, ledger, HoldsBlock::No)
        })
    }

    pub(crate) fn count_failed_get(&self) {
        // If this fails, the counter has gone with the ledger.
        let _ = self.with_ledger(&rcu::read_lock(), |ledger| {
            ledger.count_failed_get();
            Ok(())
        });
    }

    /// Like [`Self::get`], for callers to whom finding none is no failure.
    pub(crate) fn get_if_any(&self, actor: &Actor, rcu: &rcu::Guard) -> Outcome<Option<u32>> {
        self.with_ledger(rcu, |ledger| {
            match ledger.get(actor, None, |index| self.put_off(index)) {
                Ok(index) => self.traced(Call::Get, found, Ok(index)).map(Some),
                Err(Refusal::Empty) => Ok(None),
                Err(refusal) => Err(self.explain(refusal, ledger, HoldsBlock::No)),
            }
        })
    }

    /// Gets a block for each of `places`, and counts them. The caller has just got block `previous`.
    #[inline(always)]
    pub(crate) fn get_more<P>(
        &self,
        actor: &Actor,
        mut previous: u32,
        places: impl Iterator<Item = P>,
        put: impl Fn(P, u32),
        rcu: &rcu::Guard,
    ) -> usize {
        let outcome = self.with_ledger(
            rcu,
            #[inline(always)]
            move |ledger| {
                let mut got = 0;
                for place in places {
                    let Some(index) = ledger.get_after(actor, previous, |it| self.put_off(it))
                    else {
                        break;
                    };
                    let _ = self.traced(Call::Get, found, Ok(index));
                    put(place, index);
                    (previous, got) = (index, got + 1);
                }
                Ok(got)
            },
        );
        outcome.unwrap_or(0)
    }

    /// Returns blocks until one is refused, and adds those before it to `done`.
    #[inline(always)]
    pub(crate) fn ret_many(
        &self,
        actor: &Actor,
        mut indices: impl Iterator<Item = u32>,
        done: &mut u32,
        rcu: &rcu::Guard,
    ) -> Outcome {
        if trace::is_on() {
            return indices.try_for_each(|index| self.ret(actor, index, rcu).map(|()| *done += 1));
        }
        self.with_ledger(
            rcu,
            #[inline(always)]
            move |ledger| {
                let (returned, outcome) = ledger.put_many(actor, indices);
                *done += returned;
                self.serve_waiters(returned as usize);
                outcome.map_err(|refusal| self.explain(refusal, ledger, HoldsBlock::Yes))
            },
        )
    }

    #[inline(always)]
    pub(crate) fn ret(&self, actor: &Actor, index: u32, rcu: &rcu::Guard) -> Outcome {
        let outcome = self.with_ledger(
            rcu,
            #[inline(always)]
            move |ledger| {
                let outcome = ledger.put(actor, None, index);
                outcome.map_err(|refusal| self.explain(refusal, ledger, HoldsBlock::Yes))
            },
        );
        self.traced(Call::Return, |_| index, outcome)?;
        self.serve_waiters(1);
        Ok(())
    }

    /// Returns a block of `actor`'s that nobody would return later, whatever keeps others out.
    ///
    /// A silent home is no obstacle, since the ledger lies in the window.
    pub(crate) fn give_up(&self, actor: &Actor, index: u32, rcu: &rcu::Guard) -> Outcome {
        // An evictor ends the membership before it frees a block, so that does the bar's job.
        let is_own =
            |holder| holder == actor.holder() && self.membership().is_none_or(|it| it.is_current());
        let was_away = self.watch_for_outage();
        let outcome = self.with_ledger(rcu, |ledger| {
            require(ledger.put_own(index, is_own), Status::InvalidBlock)
        });
        match self.traced(Call::Return, |_| index, outcome) {
            Ok(()) => self.serve_waiters(1),
            Err(_) if self.is_alive() && was_away() => self.put_off(index),
            Err(fail) => return Err(fail),
        }
        Ok(())
    }

    pub(crate) fn generation_of(
        &self,
        actor: &Actor,
        index: u32,
        rcu: &rcu::Guard,
    ) -> Outcome<u64> {
        self.with_ledger(rcu, |ledger| {
            let outcome = ledger.generation_of(actor, index);
            outcome.map_err(|refusal| self.explain(refusal, ledger, HoldsBlock::Yes))
        })
    }

    pub(crate) fn renew(&self, actor: &Actor, index: u32, rcu: &rcu::Guard) -> Outcome {
        self.with_ledger(rcu, |ledger| {
            let outcome = ledger.renew(actor, index);
            outcome.map_err(|refusal| self.explain(refusal, ledger, HoldsBlock::Yes))
        })
    }

    pub(crate) fn adopt(
        &self,
        actor: &Actor,
        index: u32,
        generation: u64,
        rcu: &rcu::Guard,
    ) -> Outcome {
        self.with_ledger(rcu, |ledger| {
            let outcome = ledger.adopt(actor, index, generation);
            outcome.map_err(|refusal| self.explain(refusal, ledger, HoldsBlock::No))
        })
    }
}
