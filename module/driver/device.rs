// SPDX-License-Identifier: GPL-2.0

//! Partitions that a driver makes for its device, and that end when it is unbound.

use super::Reference;
use crate::access::Caller;
use crate::area::Area;
use crate::fail::{invalid, require, Outcome};
use crate::request::Request;
use crate::sys::bus::Device;
use crate::sys::dma::coherent::{Coherent, Deadline};
use crate::sys::memory::region::{self, Claim};
use crate::system::System;
use crate::uapi::options::{CONTIGUOUS, FORCED_DELETE, GLOBAL, PHYSICAL, SCATTERED};
use crate::uapi::request::check_no_address;
use crate::uapi::status::{Cause, Status};

impl Reference {
    /// Creates a partition on the device's own memory if it is `PHYSICAL`, or else on coherent memory.
    ///
    /// # Safety
    ///
    /// The device's driver must stay bound during the call, and until the result has been dropped.
    pub(super) unsafe fn for_device(device: &Device, mut request: Request) -> Outcome<Self> {
        let (system, length) = (System::get()?, request.spec.length);
        require(
            !request.spec.has(GLOBAL | CONTIGUOUS | SCATTERED),
            Status::InvalidOptions,
        )?;
        let name = device.full_name().ok_or(Status::NoDevice)?;
        // First, so that it is dropped last.
        let deadline = Deadline::new()?;
        let (mut area, bus_address) = if request.spec.has(PHYSICAL) {
            let span = region::outside_ram(request.address, length).map_err(invalid)?;
            let (claim, address) = Claim::for_driver(device, span).map_err(invalid)?;
            (Area::physical(&system.quota, &request, claim)?, address)
        } else {
            check_no_address(request.address)?;
            require(Coherent::can_be_mapped(device), invalid(Cause::Encrypted))?;
            // SAFETY: The deadline goes with the result, or before this returns.
            let memory = unsafe { Coherent::allocate(device, length as usize, &deadline) }?;
            let (address, area) = (memory.bus_address(), Area::coherent(memory)?);
            // Behind an IOMMU it may be either.
            let start = area.memory.contiguous_at(0, area.memory.len());
            request.spec.options |= start.map_or(SCATTERED, |_| CONTIGUOUS);
            (area, address)
        };
        area.device = Some((device.key(), name));
        let id = system.create_local(&request, area)?;
        // If this fails, somebody has deleted it already.
        let reference = Self::to(system.find(id)?)?;
        Ok(Self {
            device: Some((bus_address, deadline)),
            ..reference
        })
    }

    /// Ends the partition of a reference from [`Self::for_device`], and frees its memory.
    pub(super) fn end(self) {
        // As a rule it has ended before the driver's `remove`.
        let _ = System::get().map(|it| it.delete(Caller::Kernel, self.partition.id, FORCED_DELETE));
    }
}
