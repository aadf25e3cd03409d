// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The memory of one stash: its stack, and a batch that is on offer to other stashes.
//!
//! It outlives the stash, since typed blocks point to it. A forked child finds it zeroed: shut, with
//! no block and no owner.

use std::cell::Cell;
use std::mem::offset_of;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};

use rtpart_uapi::geometry::MAX_BLOCKS;
use rtpart_uapi::ledger::{Actor, Refusal};

use super::stack::{Blocks, Stack, NEXT_RETURN};
use super::transfer::TransferSlot;
use crate::attach::{Access, Entry, Filled, Mark};
use crate::sys::checkers;
use crate::{PartId, Result, Status};

/// What never changes in a magazine.
#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Label {
    pub(super) blocks: Blocks,
    pub(super) id: PartId,
    pub(super) actor: Actor,
    /// The attachment that the blocks come through. An open stash has a reference to it.
    pub(super) source: *const Filled,
    /// What typed blocks borrow: the source, or its outline after a fork or a rejoin.
    pub(super) lender: *const Filled,
    capacity: usize,
}

#[repr(align(128))]
struct OwnLine {
    transfer: TransferSlot,
    is_taken: AtomicBool,
}

/// Three times `capacity` entries follow it: two for the stack, and one for the batch.
///
/// # Invariants
///
/// Each entry in a batch that is on offer is that of a block, and the label's pointers are good.
#[repr(C)]
pub(super) struct Magazine {
    shared: OwnLine,
    /// Names the thread whose typed blocks may go straight onto the stack, or is 0.
    pub(super) thread: AtomicUsize,
    /// A cell, since a fork changes it.
    label: Cell<Label>,
    stack: Stack,
}

// `rtpart.hpp` finds the thread and the label's blocks there.
const _: () = assert!(offset_of!(Magazine, stack) - offset_of!(Magazine, thread) == 128);

impl Magazine {
    pub(super) fn all<'a>(access: &'a Access<'_>) -> impl Iterator<Item = &'a Self> {
        let buffers = access.caches.magazines.iter();
        // SAFETY: The chain holds only magazines, which stay as long as the attachment.
        buffers.map(|start| unsafe { start.cast().as_ref() })
    }

    /// The magazine that `stack` lies in.
    #[inline]
    pub(super) fn round(stack: *const Stack) -> *mut Self {
        ptr::with_exposed_provenance_mut(stack.addr().wrapping_sub(offset_of!(Self, stack)))
    }

    /// Gives the caller an empty magazine for a stash of `count`, which is at most the partition's blocks.
    pub(super) fn open(
        access: Access<'_>,
        lender: *const Filled,
        count: usize,
    ) -> Result<NonNull<Self>> {
        // Few sizes, so that magazines are used again.
        let capacity = count.next_power_of_two().max(64);
        let take = |old: &&Self| {
            let fits = old.label().lender == lender && old.label().capacity == capacity;
            // Acquire: the last owner is done with the stack.
            fits && !old.shared.is_taken.swap(true, Acquire)
        };
        let old = Self::all(&access).find(take).map(NonNull::from);
        let start = old.map_or_else(|| Self::add(access, lender, capacity), Ok)?;
        // SAFETY: It is an empty magazine of that capacity, which has just been taken.
        unsafe { (start.as_ref().stack).set_count(count, !checkers::are_present()) };
        Ok(start)
    }

    fn add(access: Access<'_>, lender: *const Filled, capacity: usize) -> Result<NonNull<Self>> {
        let label = Label {
            blocks: Blocks {
                marks: access.make_marks()?,
                base: access.base.as_ptr(),
                geometry: access.geometry,
            },
            id: access.id,
            actor: access.actor,
            source: access.slot,
            lender,
            capacity,
        };
        // SAFETY: Stashes only peek at it.
        let gate = unsafe { access.ledger_to_read() }?.gate();
        let number = u64::from(access.caches.made.fetch_add(1, Relaxed)) + 1;
        let serial = number * u64::from(MAX_BLOCKS);
        if serial >= NEXT_RETURN {
            return Err(Status::NoMoreMemory.into());
        }
        let size = size_of::<Self>() + 3 * capacity * size_of::<Entry>();
        let start = access.caches.magazines.push(size, |start| {
            // The stack reaches beyond itself, and `round` before it.
            start.as_ptr().expose_provenance();
            // SAFETY: The buffer is large and aligned enough, and zeros are a magazine.
            let this = unsafe { start.cast::<Self>().as_ref() };
            this.label.set(label);
            this.stack.blocks.set(label.blocks);
            this.stack.gate.set(gate);
            this.stack.serial.set(serial);
            this.shared.is_taken.store(true, Relaxed);
        });
        start.map(NonNull::cast)
    }

    #[inline]
    pub(super) fn label(&self) -> Label {
        self.label.get()
    }

    /// The index and the mark of the block at `block`, if there is one.
    pub(super) fn find(&self, block: *const u8) -> Option<(u32, Mark<'_>)> {
        let blocks = self.label().blocks;
        let index = blocks.index_of(block)?;
        // SAFETY: It is the index of a block, and the marks stay as long as the magazine.
        Some((index, unsafe { blocks.marks.of(index) }))
    }

    fn batch(&self) -> *mut Entry {
        self.stack.entries(2 * self.label().capacity)
    }

    /// Moves the batch on offer into `room`, if it fits, and counts its blocks.
    pub(super) fn collect(&self, room: &mut [Entry]) -> usize {
        let most = room.len();
        // SAFETY: They fit, and nobody writes the batch while it is being collected.
        let read = |length| unsafe { room.as_mut_ptr().copy_from(self.batch(), length) };
        checkers::unseen(|| self.shared.transfer.collect(most, read))
    }

    /// # Safety
    ///
    /// The stash must be the calling thread's to use, for as long as the result is used.
    #[inline]
    pub(super) unsafe fn own(&self) -> Own<'_> {
        Own(self)
    }
}

/// A magazine in the hands of its stash's thread. It derefs to the stack.
#[derive(Clone, Copy)]
pub(super) struct Own<'a>(pub(super) &'a Magazine);

impl std::ops::Deref for Own<'_> {
    type Target = Stack;

    #[inline]
    fn deref(&self) -> &Stack {
        &self.0.stack
    }
}

impl<'a> Own<'a> {
    pub(super) fn stack(self) -> &'a Stack {
        &self.0.stack
    }

    /// Tells whether the gate lets the stash pass, and if so has the fast path go by its new value.
    pub(super) fn look_at_gate(self) -> Result<(), Refusal> {
        // SAFETY: It is null in a forked child, and otherwise stays as long as the magazine.
        let gate = unsafe { self.gate.get().as_ref() }.ok_or(Refusal::Closed)?;
        let value = gate.peek(&self.0.label().actor);
        value.map(|value| self.open_gate.set(value))
    }

    /// Offers up to `count` entries to the other stashes, unless the last batch is still there.
    pub(super) fn post(self, entries: &[Entry]) -> bool {
        let length = entries.len();
        // SAFETY: They fit, and nobody reads the batch while the transfer slot is empty.
        let write = || unsafe { self.0.batch().copy_from(entries.as_ptr(), length) };
        length <= self.count() && checkers::unseen(|| self.0.shared.transfer.post(length, write))
    }

    /// Leaves the magazine to another stash. It must be empty, and is not used again.
    pub(super) fn close(self) {
        self.0.thread.store(0, Relaxed);
        self.len.set(0);
        // SAFETY: It is empty, and a stack that is shut needs nothing else.
        unsafe { self.set_count(0, false) };
        self.0.shared.is_taken.store(false, Release);
    }
}
