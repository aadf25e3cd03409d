// SPDX-License-Identifier: GPL-2.0

//! The partitions that a window lists.

use kernel::prelude::*;

use super::membership::Membership;
use crate::access::Permissions;
use crate::fail::{require, Fail, Outcome};
use crate::uapi::id::{node_bit, IdParts, LOCAL_SLOTS, WINDOW_SLOTS};
use crate::uapi::ioctl::{NODE_EVICTED, NODE_LEFT, NODE_REACHABLE, NODE_UNREACHABLE};
use crate::uapi::ledger::Gate;
use crate::uapi::status::{Cause, Status};
use crate::uapi::window::{Descriptor, Entry, Phase, Span, State};

/// A partition in the directory, copied out and found to fit the window.
pub(crate) struct Listed {
    pub(crate) index: usize,
    pub(crate) state: State,
    pub(crate) descriptor: Descriptor,
}

impl Membership {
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
        if self.is_sure(|| !Gate::is_open_in(header)) {
            entry.change(state, state.at(Phase::Vacant));
        }
        (entry.state() == state).then_some(Listed {
            index,
            state,
            descriptor,
        })
    }

    pub(crate) fn all_listed(&self) -> impl Iterator<Item = Listed> + '_ {
        let count = if self.is_readable() { WINDOW_SLOTS } else { 0 };
        (0..count).filter_map(|index| self.listed(index))
    }

    /// The partition with this id.
    pub(crate) fn look_up(&self, id: u64) -> Outcome<Listed> {
        let parts = IdParts::of(id);
        let index = parts.slot.wrapping_sub(LOCAL_SLOTS);
        require(parts.realm == self.realm, Status::InvalidId)?;
        let entry = self.entry(index)?;
        let find = || {
            self.check_current()?;
            require(
                parts.was_issued(entry.state().generation()),
                Status::InvalidId,
            )?;
            let listed = self
                .listed(index)
                .filter(|it| it.state.generation() == parts.generation);
            Ok(listed.ok_or(Status::ObjectDeleted)?)
        };
        // The window may have gone away in mid-look.
        find().or_else(|_: Fail| find())
    }

    /// Like [`Self::look_up`], with an owner, a group and a mode that belong together.
    pub(crate) fn look_up_twice(&self, id: u64) -> Outcome<Listed> {
        let mut last = self.look_up(id)?;
        for _ in 0..4 {
            let next = self.look_up(id)?;
            if next.descriptor == last.descriptor {
                return Ok(next);
            }
            last = next;
        }
        Err(EAGAIN.into())
    }

    /// Gives partition `id` the permissions that `change` makes of its own.
    pub(crate) fn change_permissions(
        &self,
        id: u64,
        change: impl FnOnce(Permissions) -> Outcome<Permissions>,
    ) -> Outcome {
        let (
            checkpoint,
            Listed {
                index,
                descriptor: old,
                ..
            },
        ) = (self.checkpoint()?, self.look_up_twice(id)?);
        let Permissions { uid, gid, mode } = change(Permissions::of(&old))?;
        // It would go on by those that it found at its first use.
        self.check_no_old_node()?;
        self.check_current()?;
        let is_changed = self.entry(index)?.change_permissions(
            self.node,
            &old,
            &Descriptor {
                uid,
                gid,
                mode,
                ..old
            },
        );
        self.check_steady_since(checkpoint)?;
        require(is_changed, Status::PartitionInUse.because(Cause::Contended))
    }

    /// The other nodes that have used partition `id`, as a mask.
    pub(crate) fn other_users_of(&self, id: u64) -> Outcome<u32> {
        Ok(self.entry(self.look_up(id)?.index)?.users() & !node_bit(self.node))
    }

    /// Whether ident can ask `node`.
    pub(crate) fn check_node(&self, node: u32) -> Outcome {
        require(self.is_readable(), Status::NodeNotReachable)?;
        match self.state_of(node) {
            NODE_REACHABLE => Ok(()),
            NODE_UNREACHABLE => Err(Status::NodeNotReachable.into()),
            NODE_LEFT | NODE_EVICTED if self.all_listed().any(|it| it.state.node() == node) => {
                Err(Status::NodeNotReachable.into())
            }
            _ => Err(Status::InvalidNode.into()),
        }
    }
}
