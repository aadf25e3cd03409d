// SPDX-License-Identifier: GPL-2.0 OR MIT

//! One partition as this process has it mapped.

use std::ptr::NonNull;

use rtpart_uapi::geometry::Geometry;
use rtpart_uapi::ioctl;
use rtpart_uapi::ledger::{Actor, Holder, Layout, Ledger};
use rtpart_uapi::options::DIRECT;

use super::checkers;
use super::mapping::Mapping;
use super::region::{Inherited, Region};
use super::ticket::Ticket;
use crate::{PartId, Result};

pub(crate) struct Attachment {
    pub(crate) id: PartId,
    pub(crate) geometry: Geometry,
    pub(super) fingerprint: u64,
    pub(super) base: NonNull<u8>,
    pub(super) actor: Actor,
    pub(super) ticket: Ticket,
    /// For a `DIRECT` partition. It borrows `ledger_mapping`.
    ledger: Option<Ledger<'static>>,
    ledger_mapping: Option<Mapping>,
    /// `None` for memory that is not the library's to unmap.
    area_mapping: Option<Mapping>,
    /// Whether `base` is the creator's own memory, of which a forked child has only a copy.
    is_own_memory: bool,
}

impl Attachment {
    /// Maps what `reply` describes. A forked child keeps the block addresses that it `inherited`.
    pub(super) fn map(
        ticket: Ticket,
        reply: &ioctl::Attach,
        inherited: Option<Inherited>,
    ) -> Result<Self> {
        let geometry = Geometry::new(reply.length, reply.block_size)?;
        let layout = Layout::new(&geometry, true);
        let region = |which, length| Region {
            ticket: &ticket,
            which,
            length,
            is_writable: true,
        };
        let ledger_mapping = (reply.options & DIRECT != 0)
            .then(|| region(ioctl::REGION_LEDGER, layout.size() as u64).map())
            .transpose()?;
        let own_memory = NonNull::new(reply.address as usize as *mut u8);
        let area = region(ioctl::REGION_AREA, reply.length);
        let (base, area_mapping) = match (own_memory, inherited) {
            (Some(base), _) => (base, None),
            (None, Some(place)) => area.replace(place).map(|()| (place.0, None))?,
            (None, None) => area.map().map(|it| (it.start(), Some(it)))?,
        };
        // SAFETY: The mapping is page-aligned, of the layout's size, and lives as long as `self`,
        // to whose borrow `Self::ledger` ties the view.
        let view = |mapping: &Mapping| unsafe { layout.ledger_at(mapping.start().as_ptr()) };
        Ok(Self {
            id: PartId(reply.id),
            geometry,
            fingerprint: reply.fingerprint,
            base,
            actor: Actor::new(Holder::from_bits(reply.holder)),
            ticket,
            ledger: ledger_mapping.as_ref().map(view),
            ledger_mapping,
            area_mapping,
            is_own_memory: own_memory.is_some(),
        })
    }

    /// A `DIRECT` attachment over ordinary memory, of which the module knows nothing.
    #[cfg(feature = "native-bench")]
    pub(crate) fn native(id: PartId, geometry: Geometry) -> Result<Self> {
        let layout = Layout::new(&geometry, true);
        let area = Mapping::anonymous(geometry.offset_of(geometry.blocks()) as usize)?;
        // SAFETY: The mapping is page-aligned, of the layout's size, and never removed.
        let ledger =
            unsafe { layout.ledger_at(Mapping::anonymous(layout.size())?.keep().as_ptr()) };
        ledger.initialise();
        Ok(Self {
            id,
            geometry,
            fingerprint: 0,
            base: area.keep(),
            actor: Actor::new(Holder::new(0, Holder::PROCESSES.start)),
            ticket: Ticket::void(),
            ledger: Some(ledger),
            ledger_mapping: None,
            area_mapping: None,
            is_own_memory: true,
        })
    }

    /// Only what tells where its blocks lie.
    pub(super) fn outline(&self) -> Self {
        Self {
            ticket: Ticket::void(),
            ledger: None,
            ledger_mapping: None,
            area_mapping: None,
            ..*self
        }
    }

    #[inline(always)]
    pub(crate) fn address_of(&self, index: u32) -> NonNull<u8> {
        // SAFETY: Indices come from the module or from the ledger's checked view, so the block
        // lies in the area.
        unsafe { self.base.add(self.geometry.offset_of(index) as usize) }
    }

    #[inline]
    pub(super) fn ledger(&self) -> Option<&Ledger<'_>> {
        self.ledger.as_ref()
    }

    pub(super) fn number(&self) -> u32 {
        self.ticket.number()
    }

    /// The area's mapping, as a forked child inherits it, unless `now` is of another window.
    pub(super) fn heritage(&self, now: &ioctl::Attach) -> Option<Inherited> {
        let is_same = Geometry::new(now.length, now.block_size) == Ok(self.geometry)
            && now.fingerprint == self.fingerprint;
        (is_same && !self.is_own_memory).then_some(Inherited(self.base))
    }

    /// Has the checkers forget which blocks were returned.
    pub(super) fn show_area(&self) {
        checkers::show(
            self.base,
            self.geometry.offset_of(self.geometry.blocks()) as usize,
        );
    }

    /// Lets go of all that the program cannot be using, and tells whether that is everything.
    pub(super) fn leave(self, keep_area: bool) -> bool {
        self.show_area();
        let holds_none = self.ticket.holds_none();
        let Self {
            ticket,
            area_mapping,
            ..
        } = self;
        if keep_area || !holds_none {
            area_mapping.map(Mapping::keep);
        }
        if !holds_none {
            std::mem::forget(ticket);
        }
        holds_none
    }

    /// Detaches. The area stays mapped if the program may still use a block, or if `keep_area`.
    pub(super) fn release(self, keep_area: bool) {
        let Self {
            ticket,
            area_mapping,
            ledger_mapping,
            ..
        } = self;
        let held_none = std::mem::ManuallyDrop::new(ticket).detach();
        drop(ledger_mapping);
        if keep_area || !held_none {
            area_mapping.map(Mapping::keep);
        }
    }
}
