// SPDX-License-Identifier: GPL-2.0

//! Holders come and go, and what becomes of their blocks.

use core::sync::atomic::{AtomicBool, Ordering};

use kernel::prelude::*;
use kernel::sync::Arc;

use super::Partition;
use crate::fail::{require, Outcome};
use crate::sys::context;
use crate::uapi::ledger::{Actor, Holder, Orphans};
use crate::uapi::status::Status;

/// A process's number in a ledger. It ends on drop, unless it has been ended before.
pub(crate) struct Holding {
    partition: Arc<Partition>,
    pub(crate) actor: Actor,
    has_ended: AtomicBool,
}

impl Holding {
    /// Makes the current process a holder.
    pub(crate) fn new(partition: Arc<Partition>) -> Outcome<Arc<Self>> {
        let number = partition.with_living(|_, users| users.add())?;
        let actor = Actor::new(Holder::new(partition.own_node(), number));
        let has_ended = AtomicBool::new(false);
        Ok(Arc::new(
            Self {
                partition,
                actor,
                has_ended,
            },
            GFP_KERNEL_ACCOUNT,
        )?)
    }

    /// Reclaims or abandons its blocks, and keeps the number: a call may still be using that.
    pub(crate) fn give_up_blocks(&self) {
        // If this fails, the drop makes up for it.
        let _ = self.partition.sweep_after(self.actor.holder());
    }

    /// Ends a holder that can no longer take a block.
    ///
    /// Tells whether the partition had ended, and the holder held none of its blocks then.
    pub(crate) fn end(&self) -> bool {
        !self.has_ended.swap(true, Ordering::Relaxed)
            && self.partition.remove_user(self.actor.holder())
    }
}

impl Drop for Holding {
    fn drop(&mut self) {
        self.end();
    }
}

impl Partition {
    fn sweep(&self, is_gone: impl Fn(Holder) -> bool, orphans: Orphans) -> Outcome<u32> {
        let is_entitled = || self.seat().is_none_or(|seat| seat.is_current());
        let swept = self.with_whole_ledger(|ledger| {
            require(
                self.import().is_none_or(|it| it.catch_up(ledger)),
                Status::NodeNotReachable,
            )?;
            Ok(ledger.sweep(
                context::reschedule,
                |holder| is_gone(holder) && is_entitled(),
                orphans,
            ))
        });
        self.serve_waiters(usize::MAX);
        swept?
    }

    fn sweep_after(&self, gone: Holder) -> Outcome<u32> {
        self.sweep(|holder| holder == gone, Orphans::under(self.spec.options))
    }

    /// Frees the holder's number once the ledger has been swept of it. See [`Holding::end`].
    fn remove_user(&self, holder: Holder) -> bool {
        let is_swept = self.sweep_after(holder).is_ok();
        let mut inner = self.inner.lock();
        let waits_for = self.seat().filter(|_| !is_swept && inner.living.is_some());
        let Some(place) = inner.users.place_of(holder, self.own_node()) else {
            return false;
        };
        if let Some((seat, user)) = waits_for.zip(place.as_mut()) {
            user.is_unswept = true;
            seat.note_outage();
            return false;
        }
        place.take().is_some_and(|user| user.held_none)
    }

    /// Frees the abandoned blocks, and counts them.
    pub(crate) fn reclaim(&self) -> Outcome<u32> {
        self.sweep(|holder| holder == Holder::ABANDONED, Orphans::Free)
    }

    /// Makes the returns that had to wait for the window, if there are any.
    pub(crate) fn catch_up(&self) {
        let Some(import) = self
            .import()
            .filter(|it| it.has_overdue.swap(false, Ordering::SeqCst))
        else {
            return;
        };
        // If the window is away again, the repair after that does it.
        let _ = self.with_whole_ledger(|ledger| import.catch_up(ledger));
        self.serve_waiters(usize::MAX);
    }

    /// Makes up for the writes that were dropped or put off while the window was away.
    pub(crate) fn repair(&self) {
        // If it is away again, that is noted, and this runs again.
        let _ = self.sweep(|_| false, Orphans::Free);
        let next_unswept = |from| self.inner.lock().users.next_unswept(from);
        let mut from = 0;
        while let Some(number) = next_unswept(from) {
            self.remove_user(Holder::new(self.own_node(), number));
            from = number + 1;
        }
        self.announce_waiters();
    }

    /// Counts the blocks that `holder` has.
    pub(crate) fn held_by(&self, holder: Holder) -> Outcome<u32> {
        let mut count = 0;
        let note = |other: Holder| count += u32::from(other == holder);
        self.with_whole_ledger(|ledger| ledger.census(context::reschedule, note))?;
        Ok(count)
    }

    /// Whether a process or driver of this node holds a block.
    pub(crate) fn is_held_here(&self) -> Outcome<bool> {
        let mut is_held = false;
        let note = |holder: Holder| is_held |= holder.node() == self.own_node();
        match self.with_whole_ledger(|ledger| ledger.census(context::reschedule, note)) {
            Err(fail) if self.is_alive() => Err(fail),
            outcome => Ok(outcome.is_ok() && is_held),
        }
    }
}
