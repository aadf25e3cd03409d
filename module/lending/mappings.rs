// SPDX-License-Identifier: GPL-2.0

//! The areas that are mapped for devices.
//!
//! All who map one partition for one device share a mapping. So a program that is started again
//! gets the addresses that its device may still be using.

use kernel::prelude::*;
use kernel::sync::{new_mutex, Arc, Mutex};

use crate::fail::{require, Fail, Outcome};
use crate::partition::{Loan, Partition, Purpose};
use crate::sys::bus::{Device, DeviceKey};
use crate::sys::dma::device::Locked;
use crate::sys::dma::piece::{Piece, Side};
use crate::sys::dma::range::Range;
use crate::sys::module_ref::ModuleRef;
use crate::uapi::ioctl::{LoanInfo, LOAN_ABANDONED_MAPPING, LOAN_MAPPING};
use crate::uapi::name::Name;
use crate::uapi::options::SCATTERED;
use crate::uapi::plain::Plain;
use crate::uapi::status::{Cause, Status};

/// An area as one device sees it.
#[pin_data]
pub(crate) struct Mapping {
    pub(super) device: Device,
    pub(crate) address: u64,
    pub(crate) needs_sync: bool,
    /// Empty once it has left the list, or its device is unbinding.
    #[pin]
    range: Mutex<Option<Range>>,
}

impl Mapping {
    pub(super) fn sync(&self, offset: usize, length: usize, side: Side) -> Outcome {
        let range = self.range.lock();
        let range = range.as_ref().ok_or(refusal(Cause::NoDriver))?;
        Ok(range.sync(offset, length, side)?)
    }

    fn unmap(&self) {
        *self.range.lock() = None;
    }
}

pub(super) fn refusal(cause: Cause) -> Fail {
    let status = match cause {
        Cause::UnknownDevice | Cause::NoDriver | Cause::ManagedDma => Status::NoDevice,
        Cause::NotMapped => Status::InvalidParameter,
        Cause::PartialLines => Status::InvalidBlockSize,
        Cause::NoBusSpace => Status::NoMoreMemory,
        _ => Status::InvalidAddress,
    };
    status.because(cause).into()
}

struct Listed {
    mapping: Arc<Mapping>,
    name: Name,
    users: u32,
    /// Whether a user died with blocks, which the device may go on using until a reclaim.
    is_abandoned: bool,
    loan: Loan,
    _module: ModuleRef,
}

impl Listed {
    fn new(locked: &Locked, name: Name, loan: Loan) -> Outcome<Self> {
        let (memory, _module) = (&loan.area().memory, ModuleRef::new()?);
        let whole = Piece::new(memory.clone(), 0, memory.len())?;
        let block_size = loan.partition().spec.geometry.block_size();
        // SAFETY: The range is dropped or listed before the device is unlocked. `unbinding` takes it
        // from a mapping that is listed, and none leaves the list with it.
        let range = unsafe { Range::map_blocks(locked, &whole, block_size) }.map_err(refusal)?;
        let init = pin_init!(Mapping {
            device: locked.device().clone(),
            address: range.address(),
            needs_sync: range.needs_sync(),
            range <- new_mutex!(Some(range)),
        });
        let mapping = Arc::pin_init(init, GFP_KERNEL_ACCOUNT)?;
        Ok(Self {
            mapping,
            name,
            users: 1,
            is_abandoned: false,
            loan,
            _module,
        })
    }

    fn is_of(&self, partition: &Partition) -> bool {
        core::ptr::eq(&**self.loan.partition(), partition)
    }

    fn is_for(&self, device: DeviceKey) -> bool {
        self.mapping.device.key() == device
    }
}

#[pin_data]
pub(crate) struct Mappings {
    #[pin]
    list: Mutex<KVec<Listed>>,
}

impl Mappings {
    pub(crate) fn new() -> impl PinInit<Self> {
        pin_init!(Self { list <- new_mutex!(KVec::new()) })
    }

    /// Adds a user to the mapping of `partition` for the device called `name`, making it if need be.
    pub(super) fn join(&self, partition: &Arc<Partition>, name: Name) -> Outcome<Arc<Mapping>> {
        let locked = Locked::find(&name)?.ok_or(refusal(Cause::UnknownDevice))?;
        let loan = Loan::new(partition, Purpose::Mapping)?;
        // Even if it happens to be contiguous this time.
        require(!partition.spec.has(SCATTERED), refusal(Cause::Scattered))?;
        let is_it = |it: &&mut Listed| it.is_of(partition) && it.is_for(locked.device().key());
        if let Some(listed) = self.list.lock().iter_mut().find(is_it) {
            listed.users = listed.users.checked_add(1).ok_or(Status::NoMoreMemory)?;
            return Ok(listed.mapping.clone());
        }
        // The device's lock keeps others from making the same one.
        let listed = Listed::new(&locked, name, loan)?;
        let mapping = listed.mapping.clone();
        let mut list = self.list.lock();
        list.reserve(1, GFP_KERNEL)
            .inspect_err(|_| mapping.unmap())?;
        // There is room, as just reserved.
        let _ = list.push_within_capacity(listed);
        Ok(mapping)
    }

    /// Takes a user away, and tells whether the device could still use the mapping.
    pub(super) fn leave(&self, mapping: &Arc<Mapping>, abandons: bool) -> bool {
        let is_it = |it: &&mut Listed| Arc::ptr_eq(&it.mapping, mapping);
        let was_listed = self
            .list
            .lock()
            .iter_mut()
            .find(is_it)
            .is_some_and(|listed| {
                listed.users = listed.users.saturating_sub(1);
                listed.is_abandoned |= abandons;
                true
            });
        self.end_unused();
        was_listed
    }

    /// Somebody who may map for devices has said that no device uses what the dead have left.
    pub(crate) fn reclaim(&self, partition: &Partition) {
        for listed in self.list.lock().iter_mut().filter(|it| it.is_of(partition)) {
            listed.is_abandoned = false;
        }
        self.end_unused();
    }

    /// Unmaps while that can still be done. The memory stays until the driver has let go.
    pub(crate) fn unbinding(&self, device: DeviceKey) {
        for listed in self.list.lock().iter().filter(|it| it.is_for(device)) {
            listed.mapping.unmap();
        }
    }

    pub(crate) fn unbound(&self, device: DeviceKey) {
        self.end_all(|it| it.is_for(device));
    }

    fn end_unused(&self) {
        self.end_all(|it| it.users == 0 && !it.is_abandoned);
    }

    fn end_all(&self, is_over: impl Fn(&Listed) -> bool) {
        let next = || {
            let mut list = self.list.lock();
            let position = list.iter().position(&is_over)?;
            list.remove(position).ok().inspect(|it| it.mapping.unmap())
        };
        // Each is dropped without the lock, since that may free the area.
        core::iter::from_fn(next).for_each(drop);
    }

    /// Adds the mappings of `partition` to `loans`.
    pub(crate) fn describe(&self, partition: &Partition, loans: &mut KVVec<LoanInfo>) -> Outcome {
        for listed in self.list.lock().iter().filter(|it| it.is_of(partition)) {
            let loan = LoanInfo {
                device: listed.name.field(),
                kind: if listed.is_abandoned {
                    LOAN_ABANDONED_MAPPING
                } else {
                    LOAN_MAPPING
                },
                count: listed.users,
                ..Plain::zeroed()
            };
            loans.push(loan, GFP_KERNEL_ACCOUNT)?;
        }
        Ok(())
    }
}
