// SPDX-License-Identifier: GPL-2.0

//! Devices, and the buses whose devices the module deals with.

use core::marker::PhantomData;
use core::ptr::NonNull;

use kernel::str::BStr;
use kernel::{bindings, prelude::*};

use super::helpers::*;
use crate::uapi::name::{Name, NAME_SIZE};
use crate::uapi::window::Span;

#[derive(Clone, Copy)]
pub(crate) enum Bus {
    Pci,
    Platform,
}

impl Bus {
    pub(super) const ALL: [Self; 2] = [Self::Pci, Self::Platform];

    /// What users write before the name of one of its devices.
    pub(super) fn prefix(self) -> &'static [u8] {
        match self {
            Self::Pci => b"pci/",
            Self::Platform => b"platform/",
        }
    }

    pub(super) fn as_raw(self) -> *const bindings::bus_type {
        match self {
            Self::Pci => &raw const bindings::pci_bus_type,
            Self::Platform => &raw const bindings::platform_bus_type,
        }
    }
}

/// Tells devices apart, for as long as one of the two compared is referenced.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct DeviceKey(usize);

impl DeviceKey {
    pub(super) fn of(device: *const bindings::device) -> Self {
        Self(device.addr())
    }
}

/// One of a device's ranges of memory.
#[derive(Clone, Copy)]
pub(crate) struct Region {
    pub(super) span: Span,
    /// Where its bus has the first byte.
    pub(super) bus_address: u64,
    pub(super) is_prefetchable: bool,
    /// The address of its resource if that is in `/proc/iomem`, else 0.
    resource: usize,
}

/// # Invariants
///
/// The pointer owns a reference to a device.
pub(crate) struct Device(NonNull<bindings::device>);

// SAFETY: Any thread may use a device and drop a reference to it.
unsafe impl Send for Device {}
// SAFETY: The driver core does its own locking.
unsafe impl Sync for Device {}

impl Device {
    /// # Safety
    ///
    /// `device` must be a valid `struct device`.
    pub(crate) unsafe fn get(device: *mut bindings::device) -> Self {
        // SAFETY: The caller vouches for it, and the function returns what it is given.
        Self(unsafe { NonNull::new_unchecked(bindings::get_device(device)) })
    }

    /// # Safety
    ///
    /// `device` must be a reference that is the caller's to give.
    pub(super) unsafe fn from_raw(device: NonNull<bindings::device>) -> Self {
        Self(device)
    }

    pub(super) fn as_raw(&self) -> *mut bindings::device {
        self.0.as_ptr()
    }

    pub(crate) fn key(&self) -> DeviceKey {
        DeviceKey::of(self.as_raw())
    }

    /// For a PCI or platform device.
    pub(crate) fn name(&self) -> &BStr {
        // SAFETY: By the invariant the device stays while it is borrowed. One of those buses has a
        // name, and is never renamed.
        let name = unsafe { CStr::from_char_ptr((*self.as_raw()).kobj.name) };
        BStr::from_bytes(name.to_bytes())
    }

    /// `pci/ADDRESS` or `platform/NAME`, cut short if need be. `None` on any other bus.
    pub(crate) fn full_name(&self) -> Option<Name> {
        // SAFETY: By the invariant the device is valid, and its bus never changes.
        let own = unsafe { rtpart_device_bus(self.as_raw()) };
        let bus = Bus::ALL.into_iter().find(|it| it.as_raw() == own)?;
        let mut field = [0; NAME_SIZE];
        let bytes = Iterator::chain(bus.prefix().iter(), self.name().iter());
        field
            .iter_mut()
            .take(NAME_SIZE - 1)
            .zip(bytes)
            .for_each(|(to, from)| *to = *from);
        Name::from_field(&field)
    }

    /// Those of a PCI or platform device that have an address.
    pub(super) fn regions(&self) -> impl Iterator<Item = Region> + '_ {
        // SAFETY: By the invariant the device is valid. Any index will do.
        let facts = |index| unsafe { rtpart_region_facts(self.as_raw(), index) };
        let all = (0..c_uint::MAX).map(facts).take_while(|it| it.exists);
        all.filter(|it| it.start < it.end).map(|it| Region {
            span: Span {
                start: it.start,
                end: it.end,
            },
            bus_address: it.bus_address,
            is_prefetchable: it.is_prefetchable,
            resource: it.resource,
        })
    }

    /// Those that are in `/proc/iomem`.
    pub(super) fn listed_regions(&self) -> impl Iterator<Item = Region> + '_ {
        self.regions().filter(|it| it.resource != 0)
    }
}

impl Clone for Device {
    fn clone(&self) -> Self {
        // SAFETY: By the invariant, the device is valid.
        unsafe { Self::get(self.as_raw()) }
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        // SAFETY: By the invariant, this reference is ours to drop.
        unsafe { bindings::put_device(self.as_raw()) };
    }
}

/// A platform device at the end of its removal, of which only the resources are left.
///
/// # Invariants
///
/// It belongs to the thread that removes the device, and that goes on only after `'a`.
pub(crate) struct Departing<'a>(Device, PhantomData<*mut &'a ()>);

impl Departing<'_> {
    /// # Safety
    ///
    /// The platform bus must be announcing `device` as removed in this thread, while the result lives.
    pub(super) unsafe fn new(device: Device) -> Self {
        Self(device, PhantomData)
    }

    pub(super) fn key(&self) -> DeviceKey {
        self.0.key()
    }

    /// Takes its memory out of `/proc/iomem` now, so that no claim is made in a resource that is going.
    /// The kernel passes over a resource that has gone already.
    ///
    /// What lies in a resource goes with it, as the kernel has it, unless it `is_claimed`.
    pub(super) fn unlist(self, is_claimed: impl Fn(Span) -> bool) {
        for region in self.0.listed_regions() {
            let resource = region.resource as *mut bindings::resource;
            // SAFETY: The resource is the device's and has a parent. By the invariant this is the
            // thread that would release it next, with no more locking. Once it is out of the tree,
            // nobody else reaches it.
            unsafe {
                if !is_claimed(region.span) {
                    bindings::release_resource(resource);
                } else if bindings::remove_resource(resource) == 0 {
                    // Its children have moved up, and its owner may insert it again.
                    (*resource).child = core::ptr::null_mut();
                }
            }
        }
    }
}
