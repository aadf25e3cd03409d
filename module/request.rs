// SPDX-License-Identifier: GPL-2.0

//! A create request whose numbers make sense.

use kernel::page::PAGE_SIZE;

use crate::access::{Caller, Permissions};
use crate::fail::{invalid, require, Outcome};
use crate::ident::Creator;
use crate::sys::dma::buf;
use crate::uapi::geometry::Geometry;
use crate::uapi::ioctl::Create;
use crate::uapi::ledger::Layout;
use crate::uapi::name::Name;
use crate::uapi::options::{CacheMode, DIRECT, GLOBAL, PHYSICAL, UNIQUE_NAME};
use crate::uapi::request::{CheckedCreate, Placement};
use crate::uapi::status::{Cause, Status};

/// What a partition is and stays, apart from where it lies.
#[derive(Clone, Copy)]
pub(crate) struct Spec {
    pub(crate) name: Name,
    pub(crate) options: u32,
    pub(crate) length: u64,
    pub(crate) geometry: Geometry,
    /// Whether root created it, so that `rtpart apply` may take it for its own.
    pub(crate) is_made_by_root: bool,
    /// The address limit that it was created with.
    pub(crate) below: Option<u64>,
    /// Its name in `/dev/dma_heap`.
    pub(crate) heap: Option<Name>,
    /// How many readers it has room for.
    pub(crate) readers: u32,
}

impl Spec {
    #[inline]
    pub(crate) fn has(&self, option: u32) -> bool {
        self.options & option != 0
    }

    pub(crate) fn layout(&self) -> Layout {
        Layout::new(&self.geometry, self.has(DIRECT)).with_readers(self.readers)
    }

    /// Whether its blocks could be dma-bufs, in an area that can be lent.
    pub(crate) fn check_exportable(&self) -> Outcome {
        require(buf::IS_AVAILABLE, Status::NoDevice.because(Cause::NoDmaBuf))?;
        require(
            self.geometry.block_size() % PAGE_SIZE as u64 == 0,
            Status::InvalidBlockSize.because(Cause::PartialPages),
        )
    }
}

pub(crate) struct Request {
    pub(crate) caller: Caller,
    pub(crate) spec: Spec,
    pub(crate) permissions: Permissions,
    pub(crate) address: u64,
    pub(crate) cache: Option<CacheMode>,
    pub(crate) placement: Placement,
}

impl Request {
    /// For `UNIQUE_NAME`, to which any partition that the owner minds is an obstacle.
    pub(crate) fn unique_creator(&self) -> Option<Creator> {
        self.spec.has(UNIQUE_NAME).then_some(Creator {
            caller: self.caller,
            wanted: self.permissions,
            names_owner: true,
        })
    }

    /// Makes the checks that come before the area's, in the draft's order.
    pub(crate) fn check(caller: Caller, raw: &Create) -> Outcome<Self> {
        let permissions = Permissions::requested(caller, raw.uid, raw.gid, raw.mode)?;
        let CheckedCreate {
            name,
            heap,
            cache,
            placement,
            geometry,
        } = CheckedCreate::of(raw)?;
        permissions.check_assignable(caller)?;
        if raw.options & PHYSICAL != 0 {
            caller.check_physical()?;
        }
        let spec = Spec {
            name,
            options: raw.options,
            length: raw.length,
            geometry,
            is_made_by_root: caller.user() == 0,
            below: placement.below,
            heap,
            readers: raw.readers,
        };
        if heap.is_some() {
            spec.check_exportable()?;
            require(!spec.has(GLOBAL), invalid(Cause::NotLendable))?;
            caller.check_admin()?;
        }
        Ok(Self {
            caller,
            spec,
            permissions,
            address: raw.address,
            cache,
            placement,
        })
    }
}
