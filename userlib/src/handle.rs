// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Handles, by which a block passes to another process or node.

use std::hash::{Hash, Hasher};

use crate::PartId;

/// Names a block that is out, in every process and on every node.
///
/// It can be adopted once, and not after the block has been returned or reclaimed.
///
/// ```
/// # rtpart::set_backend(rtpart::Backend::Process)?;
/// # rtpart::Builder::new("frames").contiguous(1 << 18).block_size(4096).create_id()?;
/// # use rtpart::{Handle, Partition};
/// let frames = Partition::open("frames")?;
/// let message = frames.get()?.into_handle()?.to_bytes();
///
/// // In another process:
/// // SAFETY: The sender gave the block up.
/// let frame = frames.adopt(unsafe { Handle::from_bytes(message) })?;
/// # Ok::<(), rtpart::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Handle {
    pub(crate) id: PartId,
    pub(crate) generation: u64,
    pub(crate) index: u32,
    /// Keeps it from naming a block in another window that has the same ids. Bytes do not carry it.
    pub(crate) fingerprint: Option<u64>,
}

impl PartialEq for Handle {
    fn eq(&self, other: &Self) -> bool {
        self.to_bytes() == other.to_bytes()
    }
}

impl Eq for Handle {}

impl Hash for Handle {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.to_bytes().hash(state);
    }
}

impl Handle {
    /// The size of a handle as bytes.
    pub const SIZE: usize = 24;

    /// The block's partition.
    pub const fn partition(&self) -> PartId {
        self.id
    }

    /// The block's number in its partition.
    pub const fn index(&self) -> u32 {
        self.index
    }

    /// The handle for a pipe or a queue: id, generation and index, each 64 bits, little-endian.
    pub fn to_bytes(self) -> [u8; Self::SIZE] {
        let words = [self.id.0, self.generation, self.index.into()].map(u64::to_le_bytes);
        std::array::from_fn(|at| words[at / 8][at % 8])
    }

    /// The handle that [`Self::to_bytes`] gave these bytes for.
    ///
    /// # Safety
    ///
    /// The bytes must not name a block that a [`Block`](crate::Block) still owns. Those of
    /// [`Block::into_handle`](crate::Block::into_handle) never do.
    pub unsafe fn from_bytes(bytes: [u8; Self::SIZE]) -> Self {
        let word = |n: usize| u64::from_le_bytes(std::array::from_fn(|at| bytes[n * 8 + at]));
        Self {
            id: PartId(word(0)),
            generation: word(1),
            index: word(2).try_into().unwrap_or(u32::MAX),
            fingerprint: None,
        }
    }
}
