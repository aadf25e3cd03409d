// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A stash's stack of entries, and the fast path on it. That calls nothing.
//!
//! `rtpart.h` and `rtpart.hpp` have the same path inline, so programs depend on [`Stack`] up to its private part, on the
//! entries and on the notes. If any of these has to change, `room` must stay 0 for C's stashes.

use std::cell::Cell;
use std::mem::MaybeUninit;
use std::ptr::{self, NonNull};

use rtpart_uapi::geometry::Geometry;
use rtpart_uapi::ledger::Gate;

use crate::attach::{Entry, Mark, Marks};

/// Above an entry's index lies its stack's number, and above that a count of returns.
pub(super) const NEXT_RETURN: Entry = 1 << 40;

/// Where an attachment's blocks and their marks lie. In a forked child it is zeros: no block at all.
#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Blocks {
    pub(super) marks: Marks,
    pub(super) base: *mut u8,
    pub(super) geometry: Geometry,
}

impl Blocks {
    /// Where the block of `entry` starts.
    #[inline]
    pub(super) fn address_of(&self, entry: Entry) -> *mut u8 {
        let offset = self.geometry.offset_of(Marks::index_in(entry));
        self.base.wrapping_add(offset as usize)
    }

    /// The bytes of that block. In a forked child there are none.
    ///
    /// # Safety
    ///
    /// `entry` must be that of one of these blocks, or have been before the fork.
    #[inline]
    pub(super) unsafe fn bytes_of(&self, entry: Entry) -> NonNull<[u8]> {
        let base = NonNull::new(self.base).unwrap_or(NonNull::dangling());
        // SAFETY: It lies in the area. In a forked child every offset is 0.
        let start = unsafe { base.add(self.geometry.offset_of(Marks::index_in(entry)) as usize) };
        NonNull::slice_from_raw_parts(start, self.geometry.block_size() as usize)
    }

    /// The index of the block at `block`, if there is one.
    #[inline]
    pub(super) fn index_of(&self, block: *const u8) -> Option<u32> {
        let offset = block.addr().wrapping_sub(self.base.addr());
        let index = self.geometry.quotient(offset as u64);
        (index < self.geometry.blocks().into()).then_some(index as u32)
    }
}

/// The part of a stash that only its thread uses. Its entries follow it.
///
/// # Invariants
///
/// Twice `count` entries fit, and `room` is 0 or that many. Each entry below `len` is that of one of
/// `blocks`. While `count` is not 0, the pointers are good. All of this folder answers for that.
#[repr(C, align(128))]
pub(super) struct Stack {
    pub(super) len: Cell<usize>,
    /// With 0 the fast path declines every call, as it must under a checker.
    room: Cell<usize>,
    pub(super) serial: Cell<Entry>,
    /// A value of the gate that lets this stash pass. The fast path declines any other.
    pub(super) open_gate: Cell<u64>,
    pub(super) gate: Cell<*const Gate>,
    /// The label has this too, for other threads, which must keep off the stack's cache line.
    pub(super) blocks: Cell<Blocks>,

    // The rest is private to the library.
    /// What it was opened with, or 0 if it is shut.
    count: Cell<usize>,
    /// That of the thread's next typed stash.
    pub(super) sibling: Cell<*const Stack>,
}

const _: () = assert!(size_of::<Stack>() == 128);

impl Stack {
    pub(super) fn count(&self) -> usize {
        self.count.get()
    }

    /// Opens it, or with 0 shuts it.
    ///
    /// # Safety
    ///
    /// It must be empty, and the invariants hold with that count.
    pub(super) unsafe fn set_count(&self, count: usize, is_fast: bool) {
        self.count.set(count);
        self.room.set(if is_fast { 2 * count } else { 0 });
        self.open_gate.set(Gate::CLEAR);
    }

    #[inline]
    pub(super) fn entries(&self, position: usize) -> *mut Entry {
        let first = ptr::from_ref(self).addr() + size_of::<Self>();
        ptr::with_exposed_provenance_mut::<Entry>(first).wrapping_add(position)
    }

    /// A new entry for block `index`.
    #[inline]
    pub(super) fn issue(&self, index: u32) -> Entry {
        self.serial.set(self.serial.get().wrapping_add(NEXT_RETURN));
        self.serial.get() | Entry::from(index)
    }

    /// The newest entry, which stays on the stack, and its block's mark.
    pub(super) fn newest(&self) -> Option<(Entry, Mark<'_>)> {
        // SAFETY: It lies on the stack, and so is that of a block.
        unsafe {
            let entry = self.entries(self.len.get().checked_sub(1)?).read();
            Some((entry, self.blocks.get().marks.of(Marks::index_in(entry))))
        }
    }

    /// The fast get: fills `room` with what `make` makes of the newest entries, for as long as the
    /// gate, the note and the word all agree, and counts them. `make` must not use the stack.
    #[inline(always)]
    pub(super) fn pop<T>(
        &self,
        room: &mut [MaybeUninit<T>],
        make: impl Fn(Entry, Mark<'_>) -> T,
    ) -> usize {
        let (len, marks, mut done) = (self.len.get(), self.blocks.get().marks, 0);
        // SAFETY: A stack with room is open, so its gate is there.
        let is_open = || unsafe { &*self.gate.get() }.is_still(self.open_gate.get());
        if len.wrapping_sub(1) >= self.room.get() || !is_open() {
            return 0;
        }
        let most = len.min(room.len());
        while done < most {
            // SAFETY: It lies on the stack, and so is that of a block.
            let (entry, mark) = unsafe {
                let entry = self.entries(len - 1 - done).read();
                (entry, marks.of(Marks::index_in(entry)))
            };
            if !mark.is_exactly(entry) {
                break;
            }
            room[done].write(make(entry, mark));
            done += 1;
        }
        self.len.set(len - done);
        done
    }

    /// The fast return of entries that values owned: pushes all of them, if they fit.
    ///
    /// # Safety
    ///
    /// They must be entries of this stack's blocks.
    #[inline(always)]
    pub(super) unsafe fn push(&self, entries: &[Entry]) -> bool {
        let len = self.len.get();
        let has_room = len + entries.len() <= self.room.get();
        if has_room {
            // SAFETY: The stack has that much room, and nothing borrows its memory.
            unsafe {
                (self.entries(len)).copy_from_nonoverlapping(entries.as_ptr(), entries.len())
            };
            self.len.set(len + entries.len());
        }
        has_room
    }

    /// The fast return by address: takes blocks in for as long as there is room, and a stash has
    /// given each out and nothing has happened to it since. It counts them.
    #[inline(always)]
    pub(super) fn push_addresses(&self, addresses: &[*mut u8]) -> usize {
        let (len, blocks, mut serial) = (self.len.get(), self.blocks.get(), self.serial.get());
        let (most, mut done) = (self.room.get().saturating_sub(len).min(addresses.len()), 0);
        while done < most {
            let Some(index) = blocks.index_of(addresses[done]) else {
                break;
            };
            // SAFETY: It is the index of a block.
            let mark = unsafe { blocks.marks.of(index) };
            if !mark.is_given_out() {
                break;
            }
            serial = serial.wrapping_add(NEXT_RETURN);
            mark.set_entry(serial | Entry::from(index));
            // SAFETY: The stack has room for it.
            unsafe { self.entries(len + done).write(serial | Entry::from(index)) };
            done += 1;
        }
        self.serial.set(serial);
        self.len.set(len + done);
        done
    }

    /// Shows `edit` the stack's memory and length, and keeps the length that it leaves.
    ///
    /// # Safety
    ///
    /// `edit` must keep the invariants, and neither push nor pop.
    pub(super) unsafe fn edit<T>(&self, edit: impl FnOnce(&mut [Entry], &mut usize) -> T) -> T {
        // SAFETY: It is mapped memory, which nothing else refers to meanwhile.
        let entries = unsafe { std::slice::from_raw_parts_mut(self.entries(0), 2 * self.count()) };
        let mut len = self.len.get();
        let result = edit(entries, &mut len);
        self.len.set(len);
        result
    }
}
