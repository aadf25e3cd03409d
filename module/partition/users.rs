// SPDX-License-Identifier: GPL-2.0

//! The processes that may hold a partition's blocks.

use kernel::prelude::*;

use crate::fail::{require, Outcome};
use crate::sys::{context, pid::ProcessId};
use crate::uapi::ledger::{Holder, Ledger};
use crate::uapi::status::Status;

pub(super) struct User {
    pub(super) process: ProcessId,
    /// Whether the partition was deleted while this user held none of its blocks.
    pub(super) held_none: bool,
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
    pub(super) fn add(&mut self) -> Outcome<u32> {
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
