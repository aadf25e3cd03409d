// SPDX-License-Identifier: GPL-2.0

//! This node's own partitions: their ids, names and physical bytes.

use core::sync::atomic::{AtomicU32, Ordering};

use kernel::prelude::*;
use kernel::sync::{new_mutex, Arc, Mutex, MutexGuard};

use crate::access::{Caller, Right};
use crate::area::Area;
use crate::extents::Extents;
use crate::fail::{Fail, Outcome};
use crate::ident::Match;
use crate::lending::heap::Heap;
use crate::partition::{Ground, Home, Partition};
use crate::plots::Plots;
use crate::quota;
use crate::request::{Request, Spec};
use crate::sys::cred::Capability;
use crate::sys::memory::ledger::OwnedLedger;
use crate::sys::module_ref::ModuleRef;
use crate::sys::rcu;
use crate::table::Table;
use crate::uapi::id::{IdParts, LAST_GENERATION};
use crate::uapi::name::Name;
use crate::uapi::options::{CONTIGUOUS, PHYSICAL};
use crate::uapi::status::Status;
use crate::uapi::window::Span;

/// An entry stays until its partition's mappings are gone, so that nobody is given the area early.
pub(crate) struct Entry {
    pub(crate) partition: Arc<Partition>,
    heap: Option<Heap>,
    pub(crate) area: Arc<Area>,
    /// The unprivileged user whose share of the table it takes.
    share_of: Option<u32>,
    _module: ModuleRef,
}

#[pin_data]
pub(crate) struct Registry {
    table: Table,
    /// The latest generation of each slot.
    issued: KVVec<AtomicU32>,
    plots: Arc<Plots>,
    /// Held while a heap is without its entry, so that a rival create waits for the outcome.
    #[pin]
    heaps: Mutex<()>,
    /// Oldest first. Its lock also covers what is put into the fields above.
    #[pin]
    entries: Mutex<KVVec<Entry>>,
}

impl Registry {
    pub(crate) fn new(size: usize) -> impl PinInit<Self, Error> {
        try_pin_init!(Self {
            table: Table::new(0, size)?,
            issued: {
                let mut issued = KVVec::with_capacity(size, GFP_KERNEL)?;
                (0..size).try_for_each(|_| issued.push(AtomicU32::new(0), GFP_KERNEL))?;
                issued
            },
            plots: Plots::new()?,
            heaps <- new_mutex!(()),
            entries <- new_mutex!(KVVec::with_capacity(size, GFP_KERNEL)?),
        })
    }

    pub(crate) fn size(&self) -> usize {
        self.table.size()
    }

    /// Only for a heap: other partitions may be made and deleted under `misc_mtx`.
    pub(crate) fn lock_heaps_for(&self, spec: &Spec) -> Option<MutexGuard<'_, ()>> {
        spec.heap.map(|_| self.heaps.lock())
    }

    pub(crate) fn find<'a>(&'a self, id: u64, rcu: &'a rcu::Guard) -> Outcome<&'a Arc<Partition>> {
        self.table.find(id, rcu).ok_or_else(|| {
            let parts = IdParts::of(id);
            let latest = self
                .issued
                .get(parts.slot)
                .map_or(0, |it| it.load(Ordering::Acquire));
            if parts.was_issued(latest) {
                Status::ObjectDeleted
            } else {
                Status::InvalidId
            }
            .into()
        })
    }

    /// Makes the partition, if the table has room and its area is nobody else's. Only then does it
    /// take `heap`.
    pub(crate) fn create(
        &self,
        request: &Request,
        mut area: Area,
        extents: Extents,
        ledger: OwnedLedger,
        heap: &mut Option<Heap>,
    ) -> Outcome<u64> {
        let _module = ModuleRef::new()?;
        let share_of = request.caller.limited_user(Capability::SysResource);
        let is_own_memory = !request.spec.has(CONTIGUOUS | PHYSICAL);
        let home = Home::Local {
            creator: request.caller,
            own_address: is_own_memory.then_some(request.address),
        };

        let mut entries = self.entries.lock();
        let (parts, issued) = self.admit(&entries, share_of, extents.spans())?;
        area.plot = Some(Plots::take(&self.plots, extents)?);
        let area = Arc::new(area, GFP_KERNEL_ACCOUNT)?;
        let ground = Ground::Local(area.clone());
        let partition = Partition::new(parts.id(), request.spec, home, ground, ledger)?;
        entries.reserve(1, GFP_KERNEL)?;
        self.table.insert(&partition)?;
        issued.store(parts.generation, Ordering::Release);
        heap.iter().for_each(|heap| heap.serve(&partition));
        // There is room, as just reserved.
        let _ = entries.push_within_capacity(Entry {
            partition,
            heap: heap.take(),
            area,
            share_of,
            _module,
        });
        Ok(parts.id())
    }

    /// What creating a partition on `span` would fail with, if a partition is there.
    pub(crate) fn objection_to(&self, caller: Caller, span: Span) -> Option<Fail> {
        let share_of = caller.limited_user(Capability::SysResource);
        let entries = self.entries.lock();
        let is_taken = self.plots.check_free(&[span]).is_err();
        is_taken
            .then(|| self.admit(&entries, share_of, &[span]).err())
            .flatten()
    }

    /// Chooses the next id, after the last two checks of create.
    fn admit(
        &self,
        entries: &[Entry],
        share_of: Option<u32>,
        spans: &[Span],
    ) -> Outcome<(IdParts, &AtomicU32)> {
        let is_usable = |(slot, issued): &(usize, &AtomicU32)| {
            self.table.is_vacant(*slot) && issued.load(Ordering::Relaxed) < LAST_GENERATION
        };
        let (slot, issued) = self
            .issued
            .iter()
            .enumerate()
            .find(is_usable)
            .ok_or(Status::TooManyPartitions)?;
        if share_of.is_some() {
            let own = entries
                .iter()
                .filter(|entry| entry.share_of == share_of)
                .count();
            let all = entries
                .iter()
                .filter(|entry| entry.share_of.is_some())
                .count();
            quota::check_share(self.size(), own, all)?;
        }
        self.plots.check_free(spans)?;
        Ok((
            IdParts {
                realm: 0,
                generation: issued.load(Ordering::Relaxed) + 1,
                slot,
            },
            issued,
        ))
    }

    /// Forgets a partition that has ended, and gives up its area unless that is lent.
    pub(crate) fn remove(&self, partition: &Partition) {
        let _heaps = self.lock_heaps_for(&partition.spec);
        let mut entries = self.entries.lock();
        let position = entries
            .iter()
            .position(|entry| entry.partition.id == partition.id);
        let Some(entry) = position.and_then(|position| entries.remove(position).ok()) else {
            return;
        };
        self.table.remove(partition);
        entry.area.plot.iter().for_each(|it| it.outlive_partition());
        let mut area = Arc::into_unique_or_drop(entry.area);
        // Whoever finds the entry gone must find these gone. Freeing RAM can take longer.
        if let Some(area) = &mut area {
            area.claim = None;
            area.plot = None;
        }
        drop(entries);
        // This takes `misc_mtx`, under which a driver's `open` may create a partition.
        drop(entry.heap);
    }

    pub(crate) fn count(&self, counts: impl Fn(&Entry) -> bool) -> usize {
        self.entries.lock().iter().filter(|it| counts(it)).count()
    }

    /// Deletes, whatever is out, the partitions that `is_doomed` picks.
    pub(crate) fn delete_all(&self, is_doomed: impl Fn(&Entry) -> bool) {
        let next = || {
            self.entries
                .lock()
                .iter()
                .find(|entry| is_doomed(entry))
                .map(|it| it.partition.clone())
        };
        while let Some(partition) = next() {
            // If another delete has won, this has waited for it.
            let _ = partition.delete(true);
            self.remove(&partition);
        }
    }

    /// Shows `visit` the living partitions that `caller` can see, oldest first.
    fn for_each_visible(&self, caller: Caller, visit: impl FnMut(&Partition)) {
        let entries = self.entries.lock();
        let partitions = entries.iter().map(|entry| &*entry.partition);
        partitions
            .filter(|it| it.is_alive() && it.is_visible_to(caller))
            .for_each(visit);
    }

    /// Shows `consider` the partitions called `name`.
    pub(crate) fn search(&self, caller: Caller, name: &Name, mut consider: impl FnMut(Match)) {
        self.for_each_visible(caller, |partition| {
            if partition.spec.name == *name {
                consider(Match {
                    id: partition.id,
                    block_size: partition.spec.geometry.block_size(),
                    is_readable: partition.spec.permissions.allow(caller, Right::Read),
                    is_reachable: true,
                    is_own: partition.was_created_by(caller),
                    is_local: true,
                    created_at: (partition.created_at, 0),
                });
            }
        });
    }

    /// Adds the ids that `caller` may read.
    pub(crate) fn list(&self, caller: Caller, ids: &mut KVVec<u64>) -> Outcome {
        ids.reserve(self.size(), GFP_KERNEL_ACCOUNT)?;
        self.for_each_visible(caller, |partition| {
            if partition.spec.permissions.allow(caller, Right::Read) {
                // There is room, as just reserved.
                let _ = ids.push_within_capacity(partition.id);
            }
        });
        Ok(())
    }
}
