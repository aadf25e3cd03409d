// SPDX-License-Identifier: GPL-2.0

//! Fixed-size block pools for real-time programs.
//!
//! A call travels one way: [`device`], [`ioctl`] and [`client`], or [`driver`]; [`system`];
//! [`registry`] or [`node`]; [`lending`]; [`partition`]; [`window`] and the ledger. Imports point
//! the same way.
//!
//! Get and return take no lock that sleeps. Locks are taken in this order:
//!
//! 1. a device's lock, `Registry::heaps`, the kernel's `misc_mtx`, then `Topology`
//! 2. `System::naming`, `Node::active`, `Attachments::vacancies`, `OwnMappings::uses`, `Mappings::list`
//! 3. `Member::writing`, then `Member::importing`
//! 4. `Partition::ending`, then `Partition::inner`
//! 5. a process's mmap lock, then `Revocable::state`, or a dma-buf's reservation and `Buffer::state`
//! 6. `Registry::book`, then the leaves: `Quota::users`, `ReservedExtents::taken`, `HeapNames::taken`,
//!    `Mapping::range`, `Membership::leases`, `Reserver::clearings`, `Fences::listed`
//! 7. with interrupts off: `WaitQueue::line`, then `Membership::leaving`; `Partition::permissions`

mod access;
mod area;
mod attachments;
mod client;
mod device;
mod driver;
mod extents;
mod fail;
mod ident;
mod ioctl;
mod lending;
mod node;
mod partition;
mod quota;
mod registry;
mod request;
mod reserve;
mod reserved_extents;
mod sys;
mod system;
mod table;
mod tag;
mod tree;
mod uapi;
mod window;

use kernel::prelude::*;

use sys::bus::Bus;
use sys::notifier::{Chain, Watch};
use sys::{misc_device::Registration, rcu::Reaper, relay::Relay};

module! {
    type: Rtpart,
    name: "rtpart",
    description: "Fixed-size block pools for real-time programs",
    license: "GPL",
}

/// The parts are started from the bottom up, and dropped from the top down.
struct Rtpart {
    _device: Registration,
    _watches: [Watch; 4],
    _system: system::Running,
    _reaper: Reaper,
    _relay: Relay,
}

impl kernel::Module for Rtpart {
    fn init(_: &'static ThisModule) -> Result<Self> {
        let max_partitions = sys::param::MAX_PARTITIONS as usize;
        if !(1..=uapi::id::LOCAL_SLOTS).contains(&max_partitions) {
            pr_err!("max_partitions must be 1 to {}\n", uapi::id::LOCAL_SLOTS);
            return Err(EINVAL);
        }
        let node_priority = sys::param::NODE_PRIORITY;
        if !(1..=sys::periodic::HIGHEST_PRIORITY).contains(&node_priority) {
            pr_err!("node_priority must be 1 to 99\n");
            return Err(EINVAL);
        }
        // SAFETY: A module starts once, and the relay is dropped after every partition.
        let _relay = unsafe { Relay::start(node_priority) }?;
        // SAFETY: A module starts once, and the reaper is dropped after all that uses RCU cells.
        let _reaper = unsafe { Reaper::start() }?;
        let _system = system::Running::start(max_partitions, node_priority)?;
        let watch = |chain| Watch::register(chain, system::hear);
        let _watches = [
            watch(Chain::Bus(Bus::Pci))?,
            watch(Chain::Bus(Bus::Platform))?,
            watch(Chain::Memory)?,
            watch(Chain::Power)?,
        ];
        // SAFETY: It lives as long as the module.
        let _device = unsafe { Registration::new::<device::Device>(c"rtpart") }?;
        Ok(Self {
            _device,
            _watches,
            _system,
            _reaper,
            _relay,
        })
    }
}
