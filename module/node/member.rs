// SPDX-License-Identifier: GPL-2.0

//! The window's partitions as this node uses them.
//!
//! A partition is *imported* on its first use here: checked, copied, and leased until it is deleted.

use core::sync::atomic::{AtomicBool, Ordering};

use kernel::page::PAGE_SIZE;
use kernel::prelude::*;
use kernel::sync::{new_mutex, Arc, Mutex};

use crate::access::{Caller, Permissions, Right};
use crate::fail::{invalid, require, Fail, Outcome};
use crate::ident::Match;
use crate::partition::{End, Ground, Home, Import, Partition};
use crate::request::Spec;
use crate::sys::rcu;
use crate::sys::sort::sort;
use crate::table::Table;
use crate::uapi::geometry::Geometry;
use crate::uapi::id::{IdParts, LOCAL_SLOTS, WINDOW_SLOTS};
use crate::uapi::name::Name;
use crate::uapi::request::checked_name;
use crate::uapi::status::{Cause, Status};
use crate::window::directory::Listed;
use crate::window::lease::Lease;
use crate::window::membership::Membership;

/// A partition that was created on this node since it joined.
#[derive(Clone, Copy)]
pub(super) struct Birth {
    pub(super) id: u64,
    pub(super) creator: Caller,
    pub(super) at: u64,
    /// Whose limits it counts against, if not its owner's.
    pub(super) payer: Option<u32>,
}

#[pin_data]
pub(crate) struct Member {
    pub(crate) membership: Arc<Membership>,
    pub(super) imports: Table,
    /// Whether the membership is lost, and nothing here writes to the window any more.
    has_stopped: AtomicBool,
    /// Covers writes to `imports`. Nothing is imported under it once the membership is lost.
    #[pin]
    importing: Mutex<()>,
    /// Held through a create or an eviction's sweep, so that stopping waits. None begins once the
    /// membership is lost.
    #[pin]
    pub(super) writing: Mutex<()>,
    /// By directory entry, for ident's preferences and the users' limits.
    #[pin]
    pub(super) births: Mutex<KVec<Option<Birth>>>,
}

impl Member {
    pub(super) fn new(membership: Arc<Membership>) -> Result<Arc<Self>> {
        let init = try_pin_init!(Self {
            membership,
            imports: Table::new(LOCAL_SLOTS, WINDOW_SLOTS)?,
            has_stopped: AtomicBool::new(false),
            importing <- new_mutex!(()),
            writing <- new_mutex!(()),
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
            .or_else(|| self.membership.look_up(id).err().map(Err))
    }

    pub(super) fn find(&self, id: u64) -> Outcome<Arc<Partition>> {
        let listed = self.membership.look_up(id)?;
        let imported = || self.imports.find(id, &rcu::read_lock()).cloned();
        if let Some(partition) = imported() {
            return Ok(partition);
        }
        let _importing = self.importing.lock();
        self.membership.check_current()?;
        imported().map_or_else(|| self.import(id, &listed), Ok)
    }

    /// Call it under `importing`.
    fn import(&self, id: u64, listed: &Listed) -> Outcome<Arc<Partition>> {
        let (membership, descriptor) = (&self.membership, &listed.descriptor);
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
            is_made_by_root: descriptor.creator == descriptor.mark_of_root(),
            below: None,
            heap: None,
            readers: descriptor.readers,
        };
        let area = membership
            .window
            .part(area, Lease::take(membership, listed)?)?;
        let (ledger, lease) = (
            membership.ledger_of(descriptor, ())?,
            Lease::take(membership, listed)?,
        );
        let import = Import::new(
            membership.clone(),
            listed.state.node(),
            descriptor,
            spec.geometry.blocks(),
        )?;
        // A descriptor that was read as the window went away may be torn.
        require(
            membership.look_up(id)?.descriptor.without_permissions()
                == descriptor.without_permissions(),
            Status::NodeNotReachable,
        )?;
        let ground = Ground::Window(area, lease);
        let partition = Partition::new(id, spec, Home::Window(import), ground, ledger)?;
        partition.update_bar(&rcu::read_lock());
        // Only a damaged directory gives away an entry that this node has a lease on.
        if let Some(previous) = self.imports.occupant(IdParts::of(id).slot) {
            previous.withdraw(End::Deleted);
            previous.try_release();
        }
        self.imports.insert(&partition)?;
        Ok(partition)
    }

    /// Lets go of an imported partition if the directory no longer has it.
    pub(crate) fn drop_if_deleted(&self, partition: &Partition) {
        let is_unlisted = |fail: Fail| fail.status() != Status::NodeNotReachable;
        if self.membership.is_sure(|| {
            self.membership
                .look_up(partition.id)
                .is_err_and(is_unlisted)
        }) {
            partition.withdraw(End::Deleted);
        }
        self.try_forget(partition);
    }

    /// Acknowledges the end of a partition, unless it lives or a call is still inside it.
    fn try_forget(&self, partition: &Partition) -> bool {
        let is_released = partition.try_release();
        if is_released {
            let _importing = self.importing.lock();
            self.imports.remove(partition);
        }
        is_released
    }

    pub(super) fn update_bars(&self) {
        let rcu = rcu::read_lock();
        self.imports
            .all_under(&rcu)
            .for_each(|partition| partition.update_bar(&rcu));
    }

    pub(super) fn beat(&self) {
        if !self.has_stopped.load(Ordering::SeqCst) {
            self.membership.beat();
        }
    }

    /// Loses the membership and withdraws every partition, unless this node holds a block.
    pub(super) fn leave_if_unused(&self) -> Outcome {
        let look = || {
            // `try_for_each` gives a symbol whose name is too long for objtool.
            for partition in self.imports.all() {
                require(!partition.is_held_here()?, Status::PartitionInUse)?;
            }
            Outcome::Ok(())
        };
        self.membership.check_current()?;
        // Without the bars first, so that a leave which is bound to fail refuses no get.
        look()?;
        let _importing = self.importing.lock();
        self.membership.lose_if_unused(|| {
            self.imports
                .all()
                .for_each(|partition| partition.raise_bar(&rcu::read_lock()));
            look()
        })?;
        self.imports
            .all()
            .for_each(|partition| partition.withdraw(End::Left));
        Ok(())
    }

    /// Takes the window from every process. The membership must be lost.
    pub(super) fn withdraw_all(&self) {
        let _importing = self.importing.lock();
        self.imports
            .all()
            .for_each(|partition| partition.withdraw(End::Lost));
    }

    /// After [`Self::withdraw_all`], gives up the membership or acknowledges its loss, unless a
    /// call is still at work in the window. Tells whether none is.
    pub(super) fn try_stop(&self) -> bool {
        let busy = self
            .imports
            .all()
            .filter(|partition| !self.try_forget(partition));
        let Some(_writing) = (busy.count() == 0)
            .then(|| self.writing.try_lock())
            .flatten()
        else {
            return false;
        };
        // While the window is away or memory is short, the next try does it, or the next join.
        let _ = self.membership.resign();
        if !self.has_stopped.swap(true, Ordering::SeqCst) {
            self.membership.acknowledge_eviction();
        }
        true
    }

    /// Shows `consider` the partitions called `name` whose home `is_searched`.
    pub(crate) fn search(
        &self,
        caller: Caller,
        name: &Name,
        is_searched: impl Fn(u32) -> bool,
        mut consider: impl FnMut(Match),
    ) {
        let membership = &self.membership;
        let is_wanted = |it: &Listed| {
            Name::from_field(&it.descriptor.name) == Some(*name) && is_searched(it.state.node())
        };
        for Listed {
            index,
            state,
            descriptor,
        } in membership.all_listed().filter(is_wanted)
        {
            let id = membership.id_of(index, state);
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
                permissions: Permissions::of(&descriptor),
                is_reachable: membership.can_reach(state.node()),
                is_own: birth.is_some_and(|birth| birth.creator == caller),
                is_local: state.node() == membership.node,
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
        } in self.membership.all_listed()
        {
            if self.membership.is_current()
                && Permissions::of(&descriptor).allow(caller, Right::Read)
            {
                found.push(
                    (descriptor.sequence, self.membership.id_of(index, state)),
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
