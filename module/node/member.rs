// SPDX-License-Identifier: GPL-2.0

//! The window's partitions as this node uses them.
//!
//! A partition is *imported* on its first use here: checked, copied, and leased until it is deleted.

use kernel::page::PAGE_SIZE;
use kernel::prelude::*;
use kernel::sync::{new_mutex, Arc, Mutex};

use crate::access::{Caller, Permissions, Right};
use crate::fail::{invalid, require, Outcome};
use crate::ident::Match;
use crate::partition::{Home, Partition};
use crate::request::{checked_name, Spec};
use crate::sys::rcu;
use crate::sys::sort::sort;
use crate::table::Table;
use crate::uapi::geometry::Geometry;
use crate::uapi::id::{IdParts, LOCAL_SLOTS, WINDOW_SLOTS};
use crate::uapi::name::Name;
use crate::uapi::status::{Cause, Status};
use crate::uapi::window::Descriptor;
use crate::window::lease::Lease;
use crate::window::seat::{Listed, Seat};

/// A partition that was created on this node since it joined.
#[derive(Clone, Copy)]
pub(super) struct Birth {
    pub(super) id: u64,
    pub(super) creator: Caller,
    pub(super) at: i64,
}

#[pin_data]
pub(crate) struct Member {
    pub(crate) seat: Arc<Seat>,
    imports: Table,
    /// Whether this node may still import. Its lock covers writes to `imports`.
    #[pin]
    importing: Mutex<bool>,
    /// Whether this node may still create. It is held throughout, so that leaving waits.
    #[pin]
    pub(super) creating: Mutex<bool>,
    /// By directory entry, for ident's preferences.
    #[pin]
    pub(super) births: Mutex<KVec<Option<Birth>>>,
}

pub(super) fn permissions_of(descriptor: &Descriptor) -> Permissions {
    Permissions {
        uid: descriptor.uid,
        gid: descriptor.gid,
        mode: descriptor.mode & 0o777,
    }
}

impl Member {
    pub(super) fn new(seat: Arc<Seat>) -> Result<Arc<Self>> {
        let init = try_pin_init!(Self {
            seat,
            imports: Table::new(LOCAL_SLOTS, WINDOW_SLOTS)?,
            importing <- new_mutex!(true),
            creating <- new_mutex!(true),
            births <- new_mutex!(KVec::from_elem(None, WINDOW_SLOTS, GFP_KERNEL)?),
        });
        Arc::pin_init(init, GFP_KERNEL)
    }

    /// Like [`Self::find`], but `None` where that would have to sleep.
    pub(super) fn find_imported<'a>(
        &'a self,
        id: u64,
        rcu: &'a rcu::Guard,
    ) -> Option<Outcome<&'a Arc<Partition>>> {
        self.imports
            .find(id, rcu)
            .map(Ok)
            .or_else(|| self.seat.look_up(id).err().map(Err))
    }

    pub(super) fn find(&self, id: u64) -> Outcome<Arc<Partition>> {
        let listed = self.seat.look_up(id)?;
        let imported = || self.imports.find(id, &rcu::read_lock()).cloned();
        if let Some(partition) = imported() {
            return Ok(partition);
        }
        let is_open = self.importing.lock();
        require(*is_open, Status::NodeNotReachable)?;
        imported().map_or_else(|| self.import(id, &listed), Ok)
    }

    /// Call it under `importing`.
    fn import(&self, id: u64, listed: &Listed) -> Outcome<Arc<Partition>> {
        let (seat, descriptor) = (&self.seat, &listed.descriptor);
        let area = descriptor.area_span();
        // Its creator may have smaller pages.
        require(
            (area.start | area.end) & (PAGE_SIZE as u64 - 1) == 0,
            invalid(Cause::Misaligned),
        )?;
        let spec = Spec {
            name: checked_name(&descriptor.name)?,
            options: descriptor.options,
            length: descriptor.length,
            geometry: Geometry::new(descriptor.length, descriptor.block_size)?,
            permissions: permissions_of(descriptor),
        };
        let area = seat.window.part(area, Lease::take(seat, listed)?)?;
        let ledger = seat.ledger_of(descriptor, Lease::take(seat, listed)?)?;
        let home = Home::Window {
            seat: seat.clone(),
            node: listed.state.node(),
        };
        let partition = Partition::new(id, spec, home, area, ledger)?;
        partition.update_bar(&rcu::read_lock());
        // Only a damaged directory gives away an entry that this node has a lease on.
        if let Some(previous) = self.imports.occupant(IdParts::of(id).slot) {
            previous.withdraw(false);
        }
        self.imports.insert(&partition)?;
        Ok(partition)
    }

    /// Lets go of an imported partition if the directory no longer has it.
    pub(crate) fn drop_if_deleted(&self, partition: &Partition) {
        let is_listed = self.seat.look_up(partition.id).is_ok();
        if !is_listed || !partition.is_alive() {
            partition.withdraw(!self.seat.is_current());
            let _importing = self.importing.lock();
            self.imports.remove(partition);
        }
    }

    /// Lets go of what other nodes have deleted, and of everything if this node has lost its seat.
    pub(super) fn tend(&self) {
        self.imports
            .all()
            .for_each(|partition| self.drop_if_deleted(&partition));
    }

    pub(super) fn update_bars(&self) {
        let rcu = rcu::read_lock();
        self.imports
            .all_under(&rcu)
            .for_each(|partition| _ = partition.update_bar(&rcu));
    }

    pub(super) fn holds_blocks(&self) -> bool {
        self.seat.is_current() && self.imports.all().any(|partition| partition.is_held_here())
    }

    /// Lets go of everything, for good.
    pub(super) fn close(&self) {
        *self.creating.lock() = false;
        let mut is_open = self.importing.lock();
        *is_open = false;
        for partition in self.imports.all() {
            partition.withdraw(true);
            self.imports.remove(&partition);
        }
    }

    /// Shows `consider` the partitions called `name` whose home `is_searched`.
    pub(crate) fn search(
        &self,
        caller: Caller,
        name: &Name,
        is_searched: impl Fn(u32) -> bool,
        mut consider: impl FnMut(Match),
    ) {
        let seat = &self.seat;
        let is_wanted = |it: &Listed| {
            Name::from_field(&it.descriptor.name) == Some(*name) && is_searched(it.state.node())
        };
        for Listed {
            index,
            state,
            descriptor,
        } in seat.all_listed().filter(is_wanted)
        {
            let id = seat.id_of(index, state);
            let birth = self
                .births
                .lock()
                .get(index)
                .copied()
                .flatten()
                .filter(|birth| birth.id == id);
            consider(Match {
                id,
                block_size: descriptor.block_size,
                is_readable: permissions_of(&descriptor).allow(caller, Right::Read),
                is_reachable: seat.can_reach(state.node()),
                is_own: birth.is_some_and(|birth| birth.creator == caller),
                is_local: state.node() == seat.node,
                created_at: (birth.map_or(0, |birth| birth.at), descriptor.sequence),
            });
        }
    }

    /// Adds the ids that `caller` may read, oldest first.
    pub(crate) fn list(&self, caller: Caller, ids: &mut KVVec<u64>) -> Outcome {
        let mut found = KVec::new();
        for Listed {
            index,
            state,
            descriptor,
        } in self.seat.all_listed()
        {
            if self.seat.is_current() && permissions_of(&descriptor).allow(caller, Right::Read) {
                found.push(
                    (descriptor.sequence, self.seat.id_of(index, state)),
                    GFP_KERNEL,
                )?;
            }
        }
        sort(&mut found);
        Ok(found
            .iter()
            .try_for_each(|&(_, id)| ids.push(id, GFP_KERNEL_ACCOUNT))?)
    }
}
