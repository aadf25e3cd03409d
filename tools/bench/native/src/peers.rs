// SPDX-License-Identifier: GPL-2.0

//! The peers that are written in Rust, or are part of libc.

use std::cell::UnsafeCell;
use std::ptr::{self, NonNull};

use anyhow::{anyhow, ensure, Result};
use iceoryx2_bb_lock_free::mpmc::robust_unique_index_set::{OwnerId, StaticRobustUniqueIndexSet};
use iceoryx2_bb_lock_free::mpmc::unique_index_set::FixedSizeUniqueIndexSet;
use iceoryx2_bb_lock_free::mpmc::unique_index_set_enums::ReleaseMode;
use iceoryx2_bb_loggers as _;

use crate::strides::{Cargo, Contender, BLOCKS, BLOCK_SIZE};

#[repr(transparent)]
pub struct Address(pub NonNull<u8>);

// SAFETY: Every pool here takes a block back from any thread.
unsafe impl Send for Address {}

impl Cargo for Address {
    #[inline(always)]
    fn start(&mut self) -> *mut u8 {
        self.0.as_ptr()
    }
}

/// A contender that deals in addresses, and of which a thread has nothing of its own.
pub trait Pool: Sync {
    /// A free block, or null.
    fn get(&self) -> *mut u8;

    /// # Safety
    ///
    /// `block` must have come from this pool's [`Self::get`], and not have been put since.
    unsafe fn put(&self, block: *mut u8);
}

impl<P: Pool> Contender for P {
    type Local = ();
    type Block = Address;

    fn open(&self) {}

    #[inline(always)]
    fn take(&self, (): &()) -> Address {
        Address(NonNull::new(self.get()).expect("a block is free"))
    }

    #[inline(always)]
    unsafe fn give(&self, (): &(), block: Address) {
        // SAFETY: The caller makes the same promise.
        unsafe { self.put(block.0.as_ptr()) }
    }
}

/// Blocks for a peer that deals in indices. Their size is a constant, so converting is a shift.
struct Area(*mut u8);

// SAFETY: It only computes addresses.
unsafe impl Sync for Area {}

impl Area {
    fn new() -> Self {
        Self(
            vec![0u64; BLOCKS * BLOCK_SIZE / 8]
                .leak()
                .as_mut_ptr()
                .cast(),
        )
    }

    fn block(&self, index: usize) -> *mut u8 {
        self.0.wrapping_add(index * BLOCK_SIZE)
    }

    fn index(&self, block: *mut u8) -> usize {
        (block.addr() - self.0.addr()) / BLOCK_SIZE
    }
}

/// Keeps what threads write off the cache lines of what they only read.
#[derive(Default)]
#[repr(align(128))]
struct Apart<T>(T);

pub struct IndexSet(Area, Apart<FixedSizeUniqueIndexSet<BLOCKS>>);

impl IndexSet {
    pub fn new() -> Result<Self> {
        Ok(Self(Area::new(), Apart::default()))
    }
}

impl Pool for IndexSet {
    #[inline(always)]
    fn get(&self) -> *mut u8 {
        let Self(area, Apart(set)) = self;
        // SAFETY: `put` releases each index once.
        unsafe { set.acquire_raw_index() }.map_or(ptr::null_mut(), |it| area.block(it as usize))
    }

    #[inline(always)]
    unsafe fn put(&self, block: *mut u8) {
        let Self(area, Apart(set)) = self;
        // SAFETY: The caller vouches that the index is acquired.
        unsafe { set.release_raw_index(area.index(block) as u32, ReleaseMode::Default) };
    }
}

pub struct RobustIndexSet(Area, OwnerId, Apart<StaticRobustUniqueIndexSet<BLOCKS>>);

impl RobustIndexSet {
    pub fn new() -> Result<Self> {
        let owner = OwnerId::new(1).map_err(|error| anyhow!("{error:?}"))?;
        Ok(Self(Area::new(), owner, Apart::default()))
    }
}

impl Pool for RobustIndexSet {
    #[inline(always)]
    fn get(&self) -> *mut u8 {
        let Self(area, owner, Apart(set)) = self;
        set.acquire(*owner)
            .map_or(ptr::null_mut(), |it| area.block(it))
    }

    #[inline(always)]
    unsafe fn put(&self, block: *mut u8) {
        let Self(area, owner, Apart(set)) = self;
        assert!(set
            .release(area.index(block), *owner, ReleaseMode::Default)
            .is_ok());
    }
}

/// A list through the free blocks, under a priority-inheriting mutex.
pub struct LockedList {
    /// Boxed, since a mutex must not move.
    shared: Box<Apart<(UnsafeCell<libc::pthread_mutex_t>, UnsafeCell<*mut u8>)>>,
}

// SAFETY: The list is touched only under the mutex.
unsafe impl Sync for LockedList {}

impl LockedList {
    pub fn new() -> Result<Self> {
        let unlocked = libc::PTHREAD_MUTEX_INITIALIZER;
        let shared = Box::new(Apart((UnsafeCell::new(unlocked), UnsafeCell::default())));
        let mut kind = std::mem::MaybeUninit::uninit();
        // SAFETY: The first call initialises `kind`, and nobody uses the mutex yet.
        let made = unsafe {
            libc::pthread_mutexattr_init(kind.as_mut_ptr()) == 0
                && libc::pthread_mutexattr_setprotocol(
                    kind.as_mut_ptr(),
                    libc::PTHREAD_PRIO_INHERIT,
                ) == 0
                && libc::pthread_mutex_init(shared.0 .0.get(), kind.as_ptr()) == 0
        };
        ensure!(made, "there are no priority-inheriting mutexes");
        let (list, area) = (Self { shared }, Area::new());
        for index in (0..BLOCKS).rev() {
            // SAFETY: Each block goes in once, and the area is never freed.
            unsafe { list.put(area.block(index)) };
        }
        Ok(list)
    }

    #[inline(always)]
    fn with_head<R>(&self, change: impl FnOnce(&mut *mut u8) -> R) -> R {
        let Apart((mutex, head)) = &*self.shared;
        // SAFETY: The mutex is initialised, and makes the borrow of `head` exclusive.
        unsafe {
            libc::pthread_mutex_lock(mutex.get());
            let result = change(&mut *head.get());
            libc::pthread_mutex_unlock(mutex.get());
            result
        }
    }
}

impl Pool for LockedList {
    #[inline(always)]
    fn get(&self) -> *mut u8 {
        self.with_head(|head| {
            // SAFETY: A block on the list starts with the link to the next.
            let next = unsafe { head.cast::<*mut u8>().as_ref() };
            next.map_or(ptr::null_mut(), |&next| std::mem::replace(head, next))
        })
    }

    #[inline(always)]
    unsafe fn put(&self, block: *mut u8) {
        // SAFETY: The block is the caller's to give, and aligned for a pointer.
        self.with_head(|head| unsafe {
            block
                .cast::<*mut u8>()
                .write(std::mem::replace(head, block))
        });
    }
}

pub struct Malloc;

impl Pool for Malloc {
    #[inline(always)]
    fn get(&self) -> *mut u8 {
        // SAFETY: Any size may be asked for.
        unsafe { libc::malloc(BLOCK_SIZE) }.cast()
    }

    #[inline(always)]
    unsafe fn put(&self, block: *mut u8) {
        // SAFETY: The caller vouches that the block came from `malloc`.
        unsafe { libc::free(block.cast()) }
    }
}
