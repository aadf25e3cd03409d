// SPDX-License-Identifier: GPL-2.0

//! Claims on physical address ranges, in `/proc/iomem`.
//!
//! `Resource::request_region` will not do: the `kernel` crate gives a module no `Resource` for the
//! root, and a `Region` does not tell what it lies in.

use core::ptr::NonNull;

use kernel::page::PAGE_SIZE;
use kernel::{bindings, prelude::*};

use crate::sys::{bus::Device, pci::Enabled, topology::Devices};
use crate::uapi::options::CacheMode;
use crate::uapi::status::Cause;
use crate::uapi::window::Span;

/// `length` bytes at `start`, if they are whole pages and none is System RAM.
pub(crate) fn outside_ram(start: u64, length: u64) -> Result<Span, Cause> {
    let end = start
        .checked_add(length)
        .filter(|_| length != 0)
        .ok_or(Cause::Misaligned)?;
    if (start | end) & (PAGE_SIZE as u64 - 1) != 0 {
        return Err(Cause::Misaligned);
    }
    let (ram, any) = (
        bindings::IORESOURCE_SYSTEM_RAM as c_ulong,
        bindings::IORES_DESC_NONE as c_ulong,
    );
    // SAFETY: It only reads the resource tree, under that tree's lock.
    let overlap = unsafe { bindings::region_intersects(start, length as usize, ram, any) };
    (overlap == bindings::REGION_DISJOINT as c_int)
        .then_some(Span { start, end })
        .ok_or(Cause::SystemRam)
}

/// The sole use of part of a device region or of reserved memory.
///
/// # Invariants
///
/// `span` is whole pages of a known resource outside System RAM. If it `is_requested`, this value has
/// requested it in `iomem_resource`.
pub(crate) struct Claim {
    span: Span,
    usual_cache_mode: CacheMode,
    is_requested: bool,
    _device: Option<Enabled>,
}

impl Claim {
    pub(crate) fn new(devices: &Devices, span: Span) -> Result<Self, Cause> {
        outside_ram(span.start, span.end.wrapping_sub(span.start))?;
        let (root, name) = (&raw mut bindings::iomem_resource, c"rtpart".as_char_ptr());
        // SAFETY: The root's bounds do not change after boot.
        if span.end - 1 > unsafe { (*root).end } || devices.is_going(span) {
            return Err(Cause::NoResource);
        }
        let request = || {
            // SAFETY: The root is the kernel's, and the name outlives every claim.
            NonNull::new(unsafe {
                bindings::__request_region(root, span.start, span.end - span.start, name, 0)
            })
        };
        // The kernel fails alike for a conflict and for a passing want of memory.
        let resource = request().or_else(request).ok_or(Cause::Claimed)?.as_ptr();
        // INVARIANT: The span has been checked and requested.
        let mut this = Self {
            span,
            usual_cache_mode: CacheMode::Uncached,
            is_requested: true,
            _device: None,
        };

        if let Some((device, bar)) = devices.pci.bar_containing(span) {
            if device.has_driver() {
                return Err(Cause::Claimed);
            }
            if bar.is_prefetchable {
                this.usual_cache_mode = CacheMode::WriteCombining;
            }
            this._device = Some(device.enable().map_err(|_| Cause::NoResource)?);
            return Ok(this);
        }
        // SAFETY: The resource is ours until it is released. Its parent is only compared.
        let (parent, kind) = unsafe { ((*resource).parent, (*resource).desc) };
        if parent == root || devices.pci.owns(parent) {
            return Err(Cause::NoResource);
        }
        if is_reserved_ram(span, kind) {
            this.usual_cache_mode = CacheMode::WriteBack;
        }
        Ok(this)
    }

    /// For the driver of `device`, which does any requesting itself. It also gives the bus address.
    pub(crate) fn for_driver(device: &Device, span: Span) -> Result<(Self, u64), Cause> {
        outside_ram(span.start, span.end.wrapping_sub(span.start))?;
        let region = device.regions().find(|it| it.span.contains(span));
        let region = region.ok_or(Cause::NoResource)?;
        // INVARIANT: The span has been checked.
        let this = Self {
            span,
            usual_cache_mode: match region.is_prefetchable {
                true => CacheMode::WriteCombining,
                false => CacheMode::Uncached,
            },
            is_requested: false,
            _device: None,
        };
        Ok((
            this,
            region
                .bus_address
                .wrapping_add(span.start - region.span.start),
        ))
    }

    pub(crate) fn span(&self) -> Span {
        self.span
    }

    /// The cache mode that suits what lies there.
    pub(crate) fn usual_cache_mode(&self) -> CacheMode {
        self.usual_cache_mode
    }

    /// Whether it is reserved RAM, which no removal takes away.
    pub(crate) fn is_ram(&self) -> bool {
        self.usual_cache_mode == CacheMode::WriteBack
    }

    /// A driver's claim is on its own device alone, and ends at the unbinding.
    pub(crate) fn is_on(&self, device: &Device) -> bool {
        let mut regions = device.listed_regions();
        self.is_requested && regions.any(|it| it.span.contains(self.span))
    }
}

/// x86 marks such a resource, and a claim inherits the mark. Elsewhere it is known by its pages.
fn is_reserved_ram(span: Span, kind: c_ulong) -> bool {
    let marks = [
        bindings::IORES_DESC_RESERVED,
        bindings::IORES_DESC_PERSISTENT_MEMORY_LEGACY,
    ];
    marks.contains(&(kind as c_uint))
        || !cfg!(CONFIG_X86) && crate::sys::helpers::rtpart_has_page(span.start)
}

impl Drop for Claim {
    fn drop(&mut self) {
        let Span { start, end } = self.span;
        if !self.is_requested {
            return;
        }
        // SAFETY: By the invariant, exactly this range is ours to release.
        unsafe {
            bindings::__release_region(&raw mut bindings::iomem_resource, start, end - start)
        };
    }
}
