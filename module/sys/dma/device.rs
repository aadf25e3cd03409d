// SPDX-License-Identifier: GPL-2.0

//! Devices that do DMA, and what they can be given.

use core::marker::PhantomData;
use core::ptr::{self, NonNull};

use kernel::error::to_result;
use kernel::{bindings, prelude::*};

use super::helpers::*;
use super::piece::{Coherence, Piece};
use crate::sys::bus::{Bus, Device};
use crate::uapi::name::Name;
use crate::uapi::status::Cause;

impl Device {
    pub(super) fn facts(&self) -> DmaFacts {
        // SAFETY: By the invariant, the device is valid.
        unsafe { rtpart_dma_facts(self.as_raw()) }
    }

    pub(crate) fn is_bounced(&self) -> bool {
        let facts = self.facts();
        facts.is_direct && facts.is_bounced
    }

    /// Whether a sync of bytes that are so aligned leaves their neighbours alone.
    pub(super) fn can_sync_in(&self, unit: u64) -> bool {
        self.facts().is_coherent || unit % rtpart_dma_get_cache_alignment().max(1) as u64 == 0
    }

    /// Refuses what the kernel would refuse with a warning, or bounce though it is not forced to:
    /// a hidden copy of each block is not what a real-time pool is for.
    ///
    /// # Safety
    ///
    /// The device's driver must stay bound during the call.
    pub(super) unsafe fn check(&self, piece: &Piece) -> Result<(), Cause> {
        let facts = self.facts();
        // All bits set stand for an address that has no place on the bus.
        let highest = facts.limit.min(u64::MAX - 1);
        // SAFETY: The device is valid, and its table of ranges stays while it has its driver.
        let is_within = |at: u64| unsafe { rtpart_phys_to_dma(self.as_raw(), at) } <= highest;
        let is_in_reach = match (facts.is_direct, facts.is_bounced) {
            (false, _) => true,
            (true, true) => is_within(facts.bounce_end.saturating_sub(1)),
            (true, false) => piece
                .runs()
                .all(|it| is_within(it.start) && is_within(it.end - 1)),
        };
        match piece.coherence {
            _ if facts.limit == 0 || !is_in_reach => Err(Cause::BeyondMask),
            // The processor maps it decrypted, and the kernel gives devices the encrypted address.
            _ if facts.is_ram_encrypted && piece.memory.is_device() => Err(Cause::Encrypted),
            Coherence::Required if !facts.is_coherent => Err(Cause::NotCoherent),
            Coherence::Required | Coherence::Uncached if self.is_bounced() => Err(Cause::Bounced),
            _ => Ok(()),
        }
    }
}

/// A device whose driver neither comes nor goes.
///
/// # Invariants
///
/// The device is on one of the [`Bus`]es, and this thread holds its lock.
pub(crate) struct Locked(Device, PhantomData<*mut ()>);

impl Locked {
    /// Finds `pci/ADDRESS` or `platform/NAME`.
    pub(crate) fn find(name: &Name) -> Result<Option<Self>> {
        let field = name.field();
        let find = |bus: Bus| {
            let (rest, is_it) = (
                field.strip_prefix(bus.prefix())?,
                bindings::device_match_name,
            );
            // SAFETY: A name's field ends with a zero. The function returns a reference or null.
            NonNull::new(unsafe {
                bindings::bus_find_device(
                    bus.as_raw(),
                    ptr::null_mut(),
                    rest.as_ptr().cast(),
                    Some(is_it),
                )
            })
        };
        let Some(device) = Bus::ALL.into_iter().find_map(find) else {
            return Ok(None);
        };
        // SAFETY: That is a reference, which nobody else drops.
        let device = unsafe { Device::from_raw(device) };
        // SAFETY: The device is valid. `drop` unlocks it, on the same thread.
        to_result(unsafe { rtpart_device_lock_killable(device.as_raw()) })?;
        Ok(Some(Self(device, PhantomData)))
    }

    pub(crate) fn device(&self) -> &Device {
        &self.0
    }

    /// The kernel sets a device's DMA up as a driver binds, unless that sees to it itself.
    pub(crate) fn check_driver(&self) -> Result<(), Cause> {
        let device = self.0.as_raw();
        // SAFETY: By the invariant the driver stays as it is, and is of a bus that the helper knows.
        unsafe {
            match () {
                () if !bindings::device_is_bound(device) => Err(Cause::NoDriver),
                () if rtpart_driver_managed_dma(device) => Err(Cause::ManagedDma),
                () => Ok(()),
            }
        }
    }
}

impl Drop for Locked {
    fn drop(&mut self) {
        // SAFETY: By the invariant, this thread holds the lock.
        unsafe { rtpart_device_unlock(self.0.as_raw()) };
    }
}
