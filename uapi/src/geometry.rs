// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Where blocks lie in an area.

use super::status::Status;

/// The most blocks that a partition can have.
pub const MAX_BLOCKS: u32 = 1 << 24;

/// A valid block size and count. The C library's inline calls read its fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct Geometry {
    block_size: u64,
    /// The inverse, modulo 2^64, of the block size's odd factor.
    inverse: u64,
    /// The exponent of the block size's other factor.
    shift: u32,
    blocks: u32,
}

impl Geometry {
    /// Cuts `length` bytes into blocks.
    pub fn new(length: u64, block_size: u64) -> Result<Self, Status> {
        let blocks = length.checked_div(block_size).unwrap_or(0);
        if block_size & 7 != 0 || !(1..=u64::from(MAX_BLOCKS)).contains(&blocks) {
            return Err(Status::InvalidBlockSize);
        }
        let shift = block_size.trailing_zeros();
        let odd = block_size >> shift;
        // Newton's iteration: an odd number is its own inverse to 3 bits, and each step doubles.
        let step = |x: u64, _| x.wrapping_mul(2u64.wrapping_sub(odd.wrapping_mul(x)));
        Ok(Self {
            block_size,
            inverse: (0..5).fold(odd, step),
            shift,
            blocks: blocks as u32,
        })
    }

    /// The bytes in a block.
    #[inline]
    pub const fn block_size(&self) -> u64 {
        self.block_size
    }

    /// The largest power of two that divides the block size.
    pub const fn alignment(&self) -> u64 {
        1 << self.shift
    }

    /// The number of blocks.
    #[inline]
    pub const fn blocks(&self) -> u32 {
        self.blocks
    }

    /// Where block `index` starts.
    #[inline]
    pub const fn offset_of(&self, index: u32) -> u64 {
        self.block_size.wrapping_mul(index as u64)
    }

    /// The block that starts at `offset`, or else some number beyond the last block.
    #[inline]
    pub const fn quotient(&self, offset: u64) -> u64 {
        // This permutes all offsets and sends each multiple of the block size to its quotient,
        // so one comparison replaces a division, a remainder and a range check.
        offset.wrapping_mul(self.inverse).rotate_right(self.shift)
    }

    /// The block that starts at `offset`, or `u32::MAX`, which no ledger has.
    #[inline]
    pub const fn index_at(&self, offset: u64) -> u32 {
        let index = self.quotient(offset);
        if index < self.blocks as u64 {
            index as u32
        } else {
            u32::MAX
        }
    }
}
