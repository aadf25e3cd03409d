// SPDX-License-Identifier: GPL-2.0

//! The contenders in `c/`. Each stride is one call, and has their headers' inline functions in it.

use std::ffi::{c_uint, c_void};

use anyhow::{ensure, Result};

use crate::peers::Address;
use crate::strides::{Cargo, Contender, Queue, BLOCKS, BLOCK_SIZE, STRIDE};

type Local = *mut c_void;

/// The bytes of a `rtpart::StashBlock`.
#[repr(C)]
pub struct CxxBlock([usize; 2]);

impl Cargo for CxxBlock {
    fn start(&mut self) -> *mut u8 {
        unreachable!("only C++ looks into it")
    }
}

/// The structure at the end of `c/strides.h`.
#[repr(C)]
pub struct Calls<B> {
    create: unsafe extern "C" fn(c_uint, c_uint, c_uint) -> *mut c_void,
    enter: unsafe extern "C" fn(*mut c_void, c_uint) -> Local,
    leave: unsafe extern "C" fn(Local),
    take: unsafe extern "C" fn(Local) -> B,
    give: unsafe extern "C" fn(Local, B),
    pairs: unsafe extern "C" fn(Local),
    bursts: unsafe extern "C" fn(Local),
    bulks: unsafe extern "C" fn(Local),
    churn: unsafe extern "C" fn(Local, *mut B, &[u16; STRIDE]),
    produce: unsafe extern "C" fn(Local, &Queue<B>, bool),
    consume: unsafe extern "C" fn(Local, &Queue<B>, bool) -> usize,
}

// SAFETY: Each is a constant of that layout.
unsafe extern "C" {
    pub safe static c_stash: Calls<Address>;
    pub safe static cxx_stash: Calls<CxxBlock>;
    pub safe static c_direct: Calls<Address>;
    pub safe static dpdk_mempool: Calls<Address>;
}

pub struct InC<B: 'static> {
    calls: &'static Calls<B>,
    pool: *mut c_void,
    cache: u32,
}

// SAFETY: Any thread may enter any of these pools.
unsafe impl<B> Sync for InC<B> {}

impl<B> InC<B> {
    /// `cache` is what each thread keeps for itself, in blocks.
    pub fn new(calls: &'static Calls<B>, cache: u32) -> Result<Self> {
        // SAFETY: It takes only numbers, and pools are made by one thread.
        let pool = unsafe { (calls.create)(BLOCKS as _, BLOCK_SIZE as _, cache) };
        ensure!(!pool.is_null(), "a pool cannot be made");
        Ok(Self { calls, pool, cache })
    }
}

/// What `enter` gave. It stays on its thread.
pub struct Entered(Local);

impl<B: Cargo> Contender for InC<B> {
    type Local = Entered;
    type Block = B;

    fn open(&self) -> Entered {
        // SAFETY: The pool is never freed.
        Entered(unsafe { (self.calls.enter)(self.pool, self.cache) })
    }

    fn close(&self, local: Entered) {
        // SAFETY: This thread has entered the pool, and is done with it.
        unsafe { (self.calls.leave)(local.0) }
    }

    fn take(&self, local: &Entered) -> B {
        // SAFETY: This thread has entered the pool.
        unsafe { (self.calls.take)(local.0) }
    }

    /// Only untimed loops come here.
    fn take_and_use(&self, local: &Entered) -> B {
        self.take(local)
    }

    unsafe fn give(&self, local: &Entered, block: B) {
        // SAFETY: Likewise, and the caller vouches for the block.
        unsafe { (self.calls.give)(local.0, block) }
    }

    fn pairs(&self, local: &Entered) {
        // SAFETY: This thread has entered the pool.
        unsafe { (self.calls.pairs)(local.0) }
    }

    fn bursts(&self, local: &Entered) {
        // SAFETY: Likewise.
        unsafe { (self.calls.bursts)(local.0) }
    }

    fn bulks(&self, local: &Entered) {
        // SAFETY: Likewise.
        unsafe { (self.calls.bulks)(local.0) }
    }

    unsafe fn churn(&self, local: &Entered, held: *mut B, picks: &[u16; STRIDE]) {
        // SAFETY: Likewise, and the caller makes the same promise.
        unsafe { (self.calls.churn)(local.0, held, picks) }
    }

    unsafe fn produce(&self, local: &Entered, queue: &Queue<B>, touches: bool) {
        // SAFETY: Likewise.
        unsafe { (self.calls.produce)(local.0, queue, touches) }
    }

    unsafe fn consume(&self, local: &Entered, queue: &Queue<B>, touches: bool) -> usize {
        // SAFETY: Likewise.
        unsafe { (self.calls.consume)(local.0, queue, touches) }
    }
}
