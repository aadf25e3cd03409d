// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A window's directory of partitions.

use core::mem::offset_of;

use super::super::atomic::{Shared, ROUNDS};
use super::super::geometry::Geometry;
use super::super::id::{node_bit, LAST_GENERATION};
use super::super::ledger::{Layout, MAX_READERS};
use super::super::name::{Name, NAME_SIZE};
use super::super::options::{check_create, CONTIGUOUS, DIRECT, GLOBAL, PHYSICAL};
use super::super::plain::{plain_structs, Plain};

/// Ledgers and carved areas are whole granules, so that nodes with any page size can map them.
pub const GRANULE: u64 = 64 << 10;
/// Where the space for ledgers and areas begins.
pub const HEAP_START: u64 = 2 * GRANULE;

/// How far an entry has come. Create goes down this list, and delete back to the top.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// No partition. The last one's space stays taken while the entry has users.
    Vacant = 0,
    /// A creator is writing the descriptor.
    Claimed = 1,
    /// The descriptor stands, and its creator may be writing to the space that it names.
    Reserved = 2,
    /// Complete, and being checked against rivals, any of whom may push it back to `Reserved`.
    Ready = 3,
    /// A partition, as long as its ledger's gate is open.
    Live = 4,
}

/// An entry's phase, its node, and the last generation that it issued.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct State(u64);

impl State {
    /// The phase. Numbers without a meaning count as vacant.
    pub const fn phase(self) -> Phase {
        match self.0 as u8 {
            1 => Phase::Claimed,
            2 => Phase::Reserved,
            3 => Phase::Ready,
            4 => Phase::Live,
            _ => Phase::Vacant,
        }
    }

    /// The creator, which is the partition's home.
    pub const fn node(self) -> u32 {
        (self.0 >> 8) as u8 as u32
    }

    /// The generation of the entry's latest partition.
    pub const fn generation(self) -> u32 {
        (self.0 >> 32) as u32 & LAST_GENERATION
    }

    /// This state in another phase.
    pub const fn at(self, phase: Phase) -> Self {
        Self(self.0 & !0xff | phase as u64)
    }

    /// This state, claimed by `node`.
    pub const fn claimed_by(self, node: u32) -> Self {
        Self(self.0 & !0xffff | ((node as u8 as u64) << 8)).at(Phase::Claimed)
    }

    /// This state, live in the next generation.
    pub const fn published(self) -> Self {
        Self(self.0.wrapping_add(1 << 32)).at(Phase::Live)
    }
}

/// A range of bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span {
    /// The first byte.
    pub start: u64,
    /// One past the last.
    pub end: u64,
}

impl Span {
    /// `length` bytes from `start`, or as many as there are.
    pub const fn new(start: u64, length: u64) -> Self {
        Self {
            start,
            end: start.saturating_add(length),
        }
    }

    /// Whether the two share a byte.
    pub const fn overlaps(self, other: Self) -> bool {
        self.start < other.end && other.start < self.end
    }

    /// Whether every byte of `other` is in this span.
    pub const fn contains(self, other: Self) -> bool {
        self.start <= other.start && other.end <= self.end
    }
}

plain_structs! {
    /// A partition as the directory describes it. Any node may have written anything here.
    struct Descriptor {
        /// Zero-terminated.
        name: [u8; NAME_SIZE],
        /// Where the area starts in the window.
        area: u64,
        /// The area's size in bytes.
        length: u64,
        /// The bytes in a block.
        block_size: u64,
        /// Where the ledger starts in the window.
        ledger: u64,
        /// The window's sequence number when the partition was made.
        sequence: u64,
        /// Its create options.
        options: u32,
        /// Permission bits.
        mode: u32,
        /// The owner.
        uid: u32,
        /// The group.
        gid: u32,
        /// How many readers it has room for.
        readers: u32,
        /// [`Descriptor::mark_of_root`] if root created it.
        creator: u32,
    }
}

fn whole_granules(length: u64) -> u64 {
    length.saturating_add(GRANULE - 1) & !(GRANULE - 1)
}

impl Descriptor {
    /// Whether the module chose the area, and so zeroes it.
    pub const fn is_carved(&self) -> bool {
        self.options & CONTIGUOUS != 0
    }

    /// It follows from the sequence number, since a node of version 1 leaves the field as it finds it.
    pub const fn mark_of_root(&self) -> u32 {
        self.sequence as u32 | (1 << 31)
    }

    /// All of it that never changes.
    pub const fn without_permissions(self) -> Self {
        Self {
            mode: 0,
            uid: 0,
            gid: 0,
            ..self
        }
    }

    /// The ledger's layout, if the sizes make one.
    pub fn layout(&self) -> Option<Layout> {
        let geometry = Geometry::new(self.length, self.block_size).ok()?;
        let layout = Layout::new(&geometry, self.options & DIRECT != 0);
        (self.readers <= MAX_READERS).then(|| layout.with_readers(self.readers))
    }

    /// The space that the area takes.
    pub fn area_span(&self) -> Span {
        let length = if self.is_carved() {
            whole_granules(self.length)
        } else {
            self.length
        };
        Span::new(self.area, length)
    }

    /// The space that the ledger takes.
    pub fn ledger_span(&self) -> Span {
        Span::new(
            self.ledger,
            self.layout()
                .map_or(0, |it| whole_granules(it.size() as u64)),
        )
    }

    /// Whether this could be a partition in a window of `size` bytes.
    pub fn is_valid(&self, size: u64) -> bool {
        let heap = Span {
            start: HEAP_START,
            end: size,
        };
        let (area, ledger) = (self.area_span(), self.ledger_span());
        Name::from_field(&self.name).is_some()
            && check_create(self.options).is_ok()
            && self.options & GLOBAL != 0
            && self.options & (CONTIGUOUS | PHYSICAL) != 0
            && self.layout().is_some()
            && self.ledger & (GRANULE - 1) == 0
            && heap.contains(area)
            && heap.contains(ledger)
            && !area.overlaps(ledger)
    }
}

/// One slot of the directory.
#[repr(C, align(128))]
pub struct Entry {
    state: Shared,
    /// A bit for each node that may have the partition mapped, under a count of changes.
    users: Shared,
    descriptor: [Shared; size_of::<Descriptor>() / 8],
    reserved: [Shared; 14],
}

impl Entry {
    /// The entry's state.
    pub fn state(&self) -> State {
        State(self.state.load())
    }

    /// Changes the state if it is still `old`.
    pub fn change(&self, old: State, new: State) -> bool {
        self.state.replace(old.0, new.0)
    }

    /// The nodes that may have the partition mapped.
    pub fn users(&self) -> u32 {
        self.users.load() as u32
    }

    /// Adds `node` to the users or takes it out, unless the caller has lost the right to.
    ///
    /// `entitled` is asked between reading and writing, so a caller that is paused past the end of
    /// its right cannot undo what its successor did.
    pub fn set_user(&self, node: u32, is_user: bool, entitled: impl Fn() -> bool) -> bool {
        let bit = u64::from(node_bit(node));
        for _ in 0..ROUNDS * ROUNDS {
            let users = self.users.load();
            let changed = if is_user { users | bit } else { users & !bit };
            if !entitled() {
                break;
            }
            if self.users.replace(users, changed.wrapping_add(1 << 32)) {
                return true;
            }
        }
        false
    }

    /// A copy of the descriptor. It is whole if the state is the same before and after.
    pub fn descriptor(&self) -> Descriptor {
        let mut copy = Descriptor::zeroed();
        for (bytes, word) in copy
            .as_bytes_mut()
            .chunks_exact_mut(8)
            .zip(&self.descriptor)
        {
            bytes.copy_from_slice(&word.load().to_le_bytes());
        }
        copy
    }

    /// Gives a live partition the owner, group and mode of `new`, if its descriptor is still `old`.
    ///
    /// Those lie in two words. So first the mode is narrowed to what both allow, and whoever looks
    /// meanwhile lets nobody in who is kept out before and after. Meanwhile the mode also bears the
    /// mark of `node`, so that the last step fails if another node has begun a change of its own.
    pub fn change_permissions(&self, node: u32, old: &Descriptor, new: &Descriptor) -> bool {
        let word_at = |offset: usize| self.descriptor.get(offset / 8);
        let (Some(modes), Some(owners)) = (
            word_at(offset_of!(Descriptor, mode)),
            word_at(offset_of!(Descriptor, uid)),
        ) else {
            return false;
        };
        let pair = |low: u32, high: u32| u64::from(low) | (u64::from(high) << 32);
        let with = |mode| pair(old.options, mode);
        let narrow = (old.mode & new.mode) | (node << 16);
        modes.replace(with(old.mode), with(narrow))
            && owners.replace(pair(old.uid, old.gid), pair(new.uid, new.gid))
            && modes.replace(with(narrow), with(new.mode))
    }

    /// Writes the descriptor of an entry that the caller has claimed.
    pub fn describe(&self, descriptor: &Descriptor) {
        for (bytes, word) in descriptor.as_bytes().chunks_exact(8).zip(&self.descriptor) {
            word.store(u64::from_le_bytes(bytes.try_into().unwrap_or_default()));
        }
    }
}
