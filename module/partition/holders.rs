// SPDX-License-Identifier: GPL-2.0

//! Holders come and go, and what becomes of their blocks.

use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use kernel::prelude::*;
use kernel::sync::Arc;

use super::Partition;
use crate::fail::{require, Outcome};
use crate::sys::{context, trace};
use crate::uapi::ledger::{Actor, Holder, Orphans};
use crate::uapi::options::DIRECT;
use crate::uapi::status::Status;

/// A process's number in a ledger. The process's part in it ends on drop, unless it has before.
pub(crate) struct Holding {
    partition: Arc<Partition>,
    pub(crate) actor: Actor,
    has_ended: AtomicBool,
    /// One for the process until it has ended, and one for each [`HolderRef`]. The last one sweeps.
    keepers: AtomicUsize,
    /// The `HolderRef`s alone.
    references: AtomicUsize,
    /// Whether its process has gone, although its file is still open.
    is_disowned: AtomicBool,
    /// Whether its blocks are abandoned in the end, even under `RECLAIM`.
    abandons: AtomicBool,
}

impl Holding {
    /// Makes the current process a holder.
    pub(crate) fn new(partition: Arc<Partition>) -> Outcome<Arc<Self>> {
        let number = partition.with_living(|_, users| users.add())?;
        let this = Self {
            actor: Actor::new(Holder::new(partition.own_node(), number))
                .under(partition.spec.options),
            partition,
            has_ended: AtomicBool::new(false),
            keepers: AtomicUsize::new(1),
            references: AtomicUsize::new(0),
            is_disowned: AtomicBool::new(false),
            abandons: AtomicBool::new(false),
        };
        Ok(Arc::new(this, GFP_KERNEL_ACCOUNT)?)
    }

    pub(crate) fn partition(&self) -> &Arc<Partition> {
        &self.partition
    }

    pub(crate) fn set_abandons(&self, abandons: bool) {
        self.abandons.store(abandons, Ordering::Relaxed);
    }

    fn orphans(&self) -> Orphans {
        if self.abandons.load(Ordering::Relaxed) {
            Orphans::Abandon
        } else {
            Orphans::under(self.partition.spec.options)
        }
    }

    /// If the partition has ended, the digest of the blocks that the holder had then: 0 for none.
    pub(crate) fn held_at_end(&self) -> Option<u64> {
        let mut inner = self.partition.inner.lock();
        let user = inner
            .users
            .get(self.actor.holder(), self.partition.own_node());
        user?.held
    }

    /// Whether it is known to hold no block, or to have held none when the partition ended.
    pub(crate) fn holds_none(&self) -> bool {
        self.partition.held_by(self.actor.holder()) == Ok(0) || self.held_at_end() == Some(0)
    }

    /// Reclaims or abandons its blocks, and keeps the number: a call may still be using that.
    pub(crate) fn give_up_blocks(&self) {
        if self.keepers.load(Ordering::Acquire) == 1 {
            // If this fails, the drop makes up for it.
            let _ = self
                .partition
                .sweep_after(self.actor.holder(), self.orphans());
        }
    }

    /// Has its blocks given up as soon as no device may use them. The number stays, as calls may come.
    pub(crate) fn disown(this: &Arc<Self>) {
        if let Ok(_until_drop) = HolderRef::new(this) {
            this.is_disowned.store(true, Ordering::Relaxed);
        }
    }

    /// Once, however often its death is noticed.
    pub(crate) fn trace_death(&self) {
        let is_known =
            self.has_ended.load(Ordering::Relaxed) || self.is_disowned.load(Ordering::Relaxed);
        if trace::is_on() && !is_known {
            let users = &mut self.partition.inner.lock().users;
            let user = users.get(self.actor.holder(), self.partition.own_node());
            user.inspect(|it| trace::death(self.partition.id, &it.process));
        }
    }

    /// Ends the part of a process that can no longer take a block.
    pub(crate) fn end(&self) {
        if !self.has_ended.swap(true, Ordering::Relaxed) && !self.let_go() {
            self.partition.mend();
        }
    }

    /// Tells whether that was the last keeper.
    fn let_go(&self) -> bool {
        let is_last = self.keepers.fetch_sub(1, Ordering::AcqRel) == 1;
        if is_last {
            self.partition
                .remove_user(self.actor.holder(), self.orphans());
        }
        is_last
    }
}

/// Keeps a holder's blocks its own, past the end of its process, for a device that may use them.
pub(crate) struct HolderRef(Arc<Holding>);

impl HolderRef {
    pub(crate) fn new(holding: &Arc<Holding>) -> Outcome<Self> {
        let unless_swept = |keepers: usize| (keepers != 0).then(|| keepers.saturating_add(1));
        let kept = holding
            .keepers
            .fetch_update(Ordering::AcqRel, Ordering::Acquire, unless_swept);
        require(kept.is_ok(), Status::InvalidParameter)?;
        holding.references.fetch_add(1, Ordering::AcqRel);
        Ok(Self(holding.clone()))
    }

    pub(crate) fn holding(&self) -> &Holding {
        &self.0
    }
}

impl Drop for HolderRef {
    fn drop(&mut self) {
        let holding = &self.0;
        let is_last = holding.references.fetch_sub(1, Ordering::AcqRel) == 1;
        // Still as a keeper, so that the number is not given out meanwhile.
        if is_last && holding.is_disowned.load(Ordering::Relaxed) {
            let _ = holding
                .partition
                .sweep_after(holding.actor.holder(), holding.orphans());
        }
        holding.let_go();
    }
}

impl Drop for Holding {
    fn drop(&mut self) {
        self.end();
    }
}

impl Partition {
    /// With `has_left`, no call of the holders that are gone can still be running in the kernel.
    fn sweep(
        &self,
        is_gone: impl Fn(Holder) -> bool,
        orphans: Orphans,
        has_left: bool,
    ) -> Outcome<u32> {
        let is_entitled = || {
            self.membership()
                .is_none_or(|membership| membership.is_current())
        };
        let is_gone = |holder| is_gone(holder) && is_entitled();
        let swept = self.with_all_parts(|owned| {
            require(
                self.import().is_none_or(|it| it.catch_up(owned.get())),
                Status::NodeNotReachable,
            )?;
            if let Some(readers) = owned.readers() {
                // No death stops a publish in the kernel, but an outage of the window does.
                let is_orphan = |holder| (has_left || self.spec.has(DIRECT)) && is_gone(holder);
                readers.mend(context::reschedule, is_orphan);
            }
            Ok(owned.get().sweep(context::reschedule, is_gone, orphans))
        });
        self.serve_waiters(usize::MAX);
        self.look_for_readers();
        swept?.inspect(|&blocks| trace::sweep(self.id, blocks, orphans))
    }

    fn sweep_after(&self, gone: Holder, orphans: Orphans) -> Outcome<u32> {
        self.sweep(|holder| holder == gone, orphans, false)
    }

    /// Shows gets the blocks that have been freed and not announced, as by a thread that was killed.
    pub(super) fn mend(&self) {
        // If the window is away, that is noted, and `repair` does it.
        let _ = self.sweep(|_| false, Orphans::Free, false);
    }

    /// Frees the holder's number once the ledger has been swept of it.
    fn remove_user(&self, holder: Holder, orphans: Orphans) {
        let is_swept = self.sweep(|it| it == holder, orphans, true).is_ok();
        let mut inner = self.inner.lock();
        let waits_for = self
            .membership()
            .filter(|_| !is_swept && inner.living.is_some());
        let Some(place) = inner.users.place_of(holder, self.own_node()) else {
            return;
        };
        match waits_for.zip(place.as_mut()) {
            Some((membership, user)) => {
                user.unswept = Some(orphans);
                membership.note_outage();
            }
            None => *place = None,
        }
    }

    /// Frees the abandoned blocks, and counts them.
    pub(crate) fn reclaim(&self) -> Outcome<u32> {
        self.sweep(|holder| holder == Holder::ABANDONED, Orphans::Free, false)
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
        self.mend();
        if self.spec.readers != 0 {
            let _ending = self.ending.lock();
            self.vacate_seats();
            self.own_readers().for_each(|reader| reader.repair());
        }
        let next_unswept = |from| self.inner.lock().users.next_unswept(from);
        let mut from = 0;
        while let Some((number, orphans)) = next_unswept(from) {
            self.remove_user(Holder::new(self.own_node(), number), orphans);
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

    /// Whether a process or driver of this node holds a block, or is a reader.
    pub(crate) fn is_held_here(&self) -> Outcome<bool> {
        let mut is_held = self.is_read_here();
        let note = |holder: Holder| is_held |= holder.node() == self.own_node();
        match self.with_whole_ledger(|ledger| ledger.census(context::reschedule, note)) {
            Err(fail) if self.is_alive() => Err(fail),
            outcome => Ok(outcome.is_ok() && is_held),
        }
    }
}
