// SPDX-License-Identifier: GPL-2.0

//! DPDK's mempool, through `dpdk.c`.

use std::ffi::{c_char, c_int, c_uint, c_void, CStr};
use std::sync::OnceLock;
use std::thread;

use anyhow::{ensure, Result};

use crate::pools::{Pool, BLOCKS, BLOCK_SIZE};

extern "C" {
    fn dpdk_start() -> c_int;
    fn dpdk_create(
        driver: *const c_char,
        blocks: c_uint,
        size: c_uint,
        cache: c_uint,
    ) -> *mut c_void;
    fn dpdk_get(pool: *mut c_void) -> *mut u8;
    fn dpdk_put(pool: *mut c_void, block: *mut u8);
    fn rte_thread_register() -> c_int;
    fn rte_thread_unregister();
}

pub struct Mempool(*mut c_void);

// SAFETY: The drivers used here allow several producers and consumers.
unsafe impl Sync for Mempool {}

impl Mempool {
    /// `cache` is the size of each core's cache, in blocks.
    pub fn new(driver: &CStr, cache: u32) -> Result<Self> {
        static STARTED: OnceLock<bool> = OnceLock::new();
        // SAFETY: It runs once.
        let start = || unsafe { dpdk_start() } >= 0;
        // On a thread of its own, since DPDK pins the thread that starts it.
        let started = STARTED.get_or_init(|| thread::spawn(start).join().unwrap_or(false));
        ensure!(started, "DPDK does not start");

        // SAFETY: DPDK has started, and `driver` is a C string.
        let pool = unsafe { dpdk_create(driver.as_ptr(), BLOCKS as _, BLOCK_SIZE as _, cache) };
        ensure!(!pool.is_null(), "DPDK cannot make a pool on {driver:?}");
        Ok(Self(pool))
    }
}

impl Pool for Mempool {
    /// Only a registered thread has a cache.
    fn enter(&self) {
        // SAFETY: DPDK has started.
        assert_eq!(unsafe { rte_thread_register() }, 0);
    }

    fn leave(&self) {
        // SAFETY: DPDK has started.
        unsafe { rte_thread_unregister() }
    }

    #[inline(always)]
    fn get(&self) -> *mut u8 {
        // SAFETY: The pool is never freed.
        unsafe { dpdk_get(self.0) }
    }

    #[inline(always)]
    unsafe fn put(&self, block: *mut u8) {
        // SAFETY: The pool is never freed, and the caller vouches for the block.
        unsafe { dpdk_put(self.0, block) }
    }
}
