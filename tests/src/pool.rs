// SPDX-License-Identifier: GPL-2.0

//! A partition of each kind to test with.

use std::fmt;

use rtpart::{Builder, Options, PartId, Result, Status};

use crate::{assert_fails, get, has_module, info, name, page_size, ret, Area, AreaKind};

/// A kind of area, and one of the two paths.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kind {
    /// Where the memory comes from.
    pub area: AreaKind,
    /// Whether the partition is `DIRECT`.
    pub direct: bool,
}

impl Kind {
    /// Each kind of area that the backend has, on each path.
    pub fn all() -> impl Iterator<Item = Self> {
        let is_there =
            |area: &AreaKind| has_module() || !matches!(area, AreaKind::Reserved | AreaKind::Bar);
        AreaKind::ALL
            .into_iter()
            .filter(is_there)
            .flat_map(Self::paths)
    }

    /// Those whose blocks can be given to devices.
    pub fn lendable() -> impl Iterator<Item = Self> {
        Self::all().filter(|kind| kind.area != AreaKind::Bar)
    }

    /// One kind of area on each path.
    pub fn paths(area: AreaKind) -> [Self; 2] {
        [false, true].map(|direct| Self { area, direct })
    }

    /// Whether each get and return is a system call.
    pub fn asks_module(self) -> bool {
        !self.direct && has_module()
    }

    /// `DIRECT`, or no option.
    pub fn path(self) -> Options {
        Options::DIRECT.iter().filter(|_| self.direct).collect()
    }

    /// See [`AreaKind::area`]. The options include the path.
    pub fn area(self, length: usize) -> Area {
        let mut area = self.area.area(length);
        area.options |= self.path();
        area
    }

    /// A new partition called `name("pool")`, of whole pages and exactly `blocks` blocks.
    #[track_caller]
    pub fn pool(self, blocks: usize) -> Pool {
        self.pool_with(blocks, |builder| builder)
    }

    /// Like [`Self::pool`], with more options, another owner or another mode.
    #[track_caller]
    pub fn pool_with(self, blocks: usize, adjust: impl FnOnce(Builder) -> Builder) -> Pool {
        // The smallest block, of 64 bytes or more, with which the area ends at a page's end.
        let block_size = (page_size() >> blocks.trailing_zeros()).max(64);
        self.pool_of(blocks, block_size, adjust)
    }

    /// Like [`Self::pool_with`], with blocks of that size.
    #[track_caller]
    pub fn pool_of(
        self,
        blocks: usize,
        block_size: usize,
        adjust: impl FnOnce(Builder) -> Builder,
    ) -> Pool {
        let area = self.area(blocks * block_size);
        let id = adjust(area.builder(name("pool"), block_size)).create_id();
        Pool {
            id: id.expect("create"),
            area,
            blocks,
            block_size,
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let area = match self.area {
            AreaKind::Own => "own memory",
            AreaKind::Contiguous => "CONTIGUOUS",
            AreaKind::Scattered => "SCATTERED",
            AreaKind::Reserved => "reserved",
            AreaKind::Bar => "BAR",
        };
        let path = match (self.direct, has_module()) {
            (true, _) => "DIRECT",
            (false, true) => "ioctl",
            (false, false) => "default",
        };
        write!(f, "{area}, {path}")
    }
}

impl Area {
    /// A partition to be, in this area.
    pub fn builder(self, name: impl AsRef<[u8]>, block_size: usize) -> Builder {
        let builder = Builder::new(name).block_size(block_size as u64);
        // SAFETY: Tests keep the memory for good, and touch it only through blocks or raw pointers.
        unsafe { builder.raw_area(self.address as u64, self.length as u64, self.options) }
    }

    /// Makes this area a partition.
    pub fn create(self, name: impl AsRef<[u8]>, block_size: usize) -> Result<PartId> {
        crate::create(name, self.address, self.length, block_size, self.options)
    }
}

/// A partition that has been created, and not yet used.
#[derive(Clone, Copy, Debug)]
pub struct Pool {
    /// Its id.
    pub id: PartId,
    /// Where it lies.
    pub area: Area,
    /// The number of blocks.
    pub blocks: usize,
    /// The bytes in a block.
    pub block_size: usize,
}

impl Pool {
    /// Takes `count` blocks.
    #[track_caller]
    pub fn take(&self, count: usize) -> Vec<usize> {
        let blocks: Result<_> = (0..count).map(|_| get(self.id)).collect();
        blocks.expect("get")
    }

    /// See [`drain`].
    #[track_caller]
    pub fn drain(&self) -> Vec<usize> {
        drain(self.id)
    }

    /// Returns `blocks`.
    #[track_caller]
    pub fn refill(&self, blocks: &[usize]) {
        for &block in blocks {
            ret(self.id, block).expect("return");
        }
    }

    /// See [`assert_whole`].
    #[track_caller]
    pub fn assert_whole(&self) {
        assert_eq!(info(self.id).blocks as usize, self.blocks);
        assert_whole(self.id);
    }
}

/// Takes blocks until none is free.
#[track_caller]
pub fn drain(id: PartId) -> Vec<usize> {
    let most = info(id).blocks as usize;
    let blocks: Vec<_> = std::iter::from_fn(|| get(id).ok()).take(most).collect();
    assert_fails(get(id), Status::NoMoreMemory);
    blocks
}

/// Panics unless every block of the partition can be had, once. It leaves them free.
#[track_caller]
pub fn assert_whole(id: PartId) {
    let before = info(id);
    assert_eq!(before.out, 0, "blocks are out");
    let mut blocks = drain(id);
    assert_eq!(blocks.len(), before.blocks as usize, "blocks are lost");
    blocks.sort_unstable();
    let adjoin = |pair: &[usize]| (pair[1] - pair[0]) as u64 == before.block_size;
    assert!(blocks.windows(2).all(adjoin), "blocks repeat or stray");
    for block in blocks {
        ret(id, block).expect("return");
    }
}
