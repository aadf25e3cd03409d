// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A thread's stack of the blocks that it returned lately.
//!
//! Only the owner writes a shelf, with plain stores. The blocks on it are free: anyone may take
//! one through its word, which leaves a stale entry for the owner to skip.

use super::super::atomic::{Owned, Shared};

/// The entries on a shelf.
pub const SHELF_SLOTS: usize = if cfg!(loom) { 2 } else { 64 };
/// The shelves of a `DIRECT` ledger. Further threads do without.
pub const SHELVES: usize = 32;
/// The first shelves, which use all their entries. The worst get reads every entry in use.
pub const LONG_SHELVES: usize = 8;
/// The entries that the other shelves use.
pub const SHORT_SLOTS: usize = if cfg!(loom) { 1 } else { 16 };

/// One thread's shelf, on cache lines of its own.
#[derive(Debug)]
#[repr(C, align(128))]
pub struct Shelf {
    /// The holder whose thread writes it, or 0.
    pub(super) owner: Shared,
    /// How many of `slots` are in use.
    pub(super) top: Owned,
    /// Raised at the end of each return, so that a search can tell that it missed none.
    pub(super) returns: Owned,
    /// The block at which the owner goes on in its group, to keep off other threads' cache lines.
    pub(super) cursor: Owned,
    pub(super) slots: [Owned; SHELF_SLOTS],
}

impl Default for Shelf {
    fn default() -> Self {
        Self {
            owner: Shared::default(),
            top: Owned::default(),
            returns: Owned::default(),
            cursor: Owned::default(),
            slots: core::array::from_fn(|_| Owned::default()),
        }
    }
}

impl Shelf {
    /// Names block `index`, if there is room. This comes before the block is freed, so that it is
    /// never free and nowhere.
    #[inline(always)]
    pub(super) fn push(&self, index: u32, is_long: impl FnOnce() -> bool) -> bool {
        let top = self.top.load();
        if top as usize >= SHORT_SLOTS && !is_long() {
            return false;
        }
        let Some(slot) = self.slots.get(top as usize) else {
            return false;
        };
        slot.store(index);
        self.top.store(top + 1);
        true
    }

    /// Comes after the block is freed.
    #[inline(always)]
    pub(super) fn count_return(&self) {
        self.returns.store(self.returns.load().wrapping_add(1));
    }

    /// Whether a get has gone by its cursor, and so may have passed free blocks over.
    pub(super) fn has_moved(&self) -> bool {
        self.cursor.load() != 0
    }

    /// The entries in use, oldest first.
    #[inline]
    pub(super) fn entries(&self) -> &[Owned] {
        self.slots
            .get(..self.top.load() as usize)
            .unwrap_or(&self.slots)
    }
}
