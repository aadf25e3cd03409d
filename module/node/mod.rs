// SPDX-License-Identifier: GPL-2.0

//! This node's membership of a window: joining, leaving and evicting.

mod create;
mod member;
mod pulse;

use core::sync::atomic::{AtomicU32, Ordering};

use kernel::prelude::*;
use kernel::sync::{new_mutex, Arc, Mutex, MutexGuard};

use crate::fail::{require, Fail, Outcome};
use crate::partition::Partition;
use crate::sys::pci::{DeviceKey, Topology};
use crate::sys::periodic::Periodic;
use crate::sys::rcu::{self, Rcu, RcuBox};
use crate::sys::{context, memory::region::Claim};
use crate::uapi::id::{IdParts, MAX_NODES};
use crate::uapi::status::{Cause, Status};
use crate::uapi::window::{Presence, Standing};
use crate::window::format::{self, Place};
use crate::window::pace::{DEFAULT_TIMEOUT_MS, LONGEST_TIMEOUT_MS, SETTLE_MS, TICK_MS};
use crate::window::seat::Seat;
use member::Member;

/// The fields are dropped in this order.
struct Membership {
    /// Lets go of partitions that were deleted or lost. It takes locks, so it is not the pulse.
    _tender: Periodic,
    _pulse: Periodic,
    member: Arc<Member>,
    claim: Claim,
}

#[pin_data]
pub(crate) struct Node {
    member: Rcu<Arc<Member>>,
    /// The realm of the window that was joined last, whose ids stay known as out of reach.
    last_realm: AtomicU32,
    #[pin]
    membership: Mutex<Option<Membership>>,
}

fn not_joined() -> Fail {
    Status::InvalidNode.because(Cause::NotJoined).into()
}

fn check_id(node: u32) -> Outcome {
    require(
        (1..=MAX_NODES).contains(&node),
        Status::InvalidNode.because(Cause::NodeRange),
    )
}

impl Node {
    pub(crate) fn new() -> impl PinInit<Self> {
        pin_init!(Self { member: Rcu::empty(), last_realm: AtomicU32::new(0), membership <- new_mutex!(None) })
    }

    pub(crate) fn member(&self) -> Option<Arc<Member>> {
        self.member.cloned()
    }

    /// The error for an id from a window, while this node is in none.
    fn stranger(&self, id: u64) -> Fail {
        let was_joined = IdParts::of(id).realm == self.last_realm.load(Ordering::Relaxed);
        if was_joined {
            Status::NodeNotReachable
        } else {
            Status::InvalidId
        }
        .into()
    }

    pub(crate) fn find(&self, id: u64) -> Outcome<Arc<Partition>> {
        self.member().ok_or_else(|| self.stranger(id))?.find(id)
    }

    /// Like [`Self::find`], but `None` where that would have to sleep.
    pub(crate) fn find_imported<'a>(
        &'a self,
        id: u64,
        rcu: &'a rcu::Guard,
    ) -> Option<Outcome<&'a Arc<Partition>>> {
        match self.member.read(rcu) {
            Some(member) => member.find_imported(id, rcu),
            None => Some(Err(self.stranger(id))),
        }
    }

    /// Locks the membership, which must be none or a lost one, and claims a window.
    fn claim(&self, place: Place) -> Outcome<(MutexGuard<'_, Option<Membership>>, Claim)> {
        let topology = Topology::lock();
        let mut membership = self.membership.lock();
        let is_joined = membership
            .as_ref()
            .is_some_and(|it| it.member.seat.is_current());
        require(
            !is_joined,
            Status::PartitionInUse.because(Cause::AlreadyJoined),
        )?;
        self.end(&mut membership);
        Ok((membership, place.claim(&topology)?))
    }

    pub(crate) fn join(&self, place: Place, node: u32, timeout_ms: u32) -> Outcome {
        check_id(node)?;
        let timeout_ms = if timeout_ms == 0 {
            DEFAULT_TIMEOUT_MS
        } else {
            timeout_ms
        };
        require(
            (SETTLE_MS..=LONGEST_TIMEOUT_MS).contains(&timeout_ms),
            Status::InvalidParameter,
        )?;
        let (mut membership, claim) = self.claim(place)?;
        let window = format::map(&claim)?;
        let realm = format::open(&window)?;
        let seat = Seat::take(window, realm, node, timeout_ms)?;

        let member = Member::new(seat.clone())?;
        let published = RcuBox::new(member.clone())?;
        let _pulse = Periodic::spawn(c"rtpart-pulse", TICK_MS, pulse::ticker(member.clone()))?;
        // An ordinary task that hogs the processors must not make this node look dead.
        _pulse.make_real_time();
        seat.recover(node, seat.standing)?;
        let tended = member.clone();
        let _tender = Periodic::spawn(c"rtpart-tend", TICK_MS, move || tended.tend())?;
        *membership = Some(Membership {
            _tender,
            _pulse,
            member,
            claim,
        });
        self.last_realm.store(realm, Ordering::Relaxed);
        self.member.set(Some(published));
        Ok(())
    }

    pub(crate) fn leave(&self, forced: bool) -> Outcome {
        let mut membership = self.membership.lock();
        let member = &membership.as_ref().ok_or_else(not_joined)?.member;
        require(forced || !member.holds_blocks(), Status::PartitionInUse)?;
        self.end(&mut membership);
        Ok(())
    }

    pub(crate) fn shut_down(&self) {
        self.end(&mut self.membership.lock());
    }

    pub(crate) fn device_removed(&self, device: DeviceKey) {
        let mut membership = self.membership.lock();
        if membership.as_ref().is_some_and(|it| it.claim.is_on(device)) {
            self.end(&mut membership);
        }
    }

    /// Takes the window from every process, gives up this node's blocks, and says so to the others.
    fn end(&self, membership: &mut Option<Membership>) {
        let Some(ending) = membership.take() else {
            return;
        };
        self.member.set(None);
        ending.member.close();
        rcu::synchronize();
        let seat = ending.member.seat.clone();
        // Without memory for it, the next join or an eviction does the same.
        if seat.is_current() && seat.recover(seat.node, seat.standing).is_ok() {
            seat.give_up();
            context::sleep_ms(SETTLE_MS);
        }
        drop((ending, seat));
        // The window's next user may want another cache mode.
        rcu::flush();
    }

    pub(crate) fn evict(&self, node: u32) -> Outcome {
        check_id(node)?;
        let membership = self.membership.lock();
        let seat = &membership.as_ref().ok_or_else(not_joined)?.member.seat;
        seat.check_current()?;
        require(
            node != seat.node,
            Status::InvalidNode.because(Cause::EvictSelf),
        )?;
        let record = seat.metadata().node(node).ok_or(Status::InvalidNode)?;
        let (old, evicted) = (
            record.standing(),
            Standing::new(Presence::Evicted, context::random()),
        );
        require(old.presence() != Presence::Absent, Status::InvalidNode)?;
        require(
            record.change(old, evicted),
            Status::PartitionInUse.because(Cause::Contended),
        )?;
        // If it is running after all, it finds out and unmaps before its space is given away.
        context::sleep_ms(SETTLE_MS);
        seat.recover(node, evicted)
    }

    pub(crate) fn format(&self, place: Place, forced: bool) -> Outcome {
        let (_membership, claim) = self.claim(place)?;
        format::overwrite(&format::map(&claim)?, forced)
    }
}
