// SPDX-License-Identifier: GPL-2.0

//! Keeping a device's removal from overtaking a claim on its memory.
//!
//! The kernel's own lock for that is held around a driver's `probe`, which may make a claim.

use kernel::prelude::*;
use kernel::sync::{new_mutex, Mutex, MutexGuard};
use kernel::types::ScopeGuard;

use super::bus::{Departing, Device};
use super::pci;
use crate::uapi::window::Span;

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
    /// Counts the claims on RAM whose creates go on without the lock.
    pending: usize,
}

impl Devices {
    pub(super) fn is_gone(&self, resource: usize) -> bool {
        self.gone.contains(&resource)
    }
}

impl Topology {
    pub(crate) fn new() -> impl PinInit<Self> {
        let (pci, gone) = (pci::Devices::default(), [0; REMEMBERED]);
        pin_init!(Self { devices <- new_mutex!(Devices { pci, gone, pending: 0 }) })
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, Devices> {
        self.devices.lock()
    }

    /// Unlocks, for a claim on RAM. Until the result is dropped, it may lie in any device's resource.
    pub(crate) fn unlock_early(&self, mut devices: MutexGuard<'_, Devices>) -> impl Sized + '_ {
        devices.pending += 1;
        ScopeGuard::new(|| self.lock().pending -= 1)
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

    /// Keeps in `/proc/iomem` the claims on RAM, which can outlive a device above them.
    pub(crate) fn note_departure(&self, device: &Departing<'_>, is_taken: impl Fn(Span) -> bool) {
        let devices = self.lock();
        device.leave_claims(|span| devices.pending != 0 || is_taken(span));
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
