// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What this process's stashes note of each block. It is a hint, which counts only while the
//! block's word in the ledger bears it out.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use rtpart_uapi::atomic::Shared;
use rtpart_uapi::geometry::MAX_BLOCKS;
use rtpart_uapi::ledger::{Actor, Stamp};

/// A block in a stash: its index, below a serial number that is never 0 and differs with each return.
pub(crate) type Entry = u64;

/// In place of an entry: a stash has given the block out by its address.
const GIVEN_OUT: Entry = 1;

/// What a word reads as after a delete, or while its window is away.
fn is_void(word: u64) -> bool {
    word == 0 || word == u64::MAX
}

/// Zeros say that no stash knows the block.
#[repr(C, align(16))]
pub(crate) struct Note {
    /// The block's stamp when a stash last took it from the ledger, or renewed it.
    stamp: AtomicU64,
    /// The one entry that stands for the block. Of two racing returns, the later write wins.
    entry: AtomicU64,
}

/// The notes and the words of one attachment, which stay as long as that does.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct Marks {
    pub(super) notes: *const Note,
    pub(super) words: *const Shared,
}

impl Marks {
    #[inline]
    pub(crate) fn index_in(entry: Entry) -> u32 {
        entry as u32 % MAX_BLOCKS
    }

    #[inline]
    pub(crate) fn is_same(self, other: Self) -> bool {
        self.notes == other.notes
    }

    /// # Safety
    ///
    /// The attachment must have block `index`, and stay for `'a`.
    #[inline]
    pub(crate) unsafe fn of<'a>(self, index: u32) -> Mark<'a> {
        let index = index as usize;
        // SAFETY: There is a note and a word for each block.
        let (note, word) = unsafe { (&*self.notes.add(index), &*self.words.add(index)) };
        Mark { note, word }
    }
}

/// One block's note, with the word to check it against.
#[derive(Clone, Copy)]
pub(crate) struct Mark<'a> {
    note: &'a Note,
    word: &'a Shared,
}

impl Mark<'_> {
    /// Whether `entry` stands for the block, and nothing at all has happened to its word.
    #[inline]
    pub(crate) fn is_exactly(self, entry: Entry) -> bool {
        // Acquire: a new stamp comes with its entry.
        self.note.stamp.load(Acquire) == self.word.peek() && self.note.entry.load(Relaxed) == entry
    }

    /// Whether a stash may take the block in without asking the ledger.
    #[inline]
    pub(crate) fn is_given_out(self) -> bool {
        self.is_exactly(GIVEN_OUT)
    }

    /// The entry that stands for the block, if `actor` has held it ever since that was made.
    pub(crate) fn entry(self, actor: &Actor) -> Option<Entry> {
        let is_borne_out = Stamp::of(self.word.peek(), actor) == Some(self.stamp());
        Some(self.note.entry.load(Relaxed)).filter(|&entry| is_borne_out && entry > GIVEN_OUT)
    }

    pub(crate) fn stamp(self) -> Stamp {
        Stamp(self.note.stamp.load(Acquire))
    }

    /// Whether the word is marked `UNSHARED` for `actor`, so that a renewal would change nothing.
    pub(crate) fn is_renewed(self, actor: &Actor) -> bool {
        let word = self.word.peek();
        Stamp::of(word, actor) == Some(Stamp(word))
    }

    #[inline]
    pub(crate) fn set_entry(self, entry: Entry) {
        self.note.entry.store(entry, Relaxed);
    }

    #[inline]
    pub(crate) fn give_out(self) {
        self.set_entry(GIVEN_OUT);
    }

    /// Has `entry` stand for the block as its word is now, and tells whether `actor` holds it, unless
    /// the word is [void](is_void).
    ///
    /// Unless the block `is_fresh` from the ledger, a newer stamp may be written meanwhile, and stays.
    pub(crate) fn enter(self, entry: Entry, actor: &Actor, is_fresh: bool) -> Option<bool> {
        let (Stamp(old), word) = (self.stamp(), self.word.peek());
        let Some(Stamp(new)) = Stamp::of(word, actor) else {
            return (!is_void(word)).then_some(false);
        };
        self.set_entry(entry);
        if is_fresh {
            self.note.stamp.store(new, Release);
        } else {
            let _ = self.note.stamp.compare_exchange(old, new, Release, Relaxed);
        }
        Some(true)
    }

    /// Whether `entry` may stand for the block: it does, or the word is void.
    pub(crate) fn may_be(self, entry: Entry, actor: &Actor) -> bool {
        let word = self.word.peek();
        let may_be_held = Stamp::of(word, actor) == Some(self.stamp()) || is_void(word);
        may_be_held && self.note.entry.load(Relaxed) == entry
    }
}
