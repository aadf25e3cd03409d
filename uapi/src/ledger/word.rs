// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A block's word: the only truth about who has it.

const NUMBER_BITS: u32 = 14;
const NUMBER_MASK: u64 = (1 << NUMBER_BITS) - 1;
const HOLDER_BITS: u32 = NUMBER_BITS + 6;
const HOLDER_MASK: u64 = (1 << HOLDER_BITS) - 1;

/// In a holder's number: no handle and no device has been told the generation, so a stash need not
/// raise it. A return overwrites it with the holder, even one by a library that knows nothing of it.
pub(super) const UNSHARED: u64 = 1 << (NUMBER_BITS - 1);

/// The bits of a word that tell living holders apart.
pub(super) const OWNER_MASK: u32 = (HOLDER_MASK & !UNSHARED) as u32;

/// Free, and found through the tree.
const LOOSE: u64 = 0;
/// Free, and found on a shelf.
const SHELVED: u64 = 1;

/// Who has a block: a node, and a number that the node gave to one user of this ledger.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Holder(u32);

impl Holder {
    /// Holds what dead holders left behind.
    pub const ABANDONED: Self = Self(HOLDER_MASK as u32);
    /// Holds the blocks that dma-bufs own. Its number is 0, which no return accepts.
    pub const DMABUF: Self = Self((HOLDER_MASK & !NUMBER_MASK) as u32);
    /// Holds the blocks that are published. Its number is 0 too.
    pub const READERS: Self = Self::new(62, 0);
    /// The number under which a node's kernel code holds blocks.
    pub const DRIVER: u32 = 2;
    /// The numbers that a node gives to processes.
    pub const PROCESSES: core::ops::Range<u32> = 3..UNSHARED as u32;

    /// The holder `number` of `node`, which is 0 outside a window.
    pub const fn new(node: u32, number: u32) -> Self {
        Self::from_bits((node << NUMBER_BITS) | number)
    }

    /// The holder that the module named in an attach reply.
    pub const fn from_bits(bits: u32) -> Self {
        Self(bits & HOLDER_MASK as u32)
    }

    /// The holder as it stands in a word.
    pub const fn bits(self) -> u32 {
        self.0
    }

    /// Its node.
    pub const fn node(self) -> u32 {
        self.0 >> NUMBER_BITS
    }

    /// Its number on that node.
    pub const fn number(self) -> u32 {
        self.0 & NUMBER_MASK as u32
    }
}

/// A 44-bit generation, raised by each get and adoption, above a holder or a kind of "free".
#[derive(Clone, Copy)]
pub(super) struct Word(pub(super) u64);

impl Word {
    /// A loose block that is about to be used for the first time.
    pub(super) const PRIMED: Self = Self((1 << HOLDER_BITS) | LOOSE);

    #[inline]
    pub(super) const fn is_out(self) -> bool {
        self.0 & HOLDER_MASK & !SHELVED != 0
    }

    /// Whether it is out, and neither a dma-buf's nor published.
    #[inline]
    pub(super) const fn is_returnable(self) -> bool {
        self.0 & NUMBER_MASK & !SHELVED != 0
    }

    #[inline]
    pub(super) const fn is_published(self) -> bool {
        self.0 & HOLDER_MASK == Holder::READERS.0 as u64
    }

    #[inline]
    pub(super) const fn is_loose(self) -> bool {
        self.0 & HOLDER_MASK == LOOSE
    }

    #[inline]
    pub(super) const fn generation(self) -> u64 {
        self.0 >> HOLDER_BITS
    }

    /// Meaningful if the block is out.
    pub(super) const fn holder(self) -> Holder {
        Holder::from_bits(self.shared().0 as u32)
    }

    #[inline]
    pub(super) const fn taken_by(self, holder: Holder) -> Self {
        Self((self.0 | HOLDER_MASK).wrapping_add(1 + holder.0 as u64))
    }

    /// A word that is loose just if this one is shelved, and then in the same generation.
    #[inline]
    pub(super) const fn off_shelf(self) -> Self {
        Self(self.0.wrapping_sub(SHELVED))
    }

    #[inline]
    pub(super) const fn loose(self) -> Self {
        Self(self.0 & !HOLDER_MASK | LOOSE)
    }

    #[inline]
    pub(super) const fn shelved(self) -> Self {
        Self(self.0 & !HOLDER_MASK | SHELVED)
    }

    /// The generation stays, so that a handle made by the dead holder can still be adopted.
    pub(super) const fn abandoned(self) -> Self {
        Self(self.0 | HOLDER_MASK)
    }

    #[inline]
    pub(super) const fn is_unshared(self) -> bool {
        // Only a process's number takes the bit, so that clearing it never frees a block.
        let least = UNSHARED + Holder::PROCESSES.start as u64;
        self.0 & NUMBER_MASK >= least && self.0 & HOLDER_MASK != HOLDER_MASK
    }

    #[inline]
    pub(super) const fn shared(self) -> Self {
        Self(self.0 - UNSHARED * self.is_unshared() as u64)
    }

    /// The same holder's, in a generation that nobody knows.
    pub(super) const fn renewed(self) -> Self {
        Self(self.taken_by(self.holder()).0 | UNSHARED)
    }
}
