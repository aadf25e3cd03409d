// SPDX-License-Identifier: GPL-2.0

//! Keeping a device's removal from overtaking a claim on its memory.
//!
//! The kernel's own lock for that is held around a driver's `probe`, which may make a claim.

use kernel::prelude::*;
use kernel::sync::{new_mutex, Mutex, MutexGuard};

use super::bus::Device;
use super::pci;

/// More regions than this are not being removed at once.
const REMEMBERED: usize = 64;

#[pin_data]
pub(crate) struct Topology {
    #[pin]
    devices: Mutex<Devices>,
}

/// No device that can be claimed goes while this is borrowed.
pub(crate) struct Devices {
    pub(crate) pci: pci::Devices,
    /// The resources of the platform devices that were removed last, which stay in `/proc/iomem` for a
    /// moment. A reference to such a device could outlive the module whose memory it is.
    gone: [usize; REMEMBERED],
}

impl Devices {
    pub(super) fn is_gone(&self, resource: usize) -> bool {
        self.gone.contains(&resource)
    }
}

impl Topology {
    pub(crate) fn new() -> impl PinInit<Self> {
        let (pci, gone) = (pci::Devices::default(), [0; REMEMBERED]);
        pin_init!(Self { devices <- new_mutex!(Devices { pci, gone }) })
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, Devices> {
        self.devices.lock()
    }

    /// Waits for the claims that are being made, and refuses later ones on `device`.
    pub(crate) fn note_removal(&self, device: &Device) {
        if let Some(device) = pci::Device::of(device) {
            let _earlier = self.lock().pci.going.replace(device);
            return;
        }
        for region in device.regions().filter(|it| it.resource != 0) {
            let gone = &mut self.lock().gone;
            gone.copy_within(..REMEMBERED - 1, 1);
            gone[0] = region.resource;
        }
    }

    /// Its resources may lie where those of a removed one did.
    pub(crate) fn note_arrival(&self, device: &Device) {
        for region in device.regions() {
            let gone = &mut self.lock().gone;
            gone.iter_mut()
                .filter(|it| **it == region.resource)
                .for_each(|it| *it = 0);
        }
    }
}
