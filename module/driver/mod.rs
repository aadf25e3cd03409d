// SPDX-License-Identifier: GPL-2.0

//! The operations for other kernel modules. `include/linux/rtpart_driver.h` describes them.

mod device;
mod ffi;

use kernel::sync::Arc;

use crate::fail::{persistently, require, Outcome};
use crate::partition::{DriverUse, Partition};
use crate::sys::dma::coherent::Deadline;
use crate::sys::memory::Memory;
use crate::sys::{context, rcu};
use crate::system::System;
use crate::uapi::status::Status;

/// Runs `operation` on a partition, sleeping only if the id is new to this node and it may.
fn with_id<R>(id: u64, operation: impl Fn(&Partition, &rcu::Guard) -> Outcome<R>) -> Outcome<R> {
    System::with_known(id, &operation).unwrap_or_else(|| {
        require(context::may_sleep(), Status::IllegalUse)?;
        let partition = System::get()?.find(id)?;
        let rcu = rcu::read_lock();
        operation(&partition, &rcu)
    })
}

fn address_of(partition: &Partition, index: u32) -> usize {
    partition
        .kernel_base
        .wrapping_add(partition.spec.geometry.offset_of(index) as usize)
}

fn index_of(partition: &Partition, address: usize) -> u32 {
    partition
        .spec
        .geometry
        .index_at(address.wrapping_sub(partition.kernel_base) as u64)
}

fn get(partition: &Partition, rcu: &rcu::Guard) -> Outcome<usize> {
    persistently(|| partition.get(&partition.driver(), rcu))
        .map(|index| address_of(partition, index))
}

fn ret(partition: &Partition, address: usize, rcu: &rcu::Guard) -> Outcome {
    persistently(|| partition.ret(&partition.driver(), index_of(partition, address), rcu))
}

/// `struct rtpart_handle`.
#[derive(Clone, Copy)]
#[repr(C)]
struct Handle {
    id: u64,
    generation: u64,
    index: u64,
}

/// `struct rtpart_ref`.
struct Reference {
    partition: DriverUse,
    area: Arc<dyn Memory>,
    /// For the one that comes with a device's partition: the first block's address on the bus. The
    /// deadline is dropped after the area.
    device: Option<(u64, Deadline)>,
}

impl Reference {
    fn new(id: u64) -> Outcome<Self> {
        let partition = System::get()?.find(id)?;
        // It could not keep the area past the unbinding.
        require(!partition.is_a_devices(), Status::AccessDenied)?;
        Self::to(partition)
    }

    fn to(partition: Arc<Partition>) -> Outcome<Self> {
        Ok(Self {
            area: partition.area()?,
            partition: DriverUse::new(partition),
            device: None,
        })
    }

    /// The number of the block that starts at `address`, whether or not it is out.
    fn index_of(&self, address: usize) -> Outcome<u32> {
        let index = index_of(&self.partition, address);
        require(index != u32::MAX, Status::InvalidBlock).map(|()| index)
    }

    fn bus_addr(&self, address: usize) -> Outcome<u64> {
        let (first, _) = self.device.as_ref().ok_or(Status::InvalidParameter)?;
        Ok(first.wrapping_add(
            self.partition
                .spec
                .geometry
                .offset_of(self.index_of(address)?),
        ))
    }

    fn handle_of(&self, address: usize) -> Outcome<Handle> {
        let (partition, index) = (&self.partition, index_of(&self.partition, address));
        let generation = persistently(|| {
            partition.generation_of(&partition.driver(), index, &rcu::read_lock())
        })?;
        Ok(Handle {
            id: partition.id,
            generation,
            index: index.into(),
        })
    }

    fn adopt(&self, handle: Handle) -> Outcome<usize> {
        let partition = &self.partition;
        let index = u32::try_from(handle.index)
            .ok()
            .filter(|_| handle.id == partition.id);
        let index = index.ok_or(Status::InvalidBlock)?;
        persistently(|| {
            partition.adopt(
                &partition.driver(),
                index,
                handle.generation,
                &rcu::read_lock(),
            )
        })?;
        Ok(address_of(partition, index))
    }

    fn publish(&self, address: usize, tag: u64) -> Outcome<u32> {
        let (partition, index) = (&self.partition, index_of(&self.partition, address));
        persistently(|| partition.publish(&partition.driver(), index, tag))
    }

    fn phys_addr(&self, address: usize) -> Outcome<u64> {
        self.partition
            .phys_addr(&*self.area, index_of(&self.partition, address))
    }
}
