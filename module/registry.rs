// SPDX-License-Identifier: GPL-2.0

//! This node's own partitions: their ids, names and physical bytes.

use core::sync::atomic::{AtomicU32, Ordering};

use kernel::prelude::*;
use kernel::rbtree::{RBTree, RBTreeNodeReservation};
use kernel::sync::{new_mutex, Arc, Mutex, MutexGuard};

use crate::access::{Caller, Right};
use crate::area::Area;
use crate::extents::Extents;
use crate::fail::{Fail, Outcome};
use crate::ident::Match;
use crate::lending::heap::Heap;
use crate::partition::{Ground, Home, Partition};
use crate::quota::{Charge, Quota};
use crate::request::{Request, Spec};
use crate::reserved_extents::ReservedExtents;
use crate::sys::memory::ledger::OwnedLedger;
use crate::sys::module_ref::ModuleRef;
use crate::sys::rcu::{self, Rcu, RcuBox};
use crate::sys::sort::sort;
use crate::table::Table;
use crate::tree::{first_from, for_group};
use crate::uapi::id::{IdParts, LAST_GENERATION};
use crate::uapi::name::Name;
use crate::uapi::options::{area_of, FORCED_DELETE};
use crate::uapi::status::Status;
use crate::uapi::window::Span;

/// An entry stays until its partition's mappings are gone, so that nobody is given the area early.
pub(crate) struct Entry {
    pub(crate) partition: Arc<Partition>,
    heap: Rcu<Heap>,
    pub(crate) area: Arc<Area>,
    _share: Option<Charge>,
    _module: ModuleRef,
}

/// The number in each key is the partition's `created_at`.
struct Book {
    by_name: RBTree<(Name, u64), Entry>,
    /// The partitions that end with their creator.
    by_creator: RBTree<(Caller, u64), Arc<Partition>>,
    /// The slots that can issue an id, the next one last. It has room for all.
    vacant: KVVec<u16>,
}

impl Book {
    fn new(size: usize) -> Result<Self> {
        let mut vacant = KVVec::with_capacity(size, GFP_KERNEL)?;
        (0..size as u16)
            .rev()
            .try_for_each(|slot| vacant.push(slot, GFP_KERNEL))?;
        Ok(Self {
            by_name: RBTree::new(),
            by_creator: RBTree::new(),
            vacant,
        })
    }
}

#[pin_data]
pub(crate) struct Registry {
    table: Table,
    /// The latest generation of each slot.
    issued: KVVec<AtomicU32>,
    reserved: Arc<ReservedExtents>,
    shares: Arc<Quota>,
    /// Held while a heap is without its entry, so that a rival create waits for the outcome.
    #[pin]
    heaps: Mutex<()>,
    /// Its lock also covers what is put into the fields above.
    #[pin]
    book: Mutex<Book>,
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
            reserved: ReservedExtents::new()?,
            shares: Quota::new()?,
            heaps <- new_mutex!(()),
            book <- new_mutex!(Book::new(size)?),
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
            parts.absence(latest).into()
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
        heap: &mut Option<RcuBox<Heap>>,
    ) -> Outcome<u64> {
        let _module = ModuleRef::new()?;
        let is_own_memory = area_of(request.spec.options) == 0;
        let home = Home::Local {
            creator: request.caller,
            own_address: is_own_memory.then_some(request.address),
        };

        let by_name = RBTreeNodeReservation::new(GFP_KERNEL_ACCOUNT)?;
        let by_creator = is_own_memory.then(|| RBTreeNodeReservation::new(GFP_KERNEL_ACCOUNT));
        let by_creator = by_creator.transpose()?;

        let mut book = self.book.lock();
        let (slot, _share) = self.admit(&book, request.caller, extents.spans())?;
        let issued = self.issued.get(slot).ok_or(Status::TooManyPartitions)?;
        let parts = IdParts {
            realm: 0,
            generation: issued.load(Ordering::Relaxed) + 1,
            slot,
        };
        area.extent = Some(ReservedExtents::take(&self.reserved, extents)?);
        let area = Arc::new(area, GFP_KERNEL_ACCOUNT)?;
        let ground = Ground::Local(area.clone(), request.permissions);
        let partition = Partition::new(parts.id(), request.spec, home, ground, ledger)?;
        self.table.insert(&partition)?;

        issued.store(parts.generation, Ordering::Release);
        book.vacant.pop();
        heap.iter().for_each(|heap| heap.serve(&partition));
        let born = partition.created_at;
        if let Some(node) = by_creator {
            book.by_creator
                .insert(node.into_node((request.caller, born), partition.clone()));
        }
        let entry = Entry {
            partition,
            heap: heap.take().map_or(Rcu::empty(), Rcu::holding),
            area,
            _share,
            _module,
        };
        book.by_name
            .insert(by_name.into_node((request.spec.name, born), entry));
        Ok(parts.id())
    }

    /// Whether an area has a byte of `span`.
    pub(crate) fn is_taken(&self, span: Span) -> bool {
        self.reserved.check_free(&[span]).is_err()
    }

    /// What creating a partition on `span` would fail with, if a partition is there.
    pub(crate) fn objection_to(&self, caller: Caller, span: Span) -> Option<Fail> {
        let book = self.book.lock();
        self.is_taken(span)
            .then(|| self.admit(&book, caller, &[span]).err())?
    }

    /// Makes the last two checks of create, and chooses the slot.
    fn admit(
        &self,
        book: &Book,
        caller: Caller,
        spans: &[Span],
    ) -> Outcome<(usize, Option<Charge>)> {
        let slot = book.vacant.last().ok_or(Status::TooManyPartitions)?;
        let share = Quota::share(&self.shares, caller, self.size())?;
        self.reserved.check_free(spans)?;
        Ok((usize::from(*slot), share))
    }

    /// Forgets a partition that has ended, and gives up its area unless that is lent.
    pub(crate) fn remove(&self, caller: Caller, partition: &Partition) {
        // A driver may hold `misc_mtx`, which removing a heap takes. So that is done for it later.
        let may_wait = caller != Caller::Kernel;
        let _heaps = may_wait.then(|| self.lock_heaps_for(&partition.spec));
        let (mut book, born) = (self.book.lock(), partition.created_at);
        let Some(entry) = book.by_name.remove(&(partition.spec.name, born)) else {
            return;
        };
        if let Some(creator) = partition.creator() {
            book.by_creator.remove(&(creator, born));
        }
        self.table.remove(partition);
        let IdParts {
            slot, generation, ..
        } = IdParts::of(partition.id);
        if generation < LAST_GENERATION {
            // There is room for every slot.
            let _ = book.vacant.push_within_capacity(slot as u16);
        }
        entry
            .area
            .extent
            .iter()
            .for_each(|it| it.outlive_partition());
        let mut area = Arc::into_unique_or_drop(entry.area);
        // Whoever finds the entry gone must find these gone. Freeing RAM can take longer.
        if let Some(area) = &mut area {
            area.claim = None;
            area.extent = None;
        }
        drop((entry._share, book));
        if !may_wait {
            entry.heap.set(None);
        }
    }

    /// Counts the partitions of `creator`'s own memory.
    pub(crate) fn count_own(&self, creator: Caller) -> usize {
        let mut count = 0;
        for_group(&mut self.book.lock().by_creator, creator, |_| count += 1);
        count
    }

    /// Deletes those, whatever is out.
    pub(crate) fn delete_own(&self, creator: Caller) {
        self.delete_each(creator, || {
            first_from(
                &mut self.book.lock().by_creator,
                &(creator, 0),
                |key, it| (key.0 == creator).then(|| it.clone()),
            )
        });
    }

    /// Some partition that `is_wanted`.
    pub(crate) fn first(&self, is_wanted: impl Fn(&Entry) -> bool) -> Option<Arc<Partition>> {
        let book = self.book.lock();
        let entry = book.by_name.values().find(|it| is_wanted(it))?;
        Some(entry.partition.clone())
    }

    /// Deletes, whatever is out, the partitions that `is_doomed` picks.
    pub(crate) fn delete_all(&self, is_doomed: impl Fn(&Entry) -> bool) {
        self.delete_each(Caller::Kernel, || self.first(&is_doomed));
    }

    fn delete_each(&self, caller: Caller, next: impl Fn() -> Option<Arc<Partition>>) {
        while let Some(partition) = next() {
            // If another delete has won, this has waited for it.
            let _ = partition.delete(FORCED_DELETE);
            self.remove(caller, &partition);
        }
    }

    /// Shows `consider` the living partitions called `name` that `caller` can see.
    pub(crate) fn search(&self, caller: Caller, name: &Name, mut consider: impl FnMut(Match)) {
        for_group(
            &mut self.book.lock().by_name,
            *name,
            |Entry { partition, .. }| {
                let is_seen = partition.is_alive() && partition.is_visible_to(caller);
                if let Some(permissions) = partition.permissions().ok().filter(|_| is_seen) {
                    consider(Match {
                        id: partition.id,
                        block_size: partition.spec.geometry.block_size(),
                        permissions,
                        is_reachable: true,
                        is_own: partition.creator() == Some(caller),
                        is_local: true,
                        created_at: (partition.created_at, 0),
                    });
                }
            },
        );
    }

    /// Adds the ids that `caller` may read, oldest first.
    pub(crate) fn list(&self, caller: Caller, ids: &mut KVVec<u64>) -> Outcome {
        let mut found = KVVec::new();
        for Entry { partition, .. } in self.book.lock().by_name.values() {
            if partition.is_alive() && partition.check_access(caller, Right::Read).is_ok() {
                found.push((partition.created_at, partition.id), GFP_KERNEL_ACCOUNT)?;
            }
        }
        sort(&mut found);
        Ok(found
            .iter()
            .try_for_each(|&(_, id)| ids.push(id, GFP_KERNEL_ACCOUNT))?)
    }
}
