// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The readers' part of a ledger, and the steps that publishers and readers have in common.
//!
//! A published block's word names [`READERS`](super::Holder::READERS), and its *share* says who still needs it.
//! Whoever clears a share's last bit frees the block. One *log* has the order of all publications, and
//! each reader a cursor into it. As everywhere, the words are the truth: an entry of the log counts
//! only while the share bears it out. `Documentation/ledger.md` has the protocol.

use super::super::atomic::{Shared, ROUNDS};
use super::records::{Claim, Cursor, Lineup, Position, ReaderId, Record, Roster, Seat, Share};
use super::{Ledger, Word, GROUP};

/// A view of a ledger that has room for readers. Its bounds are its own.
#[derive(Clone, Copy)]
pub struct Readers<'a> {
    pub(super) ledger: Ledger<'a>,
    pub(super) roster: &'a Roster,
    pub(super) seats: &'a [Seat],
    pub(super) records: &'a [Record],
    log: &'a [Shared],
}

#[cfg(not(loom))]
impl super::Layout {
    /// The readers' part of the ledger at `start`, if it has one.
    ///
    /// # Safety
    ///
    /// As for [`Self::ledger_at`].
    pub unsafe fn readers_at<'a>(&self, start: *mut u8) -> Option<Readers<'a>> {
        use core::slice::from_raw_parts;

        let roster = start.wrapping_add(self.roster()).cast::<Roster>();
        let seats = roster.wrapping_add(1).cast::<Seat>();
        let records = seats.wrapping_add(self.readers).cast::<Record>();
        let log = records.wrapping_add(self.blocks).cast::<Shared>();
        // SAFETY: With readers the parts lie within `size` bytes, each aligned, and are atomic integers.
        (self.readers != 0).then(|| unsafe {
            Readers::from_parts(
                self.ledger_at(start),
                &*roster,
                from_raw_parts(seats, self.readers),
                from_raw_parts(records, self.blocks),
                from_raw_parts(log, self.log()),
            )
        })
    }
}

impl<'a> Readers<'a> {
    /// One made of separate parts, each as long as [`Layout`](super::Layout) gives.
    pub fn from_parts(
        ledger: Ledger<'a>,
        roster: &'a Roster,
        seats: &'a [Seat],
        records: &'a [Record],
        log: &'a [Shared],
    ) -> Self {
        Self {
            ledger,
            roster,
            seats,
            records,
            log,
        }
    }

    /// The rest of the ledger.
    #[inline]
    pub fn ledger(&self) -> &Ledger<'a> {
        &self.ledger
    }

    #[inline]
    pub(super) fn lineup(&self) -> Lineup {
        Lineup(self.roster.lineup.load())
    }

    #[inline]
    pub(super) fn log_at(&self, position: Position) -> Option<&'a Shared> {
        self.log
            .get(position.0 as usize & self.log.len().wrapping_sub(1))
    }

    /// The block that was published at `position`, if one has been.
    #[inline]
    pub(super) fn published_at(&self, position: Position) -> Option<u32> {
        position.index_in(self.log_at(position)?.load())
    }

    /// The reader's seat and claim, for as long as it is open.
    #[inline]
    pub(super) fn seat_of(&self, reader: ReaderId) -> Option<(&'a Seat, Claim)> {
        let seat = self.seats.get(reader.seat() as usize)?;
        seat.claim_of(reader).map(|claim| (seat, claim))
    }

    /// Flips the bits that `bits` gives for the share of block `index`, unless those are none, and
    /// gives the new share. `bits` is asked between reading and writing.
    #[inline(always)]
    pub(super) fn flip(&self, index: u32, bits: impl Fn(Share, &Record) -> u64) -> Option<Share> {
        let record = self.records.get(index as usize)?;
        // A publication's share changes fewer times than that.
        for _ in 0..ROUNDS {
            let share = record.share.load();
            let flipped = share ^ bits(Share(share), record);
            if flipped == share {
                break;
            }
            if record.share.replace(share, flipped) {
                return Some(Share(flipped));
            }
        }
        None
    }

    /// Moves a seat's cursor past a block that is not offered to it, and counts that if it was pushed out.
    #[inline(never)]
    pub(super) fn skip(&self, number: u32, seat: &Seat, cursor: Cursor) {
        let (position, missed) = (cursor.position(), seat.missed.load());
        let index = self.published_at(position);
        let record = index.and_then(|index| self.records.get(index as usize));
        let share = record.map(|it| (Share(it.share.load()), it.position.load()));
        let has = |bit| share.is_some_and(|(share, at)| share.has_any(bit) && at == position.0);
        // The caller may have read zeros, from a window that was away.
        if has(Share::offered(number)) {
            return;
        }
        if cursor == cursor.pushed_after(missed)
            && !has(Share::taken(number))
            && seat.cursor() == cursor
        {
            seat.missed.replace(missed, missed.wrapping_add(1));
        }
        seat.cursor.replace(cursor.0, position.next().0);
    }

    /// Frees block `index` if nobody has a part in its `share`, and tells whether it did.
    #[inline]
    pub(super) fn free_if_spent(&self, index: u32, share: Share) -> bool {
        share.is_spent() && self.free(index, share.ticket())
    }

    /// Frees block `index` if it is still published under `ticket`.
    #[inline]
    pub(super) fn free(&self, index: u32, ticket: u64) -> bool {
        let Some(cell) = self.ledger.words.get(index as usize) else {
            return false;
        };
        let word = Word(cell.load());
        let is_it = word.is_published() && Share::ticket_of(word.generation()) == ticket;
        let freed = is_it && cell.replace(word.0, word.loose().0);
        if freed {
            self.ledger.publish(index as usize / GROUP);
        }
        freed
    }
}

impl Record {
    /// Whether its block waits for `seat` at `position`. The `share` must have been read before.
    #[inline]
    pub(super) fn is_due(&self, share: Share, seat: u32, position: Position) -> bool {
        share.has_any(Share::offered(seat)) && self.position.load() == position.0
    }
}
