// SPDX-License-Identifier: GPL-2.0

//! Holders come and go, and what becomes of their blocks.

use super::{Inner, Partition};
use crate::fail::Outcome;
use crate::sys::{context, rcu};
use crate::uapi::ledger::{Actor, Holder, Orphans};

impl Partition {
    /// Makes the current process a holder.
    pub(crate) fn add_user(&self) -> Outcome<Actor> {
        self.with_living(|_, users| Ok(Actor::new(Holder::new(self.own_node(), users.add()?))))
    }

    /// Ends a holder that can no longer call, reclaiming or abandoning its blocks.
    ///
    /// Tells whether the partition had been deleted, and the holder held none of its blocks then.
    pub(crate) fn remove_user(&self, holder: Holder) -> bool {
        let Inner { living, users } = &mut *self.inner.lock();
        if let Some(living) = living {
            let is_gone = |other| other == holder && self.is_entitled();
            living.ledger.get().sweep(
                context::reschedule,
                is_gone,
                Orphans::under(self.spec.options),
            );
            self.wake(&rcu::read_lock());
        }
        users
            .place_of(holder, self.own_node())
            .and_then(Option::take)
            .is_some_and(|user| user.held_none)
    }

    /// Frees the abandoned blocks, and counts them.
    pub(crate) fn reclaim(&self) -> Outcome<u32> {
        self.with_living(|living, _| {
            let is_abandoned = |holder| holder == Holder::ABANDONED && self.is_entitled();
            let freed = living
                .ledger
                .get()
                .sweep(context::reschedule, is_abandoned, Orphans::Free);
            self.wake(&rcu::read_lock());
            Ok(freed)
        })
    }

    /// Whether a process or driver of this node holds a block.
    pub(crate) fn is_held_here(&self) -> bool {
        let mut is_held = false;
        let note = |holder: Holder| is_held |= holder.node() == self.own_node();
        self.with_living(|living, _| Ok(living.ledger.get().census(context::reschedule, note)))
            .is_ok()
            && is_held
    }
}
