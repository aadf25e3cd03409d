// SPDX-License-Identifier: GPL-2.0

//! PCI devices whose memory is used without binding a driver to them.

use core::ptr::{self, NonNull};

use kernel::error::to_result;
use kernel::{bindings, prelude::*};

use super::bus::{self, Bus};
use super::helpers::{rtpart_device_bus, rtpart_pci_enable_count, rtpart_to_pci_dev};
use crate::uapi::window::Span;

/// The PCI devices. None that can be claimed goes while this is borrowed.
#[derive(Default)]
pub(crate) struct Devices {
    /// The last one whose removal began. The kernel removes one at a time.
    pub(super) going: Option<Device>,
}

impl Devices {
    /// Whether `span` lies on a device that is being removed.
    pub(super) fn is_going(&self, span: Span) -> bool {
        self.going
            .iter()
            .flat_map(Device::bars)
            .any(|bar| bar.span.overlaps(span))
    }

    fn devices(&self) -> impl Iterator<Item = Device> {
        core::iter::successors(Device::after(None), |last| {
            Device::after(Some(last.clone()))
        })
    }

    /// The memory region that holds all of `span`.
    pub(super) fn bar_containing(&self, span: Span) -> Option<(Device, Bar)> {
        self.devices().find_map(|device| {
            let bar = device.bars().find(|bar| bar.span.contains(span))?;
            Some((device, bar))
        })
    }

    /// The largest memory region of the device at `domain << 16 | bus << 8 | devfn`.
    pub(crate) fn largest_bar(&self, address: u64) -> Option<Span> {
        let (domain, bus, devfn) = (
            c_int::try_from(address >> 16).ok()?,
            (address >> 8) as u8,
            address as u8,
        );
        // SAFETY: Any address will do. The function returns a reference or null.
        let found =
            unsafe { bindings::pci_get_domain_bus_and_slot(domain, bus.into(), devfn.into()) };
        let device = Device(NonNull::new(found)?);
        device
            .bars()
            .map(|bar| bar.span)
            .max_by_key(|span| span.end - span.start)
    }

    /// Whether `resource` belongs to a PCI bus or device. A range in one, but in no BAR, is a hole.
    pub(super) fn owns(&self, resource: *const bindings::resource) -> bool {
        let is_of = |device: Device| {
            let mut all = Iterator::chain(device.resources(), device.bus_windows());
            all.any(|own| own == resource)
        };
        self.devices().any(is_of)
    }
}

pub(super) struct Bar {
    span: Span,
    pub(super) is_prefetchable: bool,
}

/// # Invariants
///
/// The pointer owns a reference to a device.
pub(crate) struct Device(NonNull<bindings::pci_dev>);

// SAFETY: Any thread may use a device and drop a reference to it.
unsafe impl Send for Device {}
// SAFETY: The PCI core does its own locking.
unsafe impl Sync for Device {}

impl Device {
    /// `None` if it is on another bus.
    pub(super) fn of(device: &bus::Device) -> Option<Self> {
        let raw = device.as_raw();
        // SAFETY: The device is valid, and on that bus it is part of a PCI device. `pci_dev_get`
        // returns what it is given.
        unsafe {
            let is_pci = rtpart_device_bus(raw) == Bus::Pci.as_raw();
            NonNull::new(is_pci.then(|| bindings::pci_dev_get(rtpart_to_pci_dev(raw)))?).map(Self)
        }
    }

    /// The ranges that its bus passes on, only to be compared.
    fn bus_windows(&self) -> impl Iterator<Item = *const bindings::resource> + '_ {
        const FIXED: c_int = bindings::PCI_BRIDGE_RESOURCE_NUM as c_int;

        (0..c_int::MAX).map_while(|index| {
            // SAFETY: A device holds its bus, whose ranges go only with it. Any index will do.
            let window = unsafe { bindings::pci_bus_resource_n((*self.0.as_ptr()).bus, index) };
            (!window.is_null() || index < FIXED).then_some(window.cast_const())
        })
    }

    fn after(last: Option<Self>) -> Option<Self> {
        let last = last.map_or(ptr::null_mut(), |last| {
            core::mem::ManuallyDrop::new(last).0.as_ptr()
        });
        // SAFETY: The function takes over the reference to `last`, and returns another or null.
        NonNull::new(unsafe { bindings::pci_get_device(u32::MAX, u32::MAX, last) }).map(Self)
    }

    fn resources(&self) -> impl Iterator<Item = *const bindings::resource> + '_ {
        // SAFETY: By the invariant, the device is valid.
        let all = unsafe { &raw const (*self.0.as_ptr()).resource };
        let count = bindings::DEVICE_COUNT_RESOURCE as usize;
        (0..count).map(move |index| all.cast::<bindings::resource>().wrapping_add(index))
    }

    /// The memory regions that have been given an address.
    fn bars(&self) -> impl Iterator<Item = Bar> + '_ {
        self.resources()
            .take(bindings::PCI_STD_NUM_BARS as usize)
            .filter_map(|resource| {
                // SAFETY: The resource is part of the device.
                let (start, end, flags, parent) = unsafe {
                    (
                        (*resource).start,
                        (*resource).end,
                        (*resource).flags as u32,
                        (*resource).parent,
                    )
                };
                let span = Span {
                    start,
                    end: end.checked_add(1).filter(|&end| end > start)?,
                };
                let is_prefetchable = flags & bindings::IORESOURCE_PREFETCH != 0;
                (flags & bindings::IORESOURCE_MEM != 0 && !parent.is_null()).then_some(Bar {
                    span,
                    is_prefetchable,
                })
            })
    }

    pub(super) fn has_driver(&self) -> bool {
        // SAFETY: By the invariant the device is valid. A driver may bind at any time.
        !unsafe { (&raw const (*self.0.as_ptr()).driver).read_volatile() }.is_null()
    }

    /// Has the device answer at its memory regions.
    pub(super) fn enable(self) -> Result<Enabled> {
        // SAFETY: By the invariant, the device is valid.
        to_result(unsafe { bindings::pci_enable_device_mem(self.0.as_ptr()) })?;
        Ok(Enabled(self))
    }
}

impl Clone for Device {
    fn clone(&self) -> Self {
        // SAFETY: By the invariant, the device is valid.
        unsafe { bindings::pci_dev_get(self.0.as_ptr()) };
        Self(self.0)
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        // SAFETY: By the invariant, this reference is ours to drop.
        unsafe { bindings::pci_dev_put(self.0.as_ptr()) };
    }
}

/// A device whose enable count is one higher for this value.
pub(super) struct Enabled(Device);

impl Drop for Enabled {
    fn drop(&mut self) {
        let (device, mut command) = (self.0 .0.as_ptr(), 0);
        // SAFETY: The device is valid, and `enable` raised its count.
        unsafe {
            bindings::pci_read_config_word(device, bindings::PCI_COMMAND as c_int, &mut command);
            let is_master = u32::from(command) & bindings::PCI_COMMAND_MASTER != 0;
            // The last disable would cut off the transfers of whoever runs the device.
            if !is_master || rtpart_pci_enable_count(device) > 1 {
                bindings::pci_disable_device(device);
            }
        }
    }
}
