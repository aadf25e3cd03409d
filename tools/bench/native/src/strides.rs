// SPDX-License-Identifier: GPL-2.0

//! What a contender is, and the timed loops. `c/strides.h` has the same loops for those in C.

use std::cell::UnsafeCell;
use std::hint::{black_box, spin_loop};
use std::mem::MaybeUninit;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::{Acquire, Release};

pub const BLOCKS: usize = 4096;
pub const BLOCK_SIZE: usize = 256;
/// The size of DPDK's cache, and the count of a stash.
pub const CACHE: u32 = 256;

const BURST: usize = 64;
pub const BULK: usize = 32;
/// The gets between two looks at the clock.
pub const STRIDE: usize = 2048;
/// Blocks go from one core to the other in parcels, so that the queue costs little beside the pool.
const PARCEL: usize = 16;
const PARCELS: usize = 16;

/// A block that is out. It cannot be copied, so it is given back at most once.
pub trait Cargo: Send {
    fn start(&mut self) -> *mut u8;
}

/// Stands for a program's work on a block: the address is needed, and any memory may change.
#[inline(always)]
pub fn used(block: *mut u8) {
    // SAFETY: It has no instruction.
    unsafe { std::arch::asm!("/* {} */", in(reg) block, options(nostack, preserves_flags)) };
}

/// A pool, and a stride of each workload on it.
pub trait Contender: Sync {
    /// What one thread has of it. It is made before the clock starts, and closed after.
    type Local;
    type Block: Cargo;

    fn open(&self) -> Self::Local;

    fn close(&self, _: Self::Local) {}

    /// It panics if the pool has run dry.
    fn take(&self, local: &Self::Local) -> Self::Block;

    /// # Safety
    ///
    /// `block` must have come from this pool.
    unsafe fn give(&self, local: &Self::Local, block: Self::Block);

    #[inline(always)]
    fn take_and_use(&self, local: &Self::Local) -> Self::Block {
        let mut block = self.take(local);
        used(block.start());
        block
    }

    /// Gets `N` blocks one by one, and then returns them.
    #[inline(always)]
    fn burst<const N: usize>(&self, local: &Self::Local) {
        let mut held = [const { MaybeUninit::uninit() }; N];
        for place in &mut held {
            place.write(self.take_and_use(local));
        }
        for place in &held {
            // SAFETY: It has just been written, with a block of this pool.
            unsafe { self.give(local, place.assume_init_read()) };
        }
    }

    #[inline(never)]
    fn pairs(&self, local: &Self::Local) {
        // SAFETY: It comes from this pool.
        (0..STRIDE).for_each(|_| unsafe { self.give(local, self.take_and_use(local)) });
    }

    #[inline(never)]
    fn bursts(&self, local: &Self::Local) {
        (0..STRIDE / BURST).for_each(|_| self.burst::<BURST>(local));
    }

    /// This is for pools that have no bulk calls.
    #[inline(never)]
    fn bulks(&self, local: &Self::Local) {
        (0..STRIDE / BULK).for_each(|_| self.burst::<BULK>(local));
    }

    /// Returns each block that is picked, and gets another in its place.
    ///
    /// # Safety
    ///
    /// Each pick must be the position of a block of this pool in `held`.
    #[inline(never)]
    unsafe fn churn(&self, local: &Self::Local, held: *mut Self::Block, picks: &[u16; STRIDE]) {
        for &pick in picks {
            // SAFETY: The caller vouches for the place, and it is written again at once.
            unsafe {
                let place = held.add(pick.into());
                self.give(local, place.read());
                place.write(self.take_and_use(local));
            }
        }
    }

    /// # Safety
    ///
    /// The queue must be this pool's alone, and have one producer and one consumer.
    #[inline(never)]
    unsafe fn produce(&self, local: &Self::Local, queue: &Queue<Self::Block>, touches: bool) {
        for parcel in queue.0.iter().cycle().take(STRIDE / PARCEL) {
            let mut blocks = [const { MaybeUninit::uninit() }; PARCEL];
            for (place, number) in blocks.iter_mut().zip(0..) {
                let block = place.write(self.take_and_use(local));
                if touches {
                    // SAFETY: Every pool's blocks are that large, and aligned for it.
                    unsafe { block.start().cast::<[u64; 8]>().write([number; 8]) };
                }
            }
            parcel.wait_while(|state| state != EMPTY);
            // SAFETY: It is empty, and only this thread fills it.
            unsafe { parcel.blocks.get().write(blocks) };
            parcel.state.store(FULL, Release);
        }
    }

    /// Returns blocks until the queue is closed, and counts them.
    ///
    /// # Safety
    ///
    /// As for [`Self::produce`].
    #[inline(never)]
    unsafe fn consume(
        &self,
        local: &Self::Local,
        queue: &Queue<Self::Block>,
        touches: bool,
    ) -> usize {
        let (mut returned, mut sum) = (0, 0);
        for parcel in queue.0.iter().cycle() {
            let is_last = parcel.wait_while(|state| state == EMPTY) == LAST;
            // SAFETY: The producer leaves it alone until it is empty.
            let blocks = unsafe { parcel.blocks.get().read() };
            parcel.state.store(EMPTY, Release);
            if is_last {
                break;
            }
            // SAFETY: The parcel was full of this pool's blocks, and each is read once.
            blocks.iter().for_each(|block| unsafe {
                let mut block = block.assume_init_read();
                if touches {
                    let line = block.start().cast::<[u64; 8]>().read();
                    sum = line.iter().fold(sum, |sum: u64, word| sum ^ word);
                }
                self.give(local, block);
            });
            returned += PARCEL;
        }
        black_box(sum);
        returned
    }
}

const EMPTY: u8 = 0;
const FULL: u8 = 1;
const LAST: u8 = 2;

/// Its blocks are written just while it is `FULL`.
#[repr(C, align(128))]
struct Parcel<B> {
    state: AtomicU8,
    blocks: UnsafeCell<[MaybeUninit<B>; PARCEL]>,
}

// SAFETY: The state gives the blocks to one thread at a time.
unsafe impl<B: Send> Sync for Parcel<B> {}

impl<B> Parcel<B> {
    #[inline(always)]
    fn wait_while(&self, is_early: impl Fn(u8) -> bool) -> u8 {
        loop {
            match self.state.load(Acquire) {
                state if is_early(state) => spin_loop(),
                state => return state,
            }
        }
    }
}

/// Blocks on their way from one thread to the other.
#[repr(C)]
pub struct Queue<B>([Parcel<B>; PARCELS]);

impl<B> Queue<B> {
    pub fn new() -> Self {
        Self(std::array::from_fn(|_| Parcel {
            state: AtomicU8::new(EMPTY),
            blocks: UnsafeCell::new([const { MaybeUninit::uninit() }; PARCEL]),
        }))
    }

    /// For the producer, after a whole stride: ends the consumer's round.
    pub fn close(&self) {
        self.0[0].wait_while(|state| state != EMPTY);
        self.0[0].state.store(LAST, Release);
    }
}
