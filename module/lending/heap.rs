// SPDX-License-Identifier: GPL-2.0

//! Partitions as dma-buf heaps.

use kernel::prelude::*;
use kernel::sync::{new_mutex, Arc, Mutex, SetOnce};

use super::export::{borrow, piece_at, take_over};
use crate::fail::{persistently, require, Outcome};
use crate::partition::{Maker, Partition, Purpose};
use crate::sys::dma::buf::Pending;
use crate::sys::dma::heap::{self, Allocator, Node};
use crate::sys::rcu;
use crate::uapi::name::Name;
use crate::uapi::status::{Cause, Status};

/// The names of this module's heaps.
#[pin_data]
pub(crate) struct HeapNames {
    #[pin]
    taken: Mutex<KVec<Name>>,
}

impl HeapNames {
    pub(crate) fn new() -> Result<Arc<Self>> {
        Arc::pin_init(
            pin_init!(Self { taken <- new_mutex!(KVec::new()) }),
            GFP_KERNEL,
        )
    }
}

struct TakenName(Arc<HeapNames>, Name);

impl TakenName {
    fn new(names: &Arc<HeapNames>, name: Name) -> Outcome<Self> {
        let exists = Status::NameExists.because(Cause::HeapExists);
        require(!heap::is_the_kernels(&name), exists)?;
        let mut taken = names.taken.lock();
        require(!taken.contains(&name), exists)?;
        taken.push(name, GFP_KERNEL)?;
        Ok(Self(names.clone(), name))
    }
}

impl Drop for TakenName {
    fn drop(&mut self) {
        self.0.taken.lock().retain(|it| *it != self.1);
    }
}

/// A node in `/dev/dma_heap`. Its open files outlive it.
pub(crate) struct Heap {
    _node: Node,
    _name: TakenName,
    source: Arc<Source>,
}

impl Heap {
    /// It comes before its partition, so that a create that fails has made nothing.
    pub(crate) fn new(names: &Arc<HeapNames>, name: Name) -> Outcome<Self> {
        let _name = TakenName::new(names, name)?;
        let is_taken = Status::NameExists.because(Cause::HeapPathTaken);
        require(!heap::is_path_taken(&name)?, is_taken)?;
        let source = Arc::new(Source(SetOnce::new()), GFP_KERNEL)?;
        let _node = Node::register(&name, source.clone()).map_err(|_| Status::NoMoreMemory)?;
        Ok(Self {
            _node,
            _name,
            source,
        })
    }

    pub(crate) fn serve(&self, partition: &Arc<Partition>) {
        self.source.0.populate(partition.clone());
    }
}

struct Source(SetOnce<Arc<Partition>>);

impl Allocator for Source {
    fn allocate(&self, length: usize, flags: u32) -> Result<Pending> {
        let partition = self.0.as_ref().ok_or(ENODEV)?;
        allocate(partition, length as u64, flags).map_err(|fail| match fail {
            _ if fail == Status::ObjectDeleted.into() => ENODEV,
            _ if fail == EMFILE.into() || fail == ENFILE.into() => EMFILE,
            _ => ENOMEM,
        })
    }
}

fn allocate(partition: &Arc<Partition>, length: u64, flags: u32) -> Outcome<Pending> {
    let (loan, actor) = (
        borrow(partition, Purpose::OwningExport)?,
        partition.driver(),
    );
    if length > partition.spec.geometry.block_size() {
        partition.count_failed_get();
        return Err(Status::NoMoreMemory.into());
    }
    let index = persistently(|| partition.get(&actor, &rcu::read_lock()))?;
    let export = || {
        let piece = piece_at(&loan, index, length)?;
        piece.zero();
        take_over(loan, piece, &actor, index, flags, Maker::current(true))
    };
    export().inspect_err(|_| _ = partition.give_up(&actor, index, &rcu::read_lock()))
}
