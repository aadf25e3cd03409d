// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The words that a partition with readers has besides. Zeros are a valid start for all of them.

use super::super::atomic::Shared;
use super::super::geometry::MAX_BLOCKS;

/// The most readers that a partition can have room for.
pub const MAX_READERS: u32 = 16;

const POSITION_BITS: u32 = 40;
const SEATS_MASK: u64 = (1 << MAX_READERS) - 1;

/// A place in the log. It counts publications, and wraps.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Position(pub(super) u64);

impl Position {
    #[inline]
    pub(super) const fn next(self) -> Self {
        Self(self.0.wrapping_add(1) % (1 << POSITION_BITS))
    }

    /// How far it lies beyond `other`, or below 0, before it.
    #[inline]
    pub(super) const fn beyond(self, other: Self) -> i64 {
        const SPARE: u32 = u64::BITS - POSITION_BITS;
        ((self.0.wrapping_sub(other.0) << SPARE) as i64) >> SPARE
    }

    /// The log's entry that puts block `index` here.
    #[inline]
    pub(super) const fn entry(self, index: u32) -> u64 {
        self.next().0 * MAX_BLOCKS as u64 + index as u64
    }

    /// The block of `entry`, unless that is left from an earlier round of the log.
    #[inline]
    pub(super) fn index_in(self, entry: u64) -> Option<u32> {
        (entry / u64::from(MAX_BLOCKS) == self.next().0).then_some(entry as u32 % MAX_BLOCKS)
    }
}

/// A seat's first position that its reader has not passed. Above that, a publisher notes that it is
/// pushing this block out, and whether the seat's misses were odd then. So anybody can count it, once.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Cursor(pub(super) u64);

impl Cursor {
    #[inline]
    pub(super) const fn position(self) -> Position {
        Position(self.0 % (1 << POSITION_BITS))
    }

    #[inline]
    pub(super) const fn is_pushed(self) -> bool {
        self.0 >> POSITION_BITS != 0
    }

    #[inline]
    pub(super) const fn pushed_after(self, missed: u64) -> Self {
        Self(self.position().0 | ((2 + missed % 2) << POSITION_BITS))
    }
}

/// What publishers share.
#[derive(Debug, Default)]
#[repr(C, align(128))]
pub struct Roster {
    /// A [`Lineup`].
    pub(super) lineup: Shared,
    /// A bit for each seat whose reader wants to be told of the next block.
    pub(super) asleep: Shared,
}

/// From the low bits up: a bit for each open seat, the log's end, a count of closes. One word, so that
/// a reader starts right at the end.
#[derive(Clone, Copy)]
pub(super) struct Lineup(pub(super) u64);

impl Lineup {
    #[inline]
    pub(super) const fn open(self) -> u64 {
        self.0 & SEATS_MASK
    }

    #[inline]
    pub(super) const fn tail(self) -> Position {
        Position((self.0 >> MAX_READERS) % (1 << POSITION_BITS))
    }

    #[inline]
    pub(super) const fn advanced(self) -> Self {
        Self(self.0 ^ ((self.tail().0 ^ self.tail().next().0) << MAX_READERS))
    }

    /// It differs even if the seat was not open yet, so that a late open fails.
    pub(super) const fn without(self, seat: u32) -> Self {
        Self((self.0 & !Share::offered(seat)).wrapping_add(1 << (MAX_READERS + POSITION_BITS)))
    }
}

/// The numbers of the seats in a mask, from the lowest.
#[inline]
pub fn seats_in(mask: u64) -> impl Iterator<Item = u32> {
    let mut left = mask & SEATS_MASK;
    core::iter::from_fn(move || {
        let lowest = (left != 0).then(|| left.trailing_zeros());
        left &= left.wrapping_sub(1);
        lowest
    })
}

/// One reader's place.
#[derive(Debug, Default)]
#[repr(C, align(128))]
pub struct Seat {
    /// A [`Claim`].
    pub(super) claim: Shared,
    /// A [`Cursor`].
    pub(super) cursor: Shared,
    /// Under the claim's count of readers, so that no value comes twice.
    pub(super) depth: Shared,
    /// Under a count of opens, likewise.
    pub(super) missed: Shared,
}

pub(super) const MISSED_MASK: u64 = (1 << 48) - 1;

impl Seat {
    /// The claim, for as long as it is `reader`'s.
    #[inline]
    pub(super) fn claim_of(&self, reader: ReaderId) -> Option<Claim> {
        let claim = Claim(self.claim.load());
        (claim.0 ^ reader.0 <= IN_HAND_MASK).then_some(claim)
    }

    #[inline]
    pub(super) fn cursor(&self) -> Cursor {
        Cursor(self.cursor.load())
    }

    pub(super) fn missed(&self) -> u64 {
        self.missed.load() & MISSED_MASK
    }

    #[inline]
    pub(super) fn depth(&self) -> u64 {
        self.depth.load() & IN_HAND_MASK
    }
}

const IN_HAND_MASK: u64 = (1 << 25) - 1;
const NODE_SHIFT: u32 = 25;
const TAKEN: u64 = 1 << 31;
const CLOSING: u64 = 1 << 32;
const NEXT_READER: u64 = 1 << 33;

/// Who has a seat. From the low bits up: the blocks in hand, the node, two flags, a count of readers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Claim(pub(super) u64);

impl Claim {
    pub(super) const fn is_vacant(self) -> bool {
        self.0 & TAKEN == 0
    }

    pub(super) const fn taken_on(self, node: u32) -> Self {
        let node = (node as u64 % 64) << NODE_SHIFT;
        Self(self.vacated().0.wrapping_add(NEXT_READER) | TAKEN | node)
    }

    pub(super) const fn closing(self) -> Self {
        Self(self.with_in_hand(0).0 | CLOSING)
    }

    pub(super) const fn vacated(self) -> Self {
        Self(self.0 & !(NEXT_READER - 1))
    }

    #[inline]
    pub(super) const fn in_hand(self) -> u64 {
        self.0 & IN_HAND_MASK
    }

    pub(super) const fn with_in_hand(self, blocks: u32) -> Self {
        Self((self.0 & !IN_HAND_MASK) | (blocks as u64 & IN_HAND_MASK))
    }

    /// Its reader, if it is that of `seat`.
    #[inline]
    pub(super) const fn reader(self, seat: u32) -> ReaderId {
        ReaderId((self.0 & !IN_HAND_MASK) | seat as u64)
    }
}

/// Names a reader. Once that begins to close, it names none, even when the seat is taken again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReaderId(pub u64);

impl ReaderId {
    /// The number of its seat.
    #[inline]
    pub const fn seat(self) -> u32 {
        self.0 as u32 % MAX_READERS
    }

    /// Its node, which is 0 outside a window.
    pub const fn node(self) -> u32 {
        (self.0 >> NODE_SHIFT) as u32 % 64
    }
}

/// What goes with a block while it is published.
#[derive(Debug, Default)]
#[repr(C, align(32))]
pub struct Record {
    /// A [`Share`].
    pub(super) share: Shared,
    /// The publication's ticket above its publisher, for whoever cleans up after that one.
    pub(super) publisher: Shared,
    /// Where it is in the log, or is about to be.
    pub(super) position: Shared,
    pub(super) tag: Shared,
}

/// Who still needs a published block. From the low bits up: a bit for each seat that it is *offered*
/// to, one for each that has *taken* it, one for its publisher, and its *ticket*.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Share(pub(super) u64);

impl Share {
    pub(super) const OFFERS: u64 = SEATS_MASK;
    pub(super) const PUBLISHER: u64 = 1 << 32;
    const TICKET: u64 = !(2 * Self::PUBLISHER - 1);

    /// As much of a generation as tells its publication from the block's others.
    #[inline]
    pub(super) const fn ticket_of(generation: u64) -> u64 {
        generation << Self::TICKET.trailing_zeros()
    }

    #[inline]
    pub(super) const fn offered(seat: u32) -> u64 {
        1 << seat
    }

    #[inline]
    pub(super) const fn taken(seat: u32) -> u64 {
        1 << (seat + MAX_READERS)
    }

    #[inline]
    pub(super) const fn ticket(self) -> u64 {
        self.0 & Self::TICKET
    }

    #[inline]
    pub(super) const fn has_any(self, bits: u64) -> bool {
        self.0 & bits != 0
    }

    #[inline]
    pub(super) const fn is_spent(self) -> bool {
        !self.has_any(!Self::TICKET)
    }
}
