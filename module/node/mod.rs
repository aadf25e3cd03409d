// SPDX-License-Identifier: GPL-2.0

//! This node's membership of a window: joining, leaving and evicting.

mod create;
mod heartbeat;
mod housekeeping;
mod member;

use core::sync::atomic::{AtomicU32, Ordering};

use kernel::prelude::*;
use kernel::sync::{new_mutex, Arc, Mutex, MutexGuard};

use crate::fail::{require, Fail, Outcome};
use crate::partition::Partition;
use crate::sys::periodic::Periodic;
use crate::sys::rcu::{self, Rcu, RcuBox};
use crate::sys::time::{self, Delta};
use crate::sys::{bus::Device, topology::Topology};
use crate::sys::{context, memory::region::Claim};
use crate::uapi::id::{IdParts, MAX_NODES};
use crate::uapi::ioctl::{Nodes, NODE_ABSENT, NODE_EVICTED};
use crate::uapi::status::{Cause, Status};
use crate::uapi::window::{Presence, Standing};
use crate::window::format::{self, Place};
use crate::window::membership::Membership;
use crate::window::pace::{await_stop, DEFAULT_TIMEOUT, LONGEST_TIMEOUT, SETTLE};
use heartbeat::Heartbeat;
use housekeeping::Housekeeping;
use member::Member;

enum State {
    Joined(Arc<Member>),
    /// It has lost its window without leaving, and has not joined again.
    Stranded(Nodes),
}

/// What runs, and what is claimed, while this node is in a window.
struct Active {
    housekeeping: Periodic<Housekeeping>,
    heartbeat: Periodic<Heartbeat>,
    member: Arc<Member>,
    /// Made beforehand, since the removal of a device cannot fail.
    stranded: RcuBox<State>,
    claim: Claim,
}

#[pin_data]
pub(crate) struct Node {
    /// Empty before it joins, and once it has left.
    state: Rcu<State>,
    /// The realm of the window that was joined last, whose ids stay known as out of reach.
    last_realm: AtomicU32,
    /// The `SCHED_FIFO` priority of its threads.
    priority: u32,
    #[pin]
    active: Mutex<Option<Active>>,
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
    pub(crate) fn new(priority: u32) -> impl PinInit<Self> {
        pin_init!(Self {
            state: Rcu::empty(),
            last_realm: AtomicU32::new(0),
            priority,
            active <- new_mutex!(None),
        })
    }

    /// `None` if this node is in no window, and a failure if it has lost the one that it was in.
    pub(crate) fn member_unless_stranded(&self) -> Outcome<Option<Arc<Member>>> {
        match self.state.read(&rcu::read_lock()) {
            None => Ok(None),
            Some(State::Joined(member)) => Ok(Some(member.clone())),
            Some(State::Stranded(_)) => {
                Err(Status::NodeNotReachable.because(Cause::Evicted).into())
            }
        }
    }

    pub(crate) fn member(&self) -> Option<Arc<Member>> {
        self.member_unless_stranded().ok()?
    }

    pub(crate) fn report(&self) -> Option<Nodes> {
        self.state.read(&rcu::read_lock()).map(|state| match state {
            State::Joined(member) => member.membership.report(),
            State::Stranded(last) => *last,
        })
    }

    /// This node's id, unless it is in no window.
    pub(crate) fn id(&self) -> Option<u32> {
        self.state.read(&rcu::read_lock()).map(|state| match state {
            State::Joined(member) => member.membership.node,
            State::Stranded(last) => last.node,
        })
    }

    /// Whether ident can ask `node`, or with `None` the other nodes.
    pub(crate) fn check_askable(&self, node: Option<u32>) -> Outcome {
        match (self.member_unless_stranded()?, node) {
            (Some(member), Some(node)) => member.membership.check_node(node),
            (Some(member), None) => {
                require(member.membership.is_readable(), Status::NodeNotReachable)
            }
            (None, Some(_)) => Err(Status::InvalidNode.into()),
            (None, None) => Ok(()),
        }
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
        match self.state.read(rcu) {
            Some(State::Joined(member)) => member.find_imported(id, rcu),
            _ => Some(Err(self.stranger(id))),
        }
    }

    /// Locks the membership, which must be none or a lost one, and claims a window.
    fn claim(
        &self,
        topology: &Topology,
        place: Place,
    ) -> Outcome<(MutexGuard<'_, Option<Active>>, Claim)> {
        let devices = topology.lock();
        let mut active = self.active.lock();
        // Asking whether it is current is what finds out that it is lost.
        let is_joined = |membership: &Membership| membership.is_current() || !membership.is_lost();
        require(
            !active
                .as_ref()
                .is_some_and(|it| is_joined(&it.member.membership)),
            Status::PartitionInUse.because(Cause::AlreadyJoined),
        )?;
        self.end(&mut active);
        Ok((active, place.claim(&devices)?))
    }

    pub(crate) fn join(
        &self,
        topology: &Topology,
        place: Place,
        node: u32,
        timeout_ms: u32,
    ) -> Outcome {
        check_id(node)?;
        let timeout = match timeout_ms {
            0 => DEFAULT_TIMEOUT,
            _ => Delta::from_millis(timeout_ms.into()),
        };
        require(
            (SETTLE..=LONGEST_TIMEOUT).contains(&timeout),
            Status::InvalidParameter,
        )?;
        let (mut active, claim) = self.claim(topology, place)?;
        let window = format::map(&claim)?;
        let realm = format::open(&window)?;
        let membership = Membership::take(window, realm, node, timeout)?;

        let member = Member::new(membership.clone())?;
        let joined = RcuBox::new(State::Joined(member.clone()))?;
        let states = core::array::from_fn(|index| {
            if index as u32 + 1 == node {
                NODE_EVICTED
            } else {
                NODE_ABSENT
            }
        });
        let stranded = RcuBox::new(State::Stranded(Nodes {
            states,
            ..membership.report()
        }))?;
        let heartbeat = Periodic::spawn(Heartbeat::new(member.clone())?, self.priority)?;
        membership.recover(node, membership.standing)?;
        let housekeeping = Periodic::spawn(
            Housekeeping::new(member.clone(), membership.checkpoint()?),
            self.priority,
        )?;
        *active = Some(Active {
            housekeeping,
            heartbeat,
            member,
            stranded,
            claim,
        });
        self.last_realm.store(realm, Ordering::Relaxed);
        self.state.set(Some(joined));
        Ok(())
    }

    pub(crate) fn leave(&self, forced: bool) -> Outcome {
        let mut active = self.active.lock();
        require(!self.state.is_empty(), not_joined())?;
        if let Some(Active { member, .. }) = active.as_ref().filter(|_| !forced) {
            // A node that has lost its membership holds nothing.
            member
                .leave_if_unused()
                .or_else(|fail| require(member.membership.is_lost(), fail))?;
        }
        self.end(&mut active);
        self.state.set(None);
        Ok(())
    }

    pub(crate) fn shut_down(&self) {
        // It fails only if this node has not joined.
        let _ = self.leave(true);
    }

    pub(crate) fn device_removed(&self, device: &Device) {
        let mut active = self.active.lock();
        if active.as_ref().is_some_and(|it| it.claim.is_on(device)) {
            self.end(&mut active);
        }
    }

    /// Takes the window from every process, gives up this node's blocks, and says so to the others.
    fn end(&self, active: &mut Option<Active>) {
        let Some(Active {
            housekeeping,
            heartbeat,
            member,
            stranded,
            claim,
        }) = active.take()
        else {
            return;
        };
        let was_held = member.membership.checkpoint().is_ok();
        member.membership.lose();
        self.state.set(Some(stranded));
        member.withdraw_all();
        drop(housekeeping);
        while !member.try_stop() {
            time::sleep(Delta::from_millis(1));
        }
        drop(heartbeat);
        member.membership.detach();
        drop(member);
        // The others raise their bars meanwhile. As a rule a grace period ends too, after which the
        // window is unmapped, so that its next user can have another cache mode.
        if was_held {
            time::sleep(SETTLE);
        }
        drop(claim);
    }

    pub(crate) fn evict(&self, node: u32) -> Outcome {
        check_id(node)?;
        let _active = self.active.lock();
        let member = self.member_unless_stranded()?.ok_or_else(not_joined)?;
        let membership = &member.membership;
        membership.check_current()?;
        require(
            node != membership.node,
            Status::InvalidNode.because(Cause::EvictSelf),
        )?;
        let record = membership
            .metadata()
            .node(node)
            .ok_or(Status::InvalidNode)?;
        let (old, evicted) = (
            record.standing(),
            Standing::new(Presence::Evicted, context::random()),
        );
        require(old.presence() != Presence::Absent, Status::InvalidNode)?;
        // One that was heard lately may only be late, so it takes longer to pass for stopped.
        let quiet = if membership.can_reach(node) {
            membership.timeout.min(DEFAULT_TIMEOUT)
        } else {
            SETTLE
        };
        let checkpoint = membership.checkpoint()?;
        let contended = Status::PartitionInUse.because(Cause::Contended);
        require(record.change(old, evicted), contended)?;
        let is_evicted = || record.standing().presence() == Presence::Evicted;
        // If it has joined again meanwhile, it has stopped too.
        let has_stopped = || record.stopped.load() == old.0 || !is_evicted();
        await_stop(core::slice::from_ref(record), quiet, has_stopped)?;
        membership.check_steady_since(checkpoint)?;
        let _writing = member.writing.lock();
        membership.check_current()?;
        membership.recover(node, evicted)?;
        // Another evictor that has taken over may not have swept yet.
        require(record.standing() == evicted || !is_evicted(), contended)
    }

    pub(crate) fn format(&self, topology: &Topology, place: Place, forced: bool) -> Outcome {
        let (_active, claim) = self.claim(topology, place)?;
        format::overwrite(&format::map(&claim)?, forced)
    }
}
