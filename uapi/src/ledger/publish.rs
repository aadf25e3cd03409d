// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Publishing a block, and finishing that for a publisher that has died.

use core::mem::replace;

use super::super::atomic::{Shared, ROUNDS};
use super::readers::Readers;
use super::records::{seats_in, Claim, Position, Record, Seat, Share};
use super::{Actor, Holder, Refusal, Shelf, Word};

/// What a publish has done, and whom that concerns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Publication {
    /// How many readers have been given the block.
    pub readers: u32,
    /// How many blocks have come free.
    pub freed: u32,
    /// A bit for each seat of the publisher's node whose reader wants to be told.
    pub asleep: u64,
}

/// Writes a word of the record of a block that `actor` had when it found `old` there.
///
/// A node can be evicted while it is paused, and then must not write over the block's next user.
#[inline(always)]
fn overwrite(actor: &Actor, word: &Shared, old: u64, new: u64) -> bool {
    if actor.holder.node() != 0 {
        return word.replace(old, new);
    }
    word.release(new);
    true
}

impl Readers<'_> {
    /// Gives block `index`, which `actor` must hold, to every open reader. With none it returns the
    /// block, and `shelf` is as for that.
    #[inline(always)]
    pub fn publish(
        &self,
        actor: &Actor,
        shelf: Option<&Shelf>,
        index: u32,
        tag: u64,
    ) -> Result<Publication, Refusal> {
        let record = self.records.get(index as usize);
        let found = record.map(|it| [&it.publisher, &it.position, &it.share].map(Shared::load));
        let (cell, word) = self.ledger.out_word(actor, index)?;
        let own = record.zip(found).filter(|_| word.holder() == actor.holder);
        let (record, [publisher, position, share]) = own.ok_or(Refusal::NotOut)?;
        let offered = self.lineup().open();
        if offered == 0 {
            let returned = Publication {
                freed: 1,
                ..Publication::default()
            };
            return self.ledger.put(actor, shelf, index).map(|()| returned);
        }
        let mut published = word.taken_by(Holder::READERS);
        if Share::ticket_of(published.generation()) == Share(share).ticket() {
            // The share of an earlier publication would pass for this one's.
            published = published.taken_by(Holder::READERS);
        }
        let ticket = Share::ticket_of(published.generation());
        let note = ticket | u64::from(actor.holder.bits());
        // Another may have adopted the block by now, and be publishing it.
        if !record.publisher.replace(publisher, note) {
            return Err(Refusal::Contended);
        }
        self.ledger.change_out(actor, cell, word, published)?;

        // From here on this thread alone writes the record, until the block is in the log.
        record.tag.release(tag);
        let (mut position, mut share) = (position, Some(share));
        let prepare = |tail: Position| {
            let new = ticket | Share::PUBLISHER | offered;
            // In this order, so that no older entry of the block can seem to be due.
            cell.load() == published.0
                && overwrite(
                    actor,
                    &record.position,
                    replace(&mut position, tail.0),
                    tail.0,
                )
                && share
                    .take()
                    .is_none_or(|old| overwrite(actor, &record.share, old, new))
        };
        let Some(position) = self.append(index, prepare) else {
            self.withdraw(index, ticket, Share::OFFERS);
            cell.replace(published.0, published.taken_by(actor.holder).0);
            return self.ledger.gate().check(actor).and(Err(Refusal::Contended));
        };
        let mut done = self.conclude(index, ticket, position, offered);
        // A window that has gone away shows no readers.
        if done.readers == 0 && !self.ledger.gate().is_open() {
            return Err(Refusal::Closed);
        }
        let is_near = |&seat: &u32| {
            let claim = self
                .seats
                .get(seat as usize)
                .map(|it| Claim(it.claim.load()));
            claim.is_some_and(|it| it.reader(seat).node() == actor.holder.node())
        };
        let asleep = seats_in(self.roster.asleep.load() & offered).filter(is_near);
        done.asleep = asleep.map(Share::offered).sum();
        Ok(done)
    }

    /// Puts block `index` at the log's end. That one swap gives it to all of its readers.
    #[inline(always)]
    fn append(&self, index: u32, mut prepare: impl FnMut(Position) -> bool) -> Option<Position> {
        for _ in 0..ROUNDS {
            let tail = self.lineup().tail();
            let place = self.log_at(tail)?;
            let old = place.load();
            if tail.index_in(old).is_some() {
                self.pass(tail);
            } else if self.lineup().tail() == tail {
                prepare(tail).then_some(())?;
                if place.replace(old, tail.entry(index)) {
                    return Some(tail);
                }
            }
        }
        None
    }

    /// Moves the log's end past `position`, which has its entry. Anybody may.
    #[inline(always)]
    fn pass(&self, position: Position) {
        for _ in 0..ROUNDS {
            let lineup = self.lineup();
            if lineup.tail() != position
                || self.roster.lineup.replace(lineup.0, lineup.advanced().0)
            {
                return;
            }
        }
    }

    /// The rest of a publish, once the block is in the log. It can be repeated.
    #[inline(always)]
    fn conclude(&self, index: u32, ticket: u64, position: Position, offered: u64) -> Publication {
        self.pass(position);
        let (open, mut done) = (offered & self.lineup().open(), Publication::default());
        // A reader that has closed meanwhile may have looked at the share before it was written.
        let mut void = offered & !open;
        for number in seats_in(open) {
            let Some(seat) = self.seats.get(number as usize) else {
                continue;
            };
            let (waiting, depth) = (
                position.next().beyond(seat.cursor().position()),
                seat.depth(),
            );
            if waiting <= 0 {
                // It has had the block, or it is a successor of the one that was meant.
                void |= Share::offered(number);
            } else if depth != 0 && waiting as u64 > depth {
                done.freed += self.push_out(number, seat, position, depth);
            }
            done.readers += 1;
        }
        done.freed += u32::from(self.withdraw(index, ticket, Share::PUBLISHER | void));
        done
    }

    /// Clears `bits` in a publication's share, and tells whether that has freed the block.
    #[inline(always)]
    fn withdraw(&self, index: u32, ticket: u64, bits: u64) -> bool {
        let left = self.flip(index, |share, _| {
            if share.ticket() == ticket {
                share.0 & bits
            } else {
                0
            }
        });
        left.is_some_and(|left| self.free_if_spent(index, left))
    }

    /// Leaves a reader only `depth` blocks up to `newest`, and counts those that this frees.
    #[inline(never)]
    fn push_out(&self, number: u32, seat: &Seat, newest: Position, depth: u64) -> u32 {
        let mut freed = 0;
        // One round, and two for each other publisher that is here too, or was stopped on its way.
        for _ in 0..ROUNDS {
            let mut cursor = seat.cursor();
            let position = cursor.position();
            if newest.next().beyond(position) <= depth as i64 {
                break;
            }
            let offer = |share, record: &Record| {
                Share::offered(number) * u64::from(record.is_due(share, number, position))
            };
            let is_due = |&index: &u32| {
                let record = self.records.get(index as usize);
                record.is_some_and(|it| offer(Share(it.share.load()), it) != 0)
            };
            if let Some(index) = self.published_at(position).filter(is_due) {
                if !cursor.is_pushed() {
                    let pushed = cursor.pushed_after(seat.missed.load());
                    if !seat.cursor.replace(cursor.0, pushed.0) {
                        continue;
                    }
                    cursor = pushed;
                }
                let left = self.flip(index, offer);
                freed += u32::from(left.is_some_and(|left| self.free_if_spent(index, left)));
            }
            self.skip(number, seat, cursor);
        }
        freed
    }

    /// Finishes the publishes of holders that are `gone`, and frees what nobody needs any more.
    /// It takes time linear in the blocks. A block that had not reached the log reaches no reader.
    pub fn mend(&self, pause: fn(), gone: impl Fn(Holder) -> bool) {
        let all = self.ledger.all_words(pause).zip(self.records).zip(0..);
        for ((word, record), index) in all.filter(|((word, _), _)| word.is_published()) {
            self.mend_block(index, word, record, &gone);
        }
    }

    fn mend_block(&self, index: u32, word: Word, record: &Record, gone: &impl Fn(Holder) -> bool) {
        let (ticket, publisher) = (Share::ticket_of(word.generation()), record.publisher.load());
        let is_orphan =
            Share(publisher).ticket() == ticket && gone(Holder::from_bits(publisher as u32));
        let stale = record.share.load();
        let is_unchanged =
            || self.ledger.words.get(index as usize).map(Shared::load) == Some(word.0);
        if is_orphan && Share(stale).ticket() != ticket && is_unchanged() {
            // In its publisher's place, so that a late write of that one's fails.
            record.share.replace(stale, ticket);
        }
        let (share, position) = (Share(record.share.load()), Position(record.position.load()));
        if share.ticket() != ticket {
            return;
        }
        if !is_orphan || !share.has_any(Share::PUBLISHER) {
            self.free_if_spent(index, share);
        } else if self.published_at(position) == Some(index) {
            self.conclude(index, ticket, position, share.0 & Share::OFFERS);
        } else {
            // If the log has gone round since, all readers are past it, so no offer stands either.
            self.withdraw(index, ticket, Share::PUBLISHER | Share::OFFERS);
        }
    }
}
