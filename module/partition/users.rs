// SPDX-License-Identifier: GPL-2.0

//! The processes that may hold a partition's blocks, and what happens when one goes.

use kernel::prelude::*;

use super::{Inner, Partition};
use crate::fail::{require, Outcome};
use crate::sys::{context, pid::ProcessId, rcu};
use crate::uapi::ledger::{Actor, Holder, Ledger, Orphans};
use crate::uapi::options::RECLAIM;
use crate::uapi::status::Status;

pub(super) struct User {
    pub(super) process: ProcessId,
    /// Whether the partition was deleted while this user held none of its blocks.
    held_none: bool,
}

/// By holder number. A number is free again only once the ledger has been swept of it.
pub(super) struct Users(KVVec<Option<User>>);

impl Users {
    pub(super) fn new() -> Self {
        Self(KVVec::new())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.iter().all(Option::is_none)
    }

    /// The place of a holder of `own_node`.
    pub(super) fn place_of(&mut self, holder: Holder, own_node: u32) -> Option<&mut Option<User>> {
        let index = holder.number().checked_sub(Holder::PROCESSES.start)?;
        self.0
            .get_mut(index as usize)
            .filter(|_| holder.node() == own_node)
    }

    /// Adds the current process, and returns its number.
    fn add(&mut self) -> Outcome<u32> {
        let index = self
            .0
            .iter()
            .position(Option::is_none)
            .unwrap_or(self.0.len());
        require(index < Holder::PROCESSES.len(), Status::NoMoreMemory)?;
        let user = Some(User {
            process: ProcessId::current(),
            held_none: false,
        });
        match self.0.get_mut(index) {
            Some(place) => *place = user,
            None => self.0.push(user, GFP_KERNEL_ACCOUNT)?,
        }
        Ok(Holder::PROCESSES.start + index as u32)
    }

    /// Notes, from a closed ledger, who can safely unmap the area.
    pub(super) fn note_who_holds_none(&mut self, ledger: &Ledger<'_>, own_node: u32) {
        self.0
            .iter_mut()
            .flatten()
            .for_each(|user| user.held_none = true);
        ledger.census(context::reschedule, |holder| {
            if let Some(Some(user)) = self.place_of(holder, own_node) {
                user.held_none = false;
            }
        });
    }
}

/// What becomes of a dead holder's blocks in a partition with these create options.
pub(crate) fn orphans_under(options: u32) -> Orphans {
    if options & RECLAIM != 0 {
        Orphans::Free
    } else {
        Orphans::Abandon
    }
}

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
                orphans_under(self.spec.options),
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
