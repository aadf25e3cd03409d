// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A reader's get and return, and how it asks to be told of the next block.

use super::super::atomic::ROUNDS;
use super::readers::Readers;
use super::records::{Position, ReaderId, Record, Seat, Share};
use super::Refusal;

impl Readers<'_> {
    /// Takes the oldest block that waits for `reader`, and gives its index and its tag.
    #[inline(always)]
    pub fn read(&self, reader: ReaderId) -> Result<(u32, u64), Refusal> {
        let number = reader.seat();
        let seat = self.seats.get(number as usize).ok_or(Refusal::Unseated)?;
        for _ in 0..ROUNDS {
            seat.claim_of(reader).ok_or(Refusal::Unseated)?;
            let cursor = seat.cursor();
            let position = cursor.position();
            let Some(index) = self.published_at(position) else {
                if seat.cursor() == cursor {
                    return Err(Refusal::Empty);
                }
                continue;
            };
            let is_due =
                |record: &&Record| record.is_due(Share(record.share.load()), number, position);
            let Some(record) = self.records.get(index as usize).filter(is_due) else {
                self.skip(number, seat, cursor);
                continue;
            };
            // The take vouches for the tag.
            let tag = record.tag.load();
            if !self.take(reader, seat, index, position)? {
                continue;
            }
            // After the take, so that a block behind the cursor is not offered. Before the return, so
            // that one at the cursor which is neither offered nor taken has been missed.
            if !seat.cursor.replace(cursor.0, position.next().0) {
                let pushed = seat.cursor();
                if pushed.position() == position {
                    seat.cursor.replace(pushed.0, position.next().0);
                }
            }
            return Ok((index, tag));
        }
        Err(Refusal::Contended)
    }

    /// Changes the offer at `position` into a block in hand, unless it has gone meanwhile.
    #[inline(always)]
    fn take(
        &self,
        reader: ReaderId,
        seat: &Seat,
        index: u32,
        position: Position,
    ) -> Result<bool, Refusal> {
        let number = reader.seat();
        seat.count_in_hand(reader, true)?;
        let both = |share, record: &Record| {
            let may_take =
                record.is_due(share, number, position) && seat.claim_of(reader).is_some();
            (Share::offered(number) | Share::taken(number)) * u64::from(may_take)
        };
        let took = self.flip(index, both).is_some();
        if !took {
            let _ = seat.count_in_hand(reader, false);
        }
        Ok(took)
    }

    /// Gives up the reader's part in block `index`, and tells whether that has freed it.
    #[inline(always)]
    pub fn give_back(&self, reader: ReaderId, index: u32) -> Result<bool, Refusal> {
        let seat = self.seats.get(reader.seat() as usize);
        let seat = seat.ok_or(Refusal::NotOut)?;
        let own = |share: Share, _: &Record| {
            seat.claim_of(reader)
                .map_or(0, |_| share.0 & Share::taken(reader.seat()))
        };
        let left = self.flip(index, own).ok_or(Refusal::NotOut)?;
        let _ = seat.count_in_hand(reader, false);
        Ok(self.free_if_spent(index, left))
    }

    /// Whether [`Self::read`] has anything else to say than that nothing waits.
    pub fn has_news(&self, reader: ReaderId) -> bool {
        self.seat_of(reader).is_none_or(|(seat, _)| {
            let cursor = seat.cursor();
            self.published_at(cursor.position()).is_some() || seat.cursor() != cursor
        })
    }

    /// Says whether the reader wants to be told of the next block. If so, it must look again.
    pub fn set_asleep(&self, reader: ReaderId, is_asleep: bool) {
        let (asleep, bit) = (&self.roster.asleep, Share::offered(reader.seat()));
        match (self.seat_of(reader), self.is_asleep(reader), is_asleep) {
            (Some(_), false, true) => asleep.set(bit),
            (Some(_), true, false) => asleep.clear(bit),
            _ => {}
        }
    }

    /// Whether it has said so.
    pub fn is_asleep(&self, reader: ReaderId) -> bool {
        self.roster.asleep.load() & Share::offered(reader.seat()) != 0
    }

    /// How many blocks have been pushed out before the reader got them.
    pub fn missed(&self, reader: ReaderId) -> Option<u64> {
        self.seat_of(reader).map(|(seat, _)| seat.missed())
    }
}

impl Seat {
    /// Counts one more or one fewer, for a reader that has a depth.
    #[inline(always)]
    fn count_in_hand(&self, reader: ReaderId, is_more: bool) -> Result<(), Refusal> {
        for _ in 0..ROUNDS * ROUNDS {
            let claim = self.claim_of(reader).ok_or(Refusal::Unseated)?;
            let counted = match (self.depth(), is_more) {
                (0, _) => return Ok(()),
                (depth, true) if claim.in_hand() >= depth => return Err(Refusal::HandsFull),
                (_, true) => claim.0.wrapping_add(1),
                (_, false) => claim.0 - claim.in_hand().min(1),
            };
            if self.claim.replace(claim.0, counted) {
                return Ok(());
            }
        }
        Err(Refusal::Contended)
    }
}
