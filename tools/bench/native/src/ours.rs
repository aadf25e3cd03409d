// SPDX-License-Identifier: GPL-2.0

//! rtpart's contenders: the library's own code, on a `DIRECT` ledger in ordinary memory.

use std::ffi::c_void;
use std::hint::black_box;
use std::mem::MaybeUninit;
use std::ptr::{self, NonNull};

use anyhow::Result;
use rtpart::{Block, PartId, Partition, Stash, StashBlock};

use crate::pools::{Address, Cargo, Contender, Pool, BLOCKS, BLOCK_SIZE, CACHE};

/// The C library's own source for its stash calls. The library itself has no `native` pools.
#[allow(dead_code)]
#[path = "../../../../userlib/capi/src"]
mod c_library {
    pub(crate) mod outcome;
    pub(crate) mod pointer;
    pub(crate) mod stash;
}

fn new_pool() -> Result<PartId> {
    Ok(rtpart::native::create(BLOCKS as u32, BLOCK_SIZE as u64)?)
}

fn new_partition() -> Result<&'static Partition> {
    Ok(Box::leak(Box::new(Partition::from_id(new_pool()?)?)))
}

/// By id and address, with every check.
pub struct ById(PartId);

impl ById {
    pub fn new() -> Result<Self> {
        new_pool().map(Self)
    }
}

impl Pool for ById {
    fn enter(&self) {
        rtpart::ext::prepare(self.0).expect("the pool exists");
    }

    #[inline(never)]
    fn get(&self) -> *mut u8 {
        rtpart::partition_get_blk(self.0).map_or(ptr::null_mut(), NonNull::as_ptr)
    }

    #[inline(never)]
    unsafe fn put(&self, block: *mut u8) {
        // SAFETY: No `Block` is ever made of this pool.
        assert!(unsafe { rtpart::partition_ret_blk(self.0, block) }.is_ok());
    }
}

pub struct ByPartition(&'static Partition);

impl ByPartition {
    pub fn new() -> Result<Self> {
        new_partition().map(Self)
    }
}

impl Cargo for Block<'_> {
    #[inline(always)]
    fn first_line(&mut self) -> *mut u64 {
        self.as_mut_ptr().cast()
    }
}

impl Contender for ByPartition {
    type Local = ();
    type Block = Block<'static>;

    fn open(&self) {
        self.0.prepare().expect("the pool exists");
    }

    #[inline(never)]
    fn take(&self, (): &()) -> Option<Self::Block> {
        self.0.get().ok()
    }

    #[inline(never)]
    unsafe fn give(&self, (): &(), block: Self::Block) {
        drop(block);
    }
}

pub struct RustStash(&'static Partition);

impl RustStash {
    pub fn new() -> Result<Self> {
        new_partition().map(Self)
    }
}

impl Cargo for StashBlock<'_> {
    #[inline(always)]
    fn first_line(&mut self) -> *mut u64 {
        self.as_mut_ptr().cast()
    }
}

impl Contender for RustStash {
    type Local = Stash<'static>;
    type Block = StashBlock<'static>;

    fn open(&self) -> Self::Local {
        self.0.stash(CACHE).expect("blocks are free")
    }

    #[inline(never)]
    fn take(&self, stash: &Self::Local) -> Option<Self::Block> {
        stash.get().ok()
    }

    #[inline(never)]
    unsafe fn give(&self, _: &Self::Local, block: Self::Block) {
        drop(block);
    }
}

pub struct CStash(PartId);

/// A stash, and its calls behind pointers, which the compiler cannot inline.
pub struct Calls {
    stash: *mut c_void,
    get: unsafe extern "C" fn(*mut c_void, *mut *mut u8) -> u32,
    ret: unsafe extern "C" fn(*mut c_void, *mut u8) -> u32,
}

impl CStash {
    pub fn new() -> Result<Self> {
        new_pool().map(Self)
    }
}

impl Contender for CStash {
    type Local = Calls;
    type Block = Address;

    fn open(&self) -> Calls {
        // `rtpart_stash_open` would have the module try its pointer.
        let stash = rtpart::foreign::Supply::open(self.0, CACHE).expect("blocks are free");
        black_box(Calls {
            stash: stash.into_raw().as_ptr(),
            get: c_library::stash::rtpart_stash_get,
            ret: c_library::stash::rtpart_stash_ret,
        })
    }

    fn close(&self, calls: Calls) {
        // SAFETY: It is open, and this is its last use.
        unsafe { c_library::stash::rtpart_stash_close(calls.stash) }
    }

    #[inline(always)]
    fn take(&self, calls: &Calls) -> Option<Address> {
        let mut block = MaybeUninit::uninit();
        // SAFETY: The stash is open and this thread's, and a get that succeeds writes a block.
        unsafe {
            ((calls.get)(calls.stash, block.as_mut_ptr()) == 0)
                .then(|| Address(NonNull::new_unchecked(block.assume_init())))
        }
    }

    #[inline(always)]
    unsafe fn give(&self, calls: &Calls, block: Address) {
        // SAFETY: The stash is open and this thread's.
        assert!(unsafe { (calls.ret)(calls.stash, block.0.as_ptr()) } == 0);
    }
}
