// SPDX-License-Identifier: GPL-2.0 OR MIT

//! One partition as this process has it mapped.

use std::ptr::NonNull;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicU8};

use rtpart_uapi::atomic::Shared;
use rtpart_uapi::geometry::Geometry;
use rtpart_uapi::ioctl::{self, REGION_AREA};
use rtpart_uapi::ledger::{Actor, Holder, Layout, Ledger, Readers};
use rtpart_uapi::options::DIRECT;

use super::marks::{Marks, Note};
use crate::backend::{AttachmentId, Inherited};
use crate::sys::checkers;
use crate::sys::mapping::Mapping;
use crate::sys::once::{Chain, OnceMapping};
use crate::{Cause, PartId, Result, Status};

/// What the stashes of an attachment share. Nothing is mapped before the first of them.
#[derive(Default)]
pub(crate) struct Caches {
    notes: OnceMapping<Note>,
    /// Set before `notes`.
    words: AtomicPtr<Shared>,
    pub(crate) magazines: Chain,
    /// How many magazines have been made, and how many are open.
    pub(crate) made: AtomicU32,
    pub(crate) open: AtomicU32,
    /// Set once a block may point to a magazine without a reference to the attachment.
    pub(crate) has_vouchers: AtomicBool,
}

pub(crate) struct Attachment {
    pub(crate) id: PartId,
    pub(crate) geometry: Geometry,
    pub(crate) fingerprint: u64,
    pub(crate) base: NonNull<u8>,
    pub(crate) actor: Actor,
    pub(crate) backend: AttachmentId,
    pub(crate) caches: Caches,
    /// 0, or what a sync must do for the devices that the area has been mapped for.
    pub(crate) devices: AtomicU8,
    /// For a `DIRECT` partition. It borrows `ledger_mapping`, which is otherwise read-only.
    ledger: Option<Ledger<'static>>,
    /// Likewise, if it has room for readers.
    readers: Option<Readers<'static>>,
    /// How many that is, on either path.
    pub(crate) seats: u32,
    ledger_mapping: OnceMapping<u8>,
    /// `None` for memory that is not the library's to unmap.
    area_mapping: Option<Mapping>,
    /// Whether `base` is the creator's own memory, of which a forked child has only a copy.
    is_own_memory: bool,
    /// Set if the area and the caches must stay mapped for good.
    pub(super) must_stay: AtomicBool,
    /// Set in a child once the area that it inherited has been revoked.
    pub(super) is_spent: AtomicBool,
}

impl Attachment {
    /// One that maps nothing, and only tells where blocks lie.
    fn bare(id: PartId, geometry: Geometry, fingerprint: u64, base: NonNull<u8>) -> Self {
        Self {
            id,
            geometry,
            fingerprint,
            base,
            actor: Actor::new(Holder::new(0, Holder::PROCESSES.start)),
            backend: AttachmentId::void(),
            caches: Caches::default(),
            devices: 0.into(),
            ledger: None,
            readers: None,
            seats: 0,
            ledger_mapping: OnceMapping::new(),
            area_mapping: None,
            is_own_memory: false,
            must_stay: false.into(),
            is_spent: false.into(),
        }
    }

    pub(super) fn outline(&self) -> Self {
        Self::bare(self.id, self.geometry, self.fingerprint, self.base)
    }

    /// Maps what `reply` describes. A forked child keeps the block addresses that it `inherited`.
    ///
    /// # Safety
    ///
    /// `inherited` must be from [`Self::heritage`], for this reply.
    pub(super) unsafe fn map(
        backend: AttachmentId,
        reply: &ioctl::Attach,
        inherited: Option<Inherited>,
    ) -> Result<Self> {
        let geometry = Geometry::new(reply.length, reply.block_size)?;
        let (id, nowhere) = (PartId(reply.id), NonNull::dangling());
        let mut this = Self::bare(id, geometry, reply.fingerprint, nowhere);
        (this.backend, this.actor) = (
            backend,
            Actor::new(Holder::from_bits(reply.holder)).under(reply.options),
        );
        this.seats = reply.readers;
        if reply.options & DIRECT != 0 {
            let layout = Layout::new(&geometry, true).with_readers(reply.readers);
            let start = this.map_ledger(layout, true)?;
            // SAFETY: The mapping is page-aligned, of the layout's size, and lives as long as the
            // attachment, to a borrow of which the views are tied.
            (this.ledger, this.readers) =
                unsafe { (Some(layout.ledger_at(start)), layout.readers_at(start)) };
        }
        let own_memory = NonNull::new(reply.address as usize as *mut u8);
        let area = this.backend.region(REGION_AREA, reply.length, true);
        (this.base, this.area_mapping) = match (own_memory, inherited) {
            (Some(base), _) => (base, None),
            // SAFETY: The caller makes the same promise.
            (None, Some(place)) => unsafe { area.replace(place) }.map(|()| (place.0, None))?,
            (None, None) => area.map().map(|area| (area.start(), Some(area)))?,
        };
        this.is_own_memory = own_memory.is_some();
        Ok(this)
    }

    fn map_ledger(&self, layout: Layout, is_writable: bool) -> Result<*mut u8> {
        let (size, mapping) = (layout.size() as u64, &self.ledger_mapping);
        self.backend
            .ledger(size, is_writable, mapping)
            .map(NonNull::as_ptr)
    }

    /// The readers' part of the ledger, if the partition is `DIRECT` and has one.
    #[inline]
    pub(crate) fn readers(&self) -> Option<&Readers<'_>> {
        self.readers.as_ref()
    }

    /// The ledger, if the partition is `DIRECT`.
    #[inline]
    pub(crate) fn ledger(&self) -> Option<&Ledger<'_>> {
        self.ledger.as_ref()
    }

    /// The ledger of any partition, mapped if need be.
    ///
    /// # Safety
    ///
    /// It is only to be peeked at.
    pub(crate) unsafe fn ledger_to_read(&self) -> Result<Ledger<'_>> {
        let layout = Layout::new(&self.geometry, false);
        // SAFETY: As in `map`, and the caller makes the same promise.
        let map = || Ok(unsafe { layout.ledger_at(self.map_ledger(layout, false)?) });
        self.ledger.map_or_else(map, Ok)
    }

    /// The marks, if a stash has ever been opened.
    #[inline]
    pub(crate) fn marks(&self) -> Option<Marks> {
        let notes = self.caches.notes.get()?.as_ptr();
        let words = self.caches.words.load(Relaxed);
        Some(Marks { notes, words })
    }

    pub(crate) fn make_marks(&self) -> Result<Marks> {
        // SAFETY: Marks only peek.
        let words = unsafe { self.ledger_to_read() }?.words();
        self.caches.words.store(words.as_ptr().cast_mut(), Relaxed);
        let map = || Mapping::uninherited(words.len() * size_of::<Note>());
        let (notes, words) = (self.caches.notes.get_or_map(map)?.as_ptr(), words.as_ptr());
        Ok(Marks { notes, words })
    }

    /// # Safety
    ///
    /// `index` must be that of a block.
    #[inline]
    pub(crate) unsafe fn address_of(&self, index: u32) -> NonNull<u8> {
        // SAFETY: The block lies in the area.
        unsafe { self.base.add(self.geometry.offset_of(index) as usize) }
    }

    /// The address of a block that the module has named. Any other index is another file's answer.
    pub(crate) fn checked_address_of(&self, index: u32) -> Result<NonNull<u8>> {
        // SAFETY: It has just been checked.
        let address = (index < self.geometry.blocks()).then(|| unsafe { self.address_of(index) });
        address.ok_or(Status::NoDevice.because(Cause::DescriptorLost).into())
    }

    #[inline]
    pub(crate) fn offset_of(&self, block: *const u8) -> u64 {
        block.addr().wrapping_sub(self.base.addr().get()) as u64
    }

    /// The block that starts at `block`, or `u32::MAX`.
    #[inline]
    pub(crate) fn index_of(&self, block: *const u8) -> u32 {
        self.geometry.index_at(self.offset_of(block))
    }

    /// The area's mapping, as a forked child inherits it, unless `now` is of another window.
    pub(super) fn heritage(&self, now: &ioctl::Attach) -> Option<Inherited> {
        let is_same = Geometry::new(now.length, now.block_size) == Ok(self.geometry)
            && now.fingerprint == self.fingerprint;
        let is_usable = is_same && !self.is_own_memory && !self.is_spent.load(SeqCst);
        is_usable.then_some(Inherited(self.base))
    }

    pub(crate) fn area(&self) -> NonNull<[u8]> {
        let size = self.geometry.offset_of(self.geometry.blocks());
        NonNull::slice_from_raw_parts(self.base, size as usize)
    }

    /// Has the checkers forget which blocks were returned.
    pub(super) fn show_area(&self) {
        checkers::show(self.base, self.area().len());
    }

    /// For an unload: lets go of all that the program cannot be using, and tells if that is everything.
    pub(super) fn leave(mut self) -> bool {
        self.show_area();
        let holds_none = self.backend.holds_none();
        if !holds_none {
            // The module keeps the attachment, and with it the blocks.
            self.backend.number = 0;
        }
        self.unmap(holds_none);
        holds_none
    }

    /// Detaches from a partition that has ended.
    pub(super) fn release(mut self) {
        let holds_none = self.backend.detach();
        self.unmap(holds_none);
    }

    /// The area stays mapped if the program may still use a block, and so do the magazines that such a
    /// block can point to.
    fn unmap(mut self, holds_none: bool) {
        let must_stay = *self.must_stay.get_mut();
        if must_stay || !holds_none && *self.caches.has_vouchers.get_mut() {
            std::mem::forget((self.caches, self.ledger_mapping));
        }
        if must_stay || !holds_none {
            self.area_mapping.map(Mapping::keep);
        }
    }
}
