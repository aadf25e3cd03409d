// SPDX-License-Identifier: GPL-2.0

//! Create, delete and ident, over this node's own partitions and its window's.

use kernel::prelude::*;
use kernel::sync::{new_mutex, Arc, Mutex, MutexGuard};

use crate::access::{Caller, Right};
use crate::area::Area;
use crate::extents::Extents;
use crate::fail::{invalid, require, Outcome};
use crate::ident::{Creator, Match, Rank};
use crate::lending::heap::{Heap, HeapNames};
use crate::lending::mappings::Mappings;
use crate::node::Node;
use crate::partition::Partition;
use crate::quota::Quota;
use crate::registry::{Entry, Registry};
use crate::request::Request;
use crate::reserve::Reserver;
use crate::sys::memory::ledger::OwnedLedger;
use crate::sys::memory::ram;
use crate::sys::memory::region::{self, Claim};
use crate::sys::notifier::Event;
use crate::sys::rcu::{self, Rcu, RcuBox};
use crate::sys::topology::{Devices, Topology};
use crate::sys::trace;
use crate::uapi::id::{IdParts, ALL_NODES, LOCAL_NODE, OTHER_NODES};
use crate::uapi::name::Name;
use crate::uapi::options::{CONTIGUOUS, FORCED_DELETE, GLOBAL, PHYSICAL, SCATTERED};
use crate::uapi::request::{check_delete, check_no_address};
use crate::uapi::status::Status;

static SYSTEM: Rcu<Arc<System>> = Rcu::empty();

/// While this exists, so does the system.
pub(crate) struct Running(Arc<System>);

impl Running {
    pub(crate) fn start(max_partitions: usize, node_priority: u32) -> Result<Self> {
        let init = try_pin_init!(System {
            registry <- Registry::new(max_partitions),
            node <- Node::new(node_priority),
            mappings <- Mappings::new(),
            heap_names: HeapNames::new()?,
            quota: Quota::new()?,
            naming <- new_mutex!(()),
            reserver <- Reserver::new(),
            topology <- Topology::new(),
        });
        let system = Arc::pin_init(init, GFP_KERNEL)?;
        SYSTEM.set(Some(RcuBox::new(system.clone())?));
        Ok(Self(system))
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.0.node.shut_down();
        SYSTEM.set(None);
    }
}

/// Deals with what the kernel is about to do, and tells whether it may.
pub(crate) fn hear(event: Event<'_>) -> bool {
    let Ok(system) = System::get() else {
        return true;
    };
    match event {
        Event::Unbinding(device) => {
            // Before the driver turns the device off.
            system
                .registry
                .delete_all(|it| it.area.device.is_some_and(|it| it.0 == device));
            system.mappings.unbinding(device);
        }
        Event::Unbound(device) => system.mappings.unbound(device),
        Event::Removal(device) => {
            system.topology.note_removal(&device);
            let is_on_it = |it: &Entry| it.area.claim.as_ref().is_some_and(|it| it.is_on(&device));
            system.registry.delete_all(is_on_it);
            system.node.device_removed(&device);
        }
        Event::Departure(device) => {
            let is_taken = |span| system.registry.is_taken(span);
            system.topology.note_departure(device, is_taken);
        }
        // The kernel would try for ever to move the pages.
        Event::Offlining(span) => return !system.registry.is_taken(span),
        Event::Hibernation => {
            if let Some(kept) = system.registry.first(|it| it.partition.spec.has(PHYSICAL)) {
                pr_err!("hibernating would lose PHYSICAL partition {}\n", kept.id);
                return false;
            }
        }
    }
    true
}

fn trace_create(id: u64, Request { spec, .. }: &Request) {
    trace::partition(true, id, &spec.name, spec.options, &spec.geometry);
}

#[pin_data]
pub(crate) struct System {
    #[pin]
    pub(crate) registry: Registry,
    #[pin]
    pub(crate) node: Node,
    #[pin]
    pub(crate) mappings: Mappings,
    heap_names: Arc<HeapNames>,
    pub(crate) quota: Arc<Quota>,
    /// Held from looking for a `UNIQUE_NAME` until its partition exists.
    #[pin]
    naming: Mutex<()>,
    #[pin]
    reserver: Reserver,
    #[pin]
    pub(crate) topology: Topology,
}

impl System {
    pub(crate) fn get() -> Result<Arc<Self>> {
        SYSTEM.cloned().ok_or(ENODEV)
    }

    /// Runs `operation` on the partition without sleeping, unless the window must be read first.
    pub(crate) fn with_known<R>(
        id: u64,
        operation: impl FnOnce(&Partition, &rcu::Guard) -> Outcome<R>,
    ) -> Option<Outcome<R>> {
        let rcu = rcu::read_lock();
        let system = SYSTEM.read(&rcu)?;
        let found = match IdParts::of(id).realm {
            0 => system.registry.find(id, &rcu),
            _ => system.node.find_imported(id, &rcu)?,
        };
        Some(found.and_then(|partition| operation(partition, &rcu)))
    }

    /// The partition with this id, which may be ending.
    fn find_any(&self, id: u64) -> Outcome<Arc<Partition>> {
        match IdParts::of(id).realm {
            0 => self.registry.find(id, &rcu::read_lock()).cloned(),
            _ => self.node.find(id),
        }
    }

    /// The living partition with this id.
    pub(crate) fn find(&self, id: u64) -> Outcome<Arc<Partition>> {
        let partition = self.find_any(id)?;
        partition.check_alive()?;
        Ok(partition)
    }

    /// Creates a partition. `own_memory` makes the area if that is the caller's own.
    pub(crate) fn create(
        &self,
        mut request: Request,
        own_memory: impl FnOnce(&Arc<Quota>, &Request) -> Outcome<Area>,
    ) -> Outcome<u64> {
        let member = request
            .spec
            .has(GLOBAL)
            .then(|| self.node.member_unless_stranded());
        if let Some(member) = member.transpose()?.flatten() {
            let descriptor = member.describe(&request)?;
            let _naming = self.reserve_name(&request)?;
            return member
                .create(&request, descriptor)
                .inspect(|&id| trace_create(id, &request));
        }
        request.spec.options &= !GLOBAL;
        if request.spec.has(PHYSICAL) {
            let devices = self.topology.lock();
            let claim = self.claim(&devices, &request)?;
            // The claim's device must not go before its partition can be found. RAM stays, and may
            // become a heap, which is not to be made under this lock.
            let (_devices, _pending) = match claim.is_ram() {
                false => (Some(devices), None),
                true => (
                    None,
                    Some(self.topology.unlock_early(devices, claim.span())?),
                ),
            };
            self.create_local(&request, Area::physical(&self.quota, &request, claim)?)
        } else if request.spec.has(CONTIGUOUS | SCATTERED) {
            check_no_address(request.address)?;
            // Already now, since the partition that has the name may have the memory too.
            self.reserve_name(&request)?;
            let area = Area::reserved(&self.quota, &request, &self.reserver)?;
            self.create_local(&request, area)
        } else {
            self.create_local(&request, own_memory(&self.quota, &request)?)
        }
    }

    pub(crate) fn create_local(&self, request: &Request, area: Area) -> Outcome<u64> {
        let extents = Extents::of(&*area.memory)?;
        let numa_node = ram::node_at(area.memory.run(0).start).filter(|_| !area.memory.is_device());
        let ledger = OwnedLedger::allocate(&request.spec.layout(), numa_node)?;
        // Before the heaps' lock, which must not be taken under the topology's.
        if request.spec.heap.is_some() {
            self.reserve_name(request)?;
            area.check_lendable()?;
        }
        let _heaps = self.registry.lock_heaps_for(&request.spec);
        let heap = |name| {
            self.reserve_name(request)?;
            Outcome::Ok(RcuBox::new(Heap::new(&self.heap_names, name)?)?)
        };
        // A heap comes and goes under `misc_mtx`, and so outside `naming`.
        let mut heap = request.spec.heap.map(heap).transpose()?;
        let _naming = self.reserve_name(request)?;
        self.registry
            .create(request, area, extents, ledger, &mut heap)
            .inspect(|&id| trace_create(id, request))
    }

    /// Claims a physical range, telling a partition's claim on it from another driver's.
    fn claim(&self, devices: &Devices, request: &Request) -> Outcome<Claim> {
        let span = region::outside_ram(request.address, request.spec.length).map_err(invalid)?;
        if let Some(objection) = self.registry.objection_to(request.caller, span) {
            self.reserve_name(request)?;
            return Err(objection);
        }
        Claim::new(devices, span).map_err(invalid)
    }

    fn reserve_name(&self, request: &Request) -> Outcome<Option<MutexGuard<'_, ()>>> {
        let Some(creator) = request.unique_creator() else {
            return Ok(None);
        };
        let naming = self.naming.lock();
        match self.namesake(&creator, &request.spec.name)? {
            Some(found) => Err(creator.refusal(&found.permissions)),
            None => Ok(Some(naming)),
        }
    }

    /// The best partition called `name`, if `creator` minds it.
    fn namesake(&self, creator: &Creator, name: &Name) -> Outcome<Option<Match>> {
        let best = self.best_match(creator.caller, name, ALL_NODES, |it| creator.rank(it))?;
        Ok(best.filter(|it| creator.minds(&it.permissions)))
    }

    /// The id of the partition that `creator` is to use in place of a new one.
    pub(crate) fn resolve(&self, creator: &Creator, name: &Name) -> Outcome<u64> {
        let found = self.namesake(creator, name)?.ok_or(Status::NameNotFound)?;
        creator.check_takes(&found.permissions).map(|()| found.id)
    }

    pub(crate) fn delete(&self, caller: Caller, id: u64, options: u32) -> Outcome {
        check_delete(options)?;
        let partition = self.find_any(id)?;
        if partition.is_alive() {
            partition.check_owner(caller)?;
            require(partition.is_reachable(), Status::NodeNotReachable)?;
        }
        self.end(caller, &partition, options)
    }

    /// Deletes what `caller` has just created, even for another owner.
    pub(crate) fn undo_create(&self, caller: Caller, id: u64) -> Outcome {
        self.end(caller, &*self.find_any(id)?, FORCED_DELETE)
    }

    fn end(&self, caller: Caller, partition: &Partition, options: u32) -> Outcome {
        // A delete that loses waits for the winner, so that for either the area is free on return.
        let outcome = partition.delete(options);
        if outcome != Err(Status::PartitionInUse.into()) {
            match self.node.member().filter(|_| partition.spec.has(GLOBAL)) {
                Some(member) => member.drop_if_deleted(partition),
                None => self.registry.remove(caller, partition),
            }
        }
        outcome
    }

    /// Returns the id and the block size.
    pub(crate) fn ident(&self, caller: Caller, name: &Name, node: u32) -> Outcome<(u64, u64)> {
        let found = self
            .best_match(caller, name, node, |it| it.rank_for_ident(caller))?
            .ok_or(Status::NameNotFound)?;
        require(
            found.permissions.allow(caller, Right::Read),
            Status::AccessDenied,
        )?;
        require(found.is_reachable, Status::NodeNotReachable)?;
        Ok((found.id, found.block_size))
    }

    fn best_match(
        &self,
        caller: Caller,
        name: &Name,
        node: u32,
        rank: impl Fn(&Match) -> Rank,
    ) -> Outcome<Option<Match>> {
        let member = self.node.member();
        let own_node = self.node.id().unwrap_or(LOCAL_NODE);
        let is_searched = |home: u32| match node {
            ALL_NODES => true,
            OTHER_NODES => home != own_node,
            LOCAL_NODE => home == own_node,
            _ => home == node,
        };
        if ![LOCAL_NODE, ALL_NODES, own_node].contains(&node) {
            self.node
                .check_askable((node != OTHER_NODES).then_some(node))?;
        }
        let mut best: Option<Match> = None;
        let mut consider = |found: Match| {
            if best.is_none_or(|best| rank(&found) < rank(&best)) {
                best = Some(found);
            }
        };
        if is_searched(own_node) {
            self.registry.search(caller, name, &mut consider);
        }
        if let Some(member) = member {
            member.search(caller, name, is_searched, &mut consider);
        }
        Ok(best)
    }

    /// The ids that `caller` may read.
    pub(crate) fn list(&self, caller: Caller) -> Outcome<KVVec<u64>> {
        let mut ids = KVVec::new();
        self.registry.list(caller, &mut ids)?;
        self.node
            .member()
            .map_or(Ok(()), |member| member.list(caller, &mut ids))?;
        Ok(ids)
    }
}
