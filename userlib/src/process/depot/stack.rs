// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The addresses of the blocks in one stash, newest on top.

use std::cell::Cell;
use std::ptr::{self, NonNull};

pub(crate) type Entry = NonNull<u8>;

/// All zeros are a stack that is shut: it has no entry and no room.
///
/// # Invariants
///
/// From `bottom` on there is room for twice `count` entries, of which those below `top` are written.
pub(crate) struct Stack {
    top: Cell<*mut Entry>,
    /// The limits of the quick calls. They are the real ones, or make those calls decline.
    floor: Cell<*mut Entry>,
    ceiling: Cell<*mut Entry>,
    bottom: Cell<*mut Entry>,
    count: Cell<usize>,
}

impl Stack {
    /// # Safety
    ///
    /// `bottom` must have room for twice `count` entries, and be this stack's alone until it is shut.
    pub(super) unsafe fn open(&self, bottom: *mut Entry, count: usize, is_quick: bool) {
        let end = bottom.wrapping_add(2 * count);
        self.top.set(bottom);
        self.floor.set(if is_quick { bottom } else { end });
        self.ceiling.set(if is_quick { end } else { bottom });
        self.bottom.set(bottom);
        self.count.set(count);
    }

    pub(super) fn shut(&self) {
        // SAFETY: No room is needed.
        unsafe { self.open(ptr::null_mut(), 0, true) }
    }

    /// What it was opened with, or 0 if it is shut.
    pub(crate) fn count(&self) -> usize {
        self.count.get()
    }

    pub(crate) fn len(&self) -> usize {
        (self.top.get().addr() - self.bottom.get().addr()) / size_of::<Entry>()
    }

    pub(crate) fn room(&self) -> usize {
        2 * self.count() - self.len()
    }

    #[inline(always)]
    fn pop_above(&self, floor: *mut Entry) -> Option<Entry> {
        let top = self.top.get();
        // SAFETY: No floor lies below `bottom`, so the entry is written.
        (top > floor).then(|| unsafe {
            self.top.set(top.sub(1));
            top.sub(1).read()
        })
    }

    #[inline(always)]
    fn push_below(&self, ceiling: *mut Entry, block: Entry) -> bool {
        let top = self.top.get();
        let has_room = top < ceiling;
        if has_room {
            // SAFETY: No ceiling lies above the end of the room.
            unsafe {
                top.write(block);
                self.top.set(top.add(1));
            }
        }
        has_room
    }

    #[inline(always)]
    pub(crate) fn pop_quickly(&self) -> Option<Entry> {
        self.pop_above(self.floor.get())
    }

    #[inline(always)]
    pub(crate) fn push_quickly(&self, block: Entry) -> bool {
        self.push_below(self.ceiling.get(), block)
    }

    pub(crate) fn pop(&self) -> Option<Entry> {
        self.pop_above(self.bottom.get())
    }

    pub(crate) fn push(&self, block: Entry) -> bool {
        self.push_below(self.bottom.get().wrapping_add(2 * self.count()), block)
    }

    /// Shows `write` the room, and keeps as many entries as that says it has written.
    ///
    /// # Safety
    ///
    /// The stack must be open, and `write` must not use it.
    pub(crate) unsafe fn fill<E>(
        &self,
        write: impl FnOnce(&mut [*mut u8]) -> Result<usize, E>,
    ) -> Result<usize, E> {
        let (top, room) = (self.top.get(), self.room());
        // SAFETY: The room is mapped memory, which nothing else refers to meanwhile.
        let written = write(unsafe { std::slice::from_raw_parts_mut(top.cast(), room) })?;
        self.top.set(top.wrapping_add(written.min(room)));
        Ok(written)
    }

    /// Takes off the newest `most` entries.
    ///
    /// # Safety
    ///
    /// The stack must be open, and the result must not be used after the next change to it.
    pub(crate) unsafe fn take(&self, most: usize) -> &[Entry] {
        let length = most.min(self.len());
        self.top.set(self.top.get().wrapping_sub(length));
        // SAFETY: They were below the top, so they are written.
        unsafe { std::slice::from_raw_parts(self.top.get(), length) }
    }
}
