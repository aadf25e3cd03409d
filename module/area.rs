// SPDX-License-Identifier: GPL-2.0

//! Turning a request into the memory of an area that is not in a window.

use kernel::page::PAGE_SIZE;
use kernel::prelude::*;
use kernel::sync::Arc;

use crate::fail::{invalid, require, Fail, Outcome};
use crate::quota::{Charge, Quota};
use crate::request::Request;
use crate::reserve::Reserver;
use crate::reserved_extents::ReservedExtent;
use crate::sys::memory::device::DeviceMemory;
use crate::sys::memory::page_list::{self, PageList};
use crate::sys::memory::region::Claim;
use crate::sys::memory::reserved::Reserved;
use crate::sys::memory::Memory;
use crate::sys::{bus::DeviceKey, cgroup, dma::coherent::Coherent};
use crate::uapi::name::Name;
use crate::uapi::options::SCATTERED;
use crate::uapi::request::end_of_own_memory;
use crate::uapi::status::{Cause, Status};

/// An area, with what was taken for it and for its ledger.
///
/// The order of the drops matters. Whoever finds the extent free must find the claim gone, and RAM
/// that has been freed must be in no extent.
pub(crate) struct Area {
    pub(crate) claim: Option<Claim>,
    /// From when it is a partition's.
    pub(crate) extent: Option<ReservedExtent>,
    pub(crate) memory: Arc<dyn Memory>,
    _charge: Option<Charge>,
    /// Whether the memory is sure to stay for as long as a device may want it.
    is_lendable: bool,
    /// The device whose driver has made it, and with whose unbinding its partition ends.
    pub(crate) device: Option<(DeviceKey, Name)>,
}

fn end_of_own(request: &Request) -> Outcome<usize> {
    Ok(end_of_own_memory(request.address, request.spec.length)? as usize)
}

fn own_memory_error(error: Error) -> Fail {
    if error == ENOMEM {
        return error.into();
    }
    invalid(Cause::NotWritable)
}

fn ledger_pages(request: &Request) -> usize {
    request.spec.layout().size().div_ceil(PAGE_SIZE)
}

/// Charges for `pages` of area and for the ledger.
fn charge(quota: &Arc<Quota>, request: &Request, pages: usize) -> Outcome<Option<Charge>> {
    let pages = pages + ledger_pages(request);
    Quota::charge(
        quota,
        request.caller,
        pages.saturating_mul(PAGE_SIZE) as u64,
    )
}

impl Area {
    fn new(
        memory: impl Memory + 'static,
        claim: Option<Claim>,
        charge: Option<Charge>,
    ) -> Outcome<Self> {
        let memory: Arc<dyn Memory> = Arc::new(memory, GFP_KERNEL_ACCOUNT)?;
        Ok(Self {
            is_lendable: memory.is_whole_pages() && claim.as_ref().is_none_or(Claim::is_ram),
            claim,
            extent: None,
            memory,
            _charge: charge,
            device: None,
        })
    }

    pub(crate) fn check_lendable(&self) -> Outcome {
        require(self.is_lendable, invalid(Cause::NotLendable))
    }

    /// The calling process's own memory.
    pub(crate) fn pinned(quota: &Arc<Quota>, request: &Request) -> Outcome<Self> {
        let (address, length) = (request.address as usize, request.spec.length as usize);
        // Before the limit is looked at, so that a wild length is told apart from a large one.
        require(
            page_list::is_writable(address, end_of_own(request)?),
            invalid(Cause::NotWritable),
        )?;
        let (_, pages) =
            page_list::pages_under(address, length).ok_or(invalid(Cause::Misaligned))?;
        let charge = charge(quota, request, pages)?;
        Self::new(
            PageList::pin(address, length).map_err(own_memory_error)?,
            None,
            charge,
        )
    }

    /// A driver's own memory, which `list` finds the pages of.
    pub(crate) fn borrowed(
        request: &Request,
        list: impl FnOnce() -> Result<PageList>,
    ) -> Outcome<Self> {
        end_of_own(request)?;
        Ok(Self {
            // The driver may free it after its delete, and cannot know of loans.
            is_lendable: false,
            ..Self::new(list().map_err(own_memory_error)?, None, None)?
        })
    }

    pub(crate) fn coherent(memory: Coherent) -> Outcome<Self> {
        Ok(Self {
            // It must be freed when its driver goes.
            is_lendable: false,
            ..Self::new(memory, None, None)?
        })
    }

    /// `CONTIGUOUS` or `SCATTERED` RAM.
    pub(crate) fn reserved(
        quota: &Arc<Quota>,
        request: &Request,
        reserver: &Reserver,
    ) -> Outcome<Self> {
        let pages = (request.spec.length as usize).div_ceil(PAGE_SIZE);
        let charge = charge(quota, request, pages)?;
        let over_limit = Fail::from(Status::NoMoreMemory.because(Cause::CgroupLimit));
        let limit = cgroup::memory_limit();
        // Filling the cgroup in vain could get one of its processes killed.
        require(limit.is_none_or(|limit| pages < limit), over_limit)?;
        let (overhead, placement) = (ledger_pages(request), request.placement);
        let mut pieces = KVVec::new();
        if request.spec.has(SCATTERED) {
            pieces = reserver.scattered(pages, overhead, placement)?;
        } else {
            let natural = request.spec.geometry.alignment() as usize / PAGE_SIZE;
            let frames = reserver.contiguous(pages, overhead, natural, placement)?;
            pieces.push(frames, GFP_KERNEL_ACCOUNT)?;
        }
        let memory = Reserved::new(pieces, limit.is_some());
        let memory = memory.map_err(|it| if it == ENOSPC { over_limit } else { it.into() })?;
        Self::new(memory, None, charge)
    }

    pub(crate) fn physical(quota: &Arc<Quota>, request: &Request, claim: Claim) -> Outcome<Self> {
        let charge = charge(quota, request, 0)?;
        let memory = DeviceMemory::map(&claim, request.cache.unwrap_or(claim.usual_cache_mode()))?;
        Self::new(memory, Some(claim), charge)
    }
}
