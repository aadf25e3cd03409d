// SPDX-License-Identifier: GPL-2.0 OR MIT

//! How a stash that is empty or full exchanges batches with its partition and with other stashes.

use std::sync::atomic::Ordering::Relaxed;

use super::magazine::{Magazine, Own};
use crate::attach::{Access, Entry, Mark, Marks};
use crate::{Cause, Result, Status};

impl<'a> Own<'a> {
    /// Fails in a forked child.
    pub(super) fn access(self) -> Result<Access<'a>> {
        if self.count() == 0 {
            return Err(Status::IllegalUse.because(Cause::InheritedStash).into());
        }
        // SAFETY: The stack is open, so there is a reference to the source.
        Ok(unsafe { (*self.0.label().source).access() })
    }

    /// For an empty stash: takes over a batch that a stash of this process has on offer, or refills.
    pub(super) fn restock(self) -> Result<()> {
        let access = self.access()?;
        let collect = |entries: &mut [Entry], len: &mut usize| {
            let mut batches = Magazine::all(&access).map(|other| other.collect(entries));
            *len = batches.find(|&got| got != 0).unwrap_or(0);
            *len != 0
        };
        // SAFETY: The batches are of the same attachment.
        if unsafe { self.edit(collect) } {
            return Ok(());
        }
        self.refill(self.count())
    }

    /// Takes up to `most` blocks, for which there is room. It fails only if it takes none.
    pub(super) fn refill(self, most: usize) -> Result<()> {
        let access = self.access()?;
        let fill = |entries: &mut [Entry], len: &mut usize| {
            let first = *len;
            let got = access.take_run(&mut entries[first..first + most])?;
            // The lowest comes out first.
            entries[first..first + got].reverse();
            for at in first..first + got {
                let block = access.base.as_ptr().wrapping_add(entries[at] as usize);
                let Some((index, mark)) = self.0.find(block) else {
                    continue;
                };
                entries[*len] = self.issue(index);
                match mark.enter(entries[*len], &access.actor, true) {
                    Some(true) => {
                        access.put_away(index);
                        *len += 1;
                    }
                    // Somebody has returned it already.
                    Some(false) => {}
                    None => _ = access.backend.give_up(index),
                }
            }
            if *len == first {
                return access.refuse(Status::NoMoreMemory);
            }
            Ok(())
        };
        // SAFETY: Only entries of blocks are counted.
        unsafe { self.edit(fill) }
    }

    /// Puts `entry` on top, after giving away a batch if there is no room.
    ///
    /// # Safety
    ///
    /// It must be the entry of a block of this stash's attachment.
    pub(super) unsafe fn put(self, entry: Entry) {
        let Ok(access) = self.access() else { return };
        access.put_away(Marks::index_in(entry));
        let push = |entries: &mut [Entry], len: &mut usize| {
            if *len == entries.len() {
                *len /= 2;
                let surplus = &mut entries[*len..];
                if access.caches.open.load(Relaxed) < 2 || !self.post(surplus) {
                    self.give_back(access, surplus);
                }
            }
            entries[*len] = entry;
            *len += 1;
        };
        // SAFETY: The caller vouches for the entry.
        unsafe { self.edit(push) }
    }

    /// Returns all that it has, its batch on offer included.
    pub(super) fn empty(self) {
        let Ok(access) = self.access() else { return };
        let empty = |entries: &mut [Entry], len: &mut usize| {
            self.give_back(access, &mut entries[..std::mem::take(len)]);
            let offered = self.0.collect(entries);
            self.give_back(access, &mut entries[..offered]);
        };
        // SAFETY: It is left empty.
        unsafe { self.edit(empty) }
    }

    /// Returns the blocks that `entries` still stand for, and overwrites those.
    fn give_back(self, access: Access<'_>, entries: &mut [Entry]) {
        let find = |offset| {
            self.0
                .find(access.base.as_ptr().wrapping_add(offset as usize))
        };
        let mut kept = 0;
        for at in 0..entries.len() {
            let entry = entries[at];
            entries[kept] = access.geometry.offset_of(Marks::index_in(entry));
            let stands = |(_, mark): &(_, Mark<'_>)| mark.may_be(entry, &access.actor);
            if let Some((_, mark)) = find(entries[kept]).filter(stands) {
                // First: afterwards another stash may have the block.
                mark.set_entry(0);
                kept += 1;
            }
        }
        // The program cannot be using those that went with the partition, so they keep no mapping.
        let gone = access.give_run(&entries[..kept]).iter().copied();
        for (index, mark) in gone.filter_map(find) {
            let digest = mark.stamp().digest(index);
            access.backend.stashed.fetch_add(digest, Relaxed);
        }
    }
}
