// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Opening, closing and counting readers.

use super::super::atomic::ROUNDS;
use super::readers::Readers;
use super::records::{seats_in, Claim, ReaderId, Record, Seat, Share, MAX_READERS, MISSED_MASK};
use super::Refusal;

/// One reader's counters. Exact if no block moved while they were counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReaderCensus {
    /// Which one.
    pub reader: ReaderId,
    /// What it was opened with.
    pub depth: u32,
    /// Blocks that wait for it.
    pub waiting: u32,
    /// Blocks that it has got, and not returned.
    pub in_hand: u32,
    /// Blocks that were pushed out.
    pub missed: u64,
}

impl Readers<'_> {
    fn claims(&self) -> impl Iterator<Item = (u32, &Seat, Claim)> {
        let numbered = (0..MAX_READERS).zip(self.seats);
        numbered.map(|(number, seat)| (number, seat, Claim(seat.claim.load())))
    }

    /// Every reader that has a seat, be it only opening or closing.
    pub fn seated(&self) -> impl Iterator<Item = ReaderId> + '_ {
        let taken = self.claims().filter(|(.., claim)| !claim.is_vacant());
        taken.map(|(number, _, claim)| claim.reader(number))
    }

    /// Gives a seat to a reader on `node`, which gets all that is published from now on.
    ///
    /// After `Contended` the seat may be left taken, for [`Self::close`].
    pub fn open(&self, node: u32, depth: u32) -> Result<ReaderId, Refusal> {
        let take = |(_, seat, claim): &(u32, &Seat, Claim)| {
            claim.is_vacant() && seat.claim.replace(claim.0, claim.taken_on(node).0)
        };
        let (number, seat, vacant) = self.claims().find(take).ok_or(Refusal::Empty)?;
        let claim = vacant.taken_on(node);
        let (bit, depth) = (Share::offered(number), claim.with_in_hand(depth).0);
        // Only swaps of what was read while the seat was its own: its node may be evicted meanwhile.
        for _ in 0..ROUNDS {
            let (lineup, missed) = (self.lineup(), seat.missed.load());
            // The cursor comes before the count, so that no miss of a predecessor's is counted later.
            let writes = [
                (&seat.depth, seat.depth.load(), depth),
                (&seat.cursor, seat.cursor.load(), lineup.tail().0),
                (&seat.missed, missed, (missed | MISSED_MASK).wrapping_add(1)),
                (&self.roster.lineup, lineup.0, lineup.0 | bit),
            ];
            if seat.claim.load() != claim.0 || lineup.open() & bit != 0 {
                break;
            }
            if writes
                .iter()
                .all(|&(word, old, new)| word.replace(old, new))
            {
                return Ok(claim.reader(number));
            }
        }
        Err(Refusal::Contended)
    }

    /// Closes the readers that are `gone`, wherever they were stopped, and frees what only they
    /// needed. It takes time linear in the blocks, and can be repeated.
    pub fn close(&self, pause: fn(), gone: impl Fn(ReaderId) -> bool) {
        for reader in self.seated().filter(|&reader| gone(reader)) {
            self.close_seat(pause, reader, || gone(reader));
        }
    }

    /// `is_entitled` is asked between reading a word and changing it.
    fn close_seat(&self, pause: fn(), reader: ReaderId, is_entitled: impl Fn() -> bool) {
        let number = reader.seat();
        // Its own threads may still be counting blocks.
        let attempts =
            (0..ROUNDS * ROUNDS).map_while(|_| self.seat_of(reader).filter(|_| is_entitled()));
        let mut begun =
            attempts.filter(|(seat, claim)| seat.claim.replace(claim.0, claim.closing().0));
        let Some((seat, closing)) = begun.next().map(|(seat, claim)| (seat, claim.closing()))
        else {
            return;
        };
        let goes_on = || seat.claim.load() == closing.0 && is_entitled();
        let leave = |_| {
            let lineup = self.lineup();
            !goes_on()
                || self
                    .roster
                    .lineup
                    .replace(lineup.0, lineup.without(number).0)
        };
        // Only publishers that never pause can win so often.
        if !(0..ROUNDS * ROUNDS).any(leave) && goes_on() {
            self.roster.lineup.clear(Share::offered(number));
        }
        let own = |share: Share, _: &Record| {
            let bits = share.0 & (Share::offered(number) | Share::taken(number));
            bits * u64::from(bits != 0 && goes_on())
        };
        let published = self.ledger.all_words(pause).zip(0..);
        for (_, index) in published.filter(|(word, _)| word.is_published()) {
            self.flip(index, own);
        }
        // This also frees a block whose last reader died before it could.
        self.mend(pause, |_| false);
        if goes_on() {
            seat.claim.replace(closing.0, closing.vacated().0);
        }
    }

    /// Gives a reader back the hands whose release a window has dropped. It takes time linear in the
    /// blocks. Beside a get it may count too few, which lasts until the reader has none in hand.
    pub fn recount(&self, pause: fn(), reader: ReaderId) {
        self.census(pause, |it| {
            let seat = self.seat_of(reader).filter(|_| it.reader == reader);
            if let Some((seat, claim)) =
                seat.filter(|(_, claim)| claim.in_hand() > it.in_hand.into())
            {
                seat.claim
                    .replace(claim.0, claim.with_in_hand(it.in_hand).0);
            }
        });
    }

    /// The readers that still need published block `index`, and whether each has it in hand.
    pub fn readers_of(&self, index: u32) -> impl Iterator<Item = (ReaderId, bool)> + '_ {
        let record = self.records.get(index as usize);
        let share = Share(record.map_or(0, |it| it.share.load()));
        self.claims().filter_map(move |(number, _, claim)| {
            let is_in_hand = share.has_any(Share::taken(number));
            let needs_it = is_in_hand || share.has_any(Share::offered(number));
            needs_it.then_some((claim.reader(number), is_in_hand))
        })
    }

    /// Shows `visit` each open reader. It takes time linear in the blocks.
    pub fn census(&self, pause: fn(), mut visit: impl FnMut(ReaderCensus)) {
        let mut counts = [[0u32; 2]; MAX_READERS as usize];
        let all = self.ledger.all_words(pause).zip(self.records);
        for (_, record) in all.filter(|(word, _)| word.is_published()) {
            let share = record.share.load();
            for (kind, mask) in [share, share >> MAX_READERS].into_iter().enumerate() {
                seats_in(mask)
                    .for_each(|number| counts[(number % MAX_READERS) as usize][kind % 2] += 1);
            }
        }
        let open = self.lineup().open();
        for ((number, seat, claim), [waiting, in_hand]) in self.claims().zip(counts) {
            if open & Share::offered(number) != 0 {
                visit(ReaderCensus {
                    reader: claim.reader(number),
                    depth: seat.depth() as u32,
                    waiting,
                    in_hand,
                    missed: seat.missed(),
                });
            }
        }
    }
}
