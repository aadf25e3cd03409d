// SPDX-License-Identifier: GPL-2.0

//! rtpart's contenders in Rust, on the process backend.

use anyhow::Result;
use rtpart::{Backend, Block, Partition, Stash, StashBlock};

use crate::strides::{used, Cargo, Contender, BLOCKS, BLOCK_SIZE, BULK, CACHE, STRIDE};

fn new_partition() -> Result<&'static Partition> {
    rtpart::set_backend(Backend::Process)?;
    let builder = Partition::builder("bench").contiguous((BLOCKS * BLOCK_SIZE) as u64);
    let builder = builder.block_size(BLOCK_SIZE as u64).direct(true);
    Ok(Box::leak(Box::new(builder.create()?)))
}

pub struct Direct(&'static Partition);

impl Direct {
    pub fn new() -> Result<Self> {
        new_partition().map(Self)
    }
}

impl Cargo for Block<'_> {
    #[inline(always)]
    fn start(&mut self) -> *mut u8 {
        self.as_mut_ptr()
    }
}

impl Contender for Direct {
    type Local = ();
    type Block = Block<'static>;

    fn open(&self) {
        self.0.prepare().expect("the pool exists");
    }

    #[inline(always)]
    fn take(&self, (): &()) -> Self::Block {
        self.0.get().expect("a block is free")
    }

    #[inline(always)]
    unsafe fn give(&self, (): &(), block: Self::Block) {
        drop(block);
    }
}

pub struct Stashed(&'static Partition);

impl Stashed {
    pub fn new() -> Result<Self> {
        new_partition().map(Self)
    }
}

impl Cargo for StashBlock<'_> {
    #[inline(always)]
    fn start(&mut self) -> *mut u8 {
        self.as_mut_ptr()
    }
}

impl Contender for Stashed {
    type Local = Stash<'static>;
    type Block = StashBlock<'static>;

    fn open(&self) -> Self::Local {
        self.0.stash(CACHE).expect("blocks are free")
    }

    #[inline(always)]
    fn take(&self, stash: &Self::Local) -> Self::Block {
        stash.get().expect("a block is free")
    }

    #[inline(always)]
    unsafe fn give(&self, _: &Self::Local, block: Self::Block) {
        drop(block);
    }

    #[inline(never)]
    fn bulks(&self, stash: &Self::Local) {
        for _ in 0..STRIDE / BULK {
            let mut batch = stash.get_many::<BULK>().expect("a block is free");
            assert!(batch.len() == BULK, "a pool ran dry");
            batch.iter_mut().for_each(|block| used(block.as_mut_ptr()));
        }
    }
}
