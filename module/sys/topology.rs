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

/// More platform devices with memory than this are not being removed at once.
const MOST_GOING: usize = 32;

#[pin_data]
pub(crate) struct Topology {
    #[pin]
    devices: Mutex<Devices>,
}

/// No device that can be claimed goes while this is borrowed.
#[derive(Default)]
pub(crate) struct Devices {
    pub(crate) pci: pci::Devices,
    /// The platform devices whose removal has begun.
    going: [Option<Device>; MOST_GOING],
    /// The claims on RAM whose creates go on without the lock.
    pending: KVec<Span>,
}

impl Devices {
    /// Whether `span` lies on a device that is being removed.
    pub(super) fn is_going(&self, span: Span) -> bool {
        let mut regions = self.going.iter().flatten().flat_map(Device::listed_regions);
        self.pci.is_going(span) || regions.any(|it| it.span.overlaps(span))
    }
}

impl Topology {
    pub(crate) fn new() -> impl PinInit<Self> {
        pin_init!(Self { devices <- new_mutex!(Devices::default()) })
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, Devices> {
        self.devices.lock()
    }

    /// Unlocks, and counts the RAM of `span` as claimed until the result is dropped.
    pub(crate) fn unlock_early(
        &self,
        mut devices: MutexGuard<'_, Devices>,
        span: Span,
    ) -> Result<impl Sized + '_> {
        devices.pending.push(span, GFP_KERNEL)?;
        Ok(ScopeGuard::new(move || {
            // After a create has failed, the next may have added the same span.
            let pending = &mut self.lock().pending;
            let index = pending.iter().position(|it| *it == span);
            let _ = index.map(|it| pending.remove(it));
        }))
    }

    /// Waits for the claims that are being made, and refuses later ones on `device`.
    pub(crate) fn note_removal(&self, device: &Device) {
        if let Some(device) = pci::Device::of(device) {
            let _earlier = self.lock().pci.going.replace(device);
        } else if device.listed_regions().next().is_some() {
            if let Some(vacant) = self.lock().going.iter_mut().find(|it| it.is_none()) {
                *vacant = Some(device.clone());
            }
        }
    }

    /// Ends a removal. Claims on RAM can outlive the device: those that are pending, or `is_taken`.
    pub(crate) fn note_departure(&self, departing: Departing<'_>, is_taken: impl Fn(Span) -> bool) {
        let (mut devices, key) = (self.lock(), departing.key());
        departing
            .unlist(|span| devices.pending.iter().any(|it| it.overlaps(span)) || is_taken(span));
        for going in &mut devices.going {
            going.take_if(|it| it.key() == key);
        }
    }
}
