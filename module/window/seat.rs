// SPDX-License-Identifier: GPL-2.0

//! This node's place in the node table, and what it can see of the window from there.

use core::sync::atomic::{AtomicU64, Ordering};

use kernel::prelude::*;
use kernel::sync::{new_mutex, Arc, Mutex};

use super::format;
use crate::fail::{require, Outcome};
use crate::sys::{context, memory::device::Window};
use crate::uapi::id::{IdParts, LOCAL_SLOTS, MAX_NODES, WINDOW_SLOTS};
use crate::uapi::ioctl::{
    Nodes, NODE_ABSENT, NODE_EVICTED, NODE_LEFT, NODE_REACHABLE, NODE_UNREACHABLE,
};
use crate::uapi::ledger::Gate;
use crate::uapi::status::{Cause, Status};
use crate::uapi::window::{
    Descriptor, Entry, Label, Metadata, Phase, Presence, Span, Standing, State,
};

/// A partition in the directory, copied out and found to fit the window.
pub(crate) struct Listed {
    pub(crate) index: usize,
    pub(crate) state: State,
    pub(crate) descriptor: Descriptor,
}

#[pin_data]
pub(crate) struct Seat {
    pub(crate) node: u32,
    pub(crate) standing: Standing,
    pub(crate) realm: u32,
    pub(crate) timeout_ms: u32,
    pub(crate) window: Window,
    /// For each node that has timed out, one more than the beat at which it fell silent; else 0.
    pub(crate) silent_at: [AtomicU64; MAX_NODES as usize],
    /// The leases on each entry.
    #[pin]
    pub(super) leases: Mutex<[u16; WINDOW_SLOTS]>,
}

impl Seat {
    /// Becomes `node`, unless a living node is that already.
    pub(crate) fn take(
        window: Window,
        realm: u32,
        node: u32,
        timeout_ms: u32,
    ) -> Outcome<Arc<Self>> {
        let standing = Standing::new(Presence::Joined, context::random());
        let init = pin_init!(Self {
            node,
            standing,
            realm,
            timeout_ms,
            window,
            silent_at: [const { AtomicU64::new(0) }; MAX_NODES as usize],
            leases <- new_mutex!([0; WINDOW_SLOTS]),
        });
        let seat = Arc::pin_init(init, GFP_KERNEL)?;
        let record = seat.metadata().node(node).ok_or(Status::InvalidNode)?;
        let old = record.standing();
        let is_free = !format::any_alive(core::slice::from_ref(record), timeout_ms)?;
        require(
            is_free && record.change(old, standing),
            Status::InvalidNode.because(Cause::IdInUse),
        )?;
        record.beat.increment();
        Ok(seat)
    }

    pub(crate) fn give_up(&self) {
        if let Some(record) = self.metadata().node(self.node) {
            record.change(
                self.standing,
                Standing::new(Presence::Left, self.standing.0),
            );
        }
    }

    pub(crate) fn metadata(&self) -> &Metadata {
        self.window.metadata()
    }

    pub(crate) fn stands(&self, node: u32, standing: Standing) -> bool {
        self.metadata()
            .node(node)
            .is_some_and(|record| record.standing() == standing)
    }

    /// Whether this node has been neither evicted nor replaced, and the window not formatted.
    pub(crate) fn is_current(&self) -> bool {
        self.metadata().label.load() == Label::word(self.realm)
            && self.stands(self.node, self.standing)
    }

    pub(crate) fn check_current(&self) -> Outcome {
        require(
            self.is_current(),
            Status::NodeNotReachable.because(Cause::Evicted),
        )
    }

    /// One of the `NODE_` constants. A silent node is reachable from the moment that it speaks.
    fn state_of(&self, node: u32) -> u8 {
        let Some(record) = self.metadata().node(node) else {
            return NODE_ABSENT;
        };
        let silent_at = self
            .silent_at
            .get(node as usize - 1)
            .map_or(0, |it| it.load(Ordering::Relaxed));
        let is_silent = silent_at != 0 && silent_at == record.beat.load().wrapping_add(1);
        match record.standing().presence() {
            _ if node == self.node && !self.is_current() => NODE_EVICTED,
            Presence::Absent => NODE_ABSENT,
            Presence::Left => NODE_LEFT,
            Presence::Evicted => NODE_EVICTED,
            Presence::Joined if node != self.node && (is_silent || !self.is_current()) => {
                NODE_UNREACHABLE
            }
            Presence::Joined => NODE_REACHABLE,
        }
    }

    pub(crate) fn can_reach(&self, node: u32) -> bool {
        self.state_of(node) == NODE_REACHABLE
    }

    /// Whether ident can ask `node`.
    pub(crate) fn check_node(&self, node: u32) -> Outcome {
        match self.state_of(node) {
            NODE_REACHABLE => Ok(()),
            NODE_UNREACHABLE => Err(Status::NodeNotReachable.into()),
            NODE_LEFT | NODE_EVICTED if self.all_listed().any(|it| it.state.node() == node) => {
                Err(Status::NodeNotReachable.into())
            }
            _ => Err(Status::InvalidNode.into()),
        }
    }

    pub(crate) fn report(&self) -> Nodes {
        Nodes {
            window_start: self.window.start(),
            window_size: self.window.size(),
            node: self.node,
            timeout_ms: self.timeout_ms,
            states: core::array::from_fn(|index| self.state_of(index as u32 + 1)),
        }
    }

    pub(crate) fn entry(&self, index: usize) -> Outcome<&Entry> {
        Ok(self
            .metadata()
            .directory
            .get(index)
            .ok_or(Status::InvalidId)?)
    }

    pub(crate) fn id_of(&self, index: usize, state: State) -> u64 {
        IdParts {
            realm: self.realm,
            generation: state.generation(),
            slot: LOCAL_SLOTS + index,
        }
        .id()
    }

    /// The partition of entry `index`, if it has one.
    ///
    /// A delete closes the ledger and then vacates the entry. Whoever finds it half way finishes it.
    pub(crate) fn listed(&self, index: usize) -> Option<Listed> {
        let entry = self.entry(index).ok()?;
        let state = Some(entry.state()).filter(|state| state.phase() == Phase::Live)?;
        let descriptor = Some(entry.descriptor()).filter(|it| it.is_valid(self.window.size()))?;
        let header = self.window.words(Span::new(descriptor.ledger, 16));
        if !Gate::is_open_in(header) && self.is_current() {
            entry.change(state, state.at(Phase::Vacant));
        }
        (entry.state() == state).then_some(Listed {
            index,
            state,
            descriptor,
        })
    }

    pub(crate) fn all_listed(&self) -> impl Iterator<Item = Listed> + '_ {
        (0..WINDOW_SLOTS).filter_map(|index| self.listed(index))
    }

    /// The partition with this id.
    pub(crate) fn look_up(&self, id: u64) -> Outcome<Listed> {
        let parts = IdParts::of(id);
        let index = parts.slot.wrapping_sub(LOCAL_SLOTS);
        require(parts.realm == self.realm, Status::InvalidId)?;
        let entry = self.entry(index)?;
        self.check_current()?;
        require(
            parts.was_issued(entry.state().generation()),
            Status::InvalidId,
        )?;
        Ok(self
            .listed(index)
            .filter(|it| it.state.generation() == parts.generation)
            .ok_or(Status::ObjectDeleted)?)
    }
}
