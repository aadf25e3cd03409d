// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Words that several processes or machines change at once.
//!
//! These are `core`'s atomics even in the kernel, whose own lose their bus lock without
//! `CONFIG_SMP` and so would not exclude another node.

#[cfg(not(loom))]
use core::sync::atomic::{AtomicU32, AtomicU64, Ordering};
#[cfg(loom)]
use loom::sync::atomic::{AtomicU32, AtomicU64, Ordering};

/// A word with many writers.
///
/// Every access but a peek and a release is sequentially consistent. Each protocol here has the shape "write
/// mine, then read yours" on both sides, which acquire and release alone do not order.
#[derive(Debug, Default)]
#[repr(transparent)]
pub struct Shared(AtomicU64);

/// Loom models sequentially consistent accesses as acquire-release unless fences say otherwise.
#[inline(always)]
fn ordered<T>(result: T) -> T {
    #[cfg(loom)]
    loom::sync::atomic::fence(Ordering::SeqCst);
    result
}

#[cfg(loom)]
extern crate std;

#[cfg(loom)]
std::thread_local! {
    /// Has loom try a switch of threads at every load, swap and release. By itself it tries one only
    /// at a word's latest access, so that a thread's read before its swap hides the other threads' reads.
    pub static SWITCH_EVERYWHERE: core::cell::Cell<bool> = const { core::cell::Cell::new(false) };
}

#[inline(always)]
fn may_switch() {
    #[cfg(loom)]
    if SWITCH_EVERYWHERE.get() {
        loom::lazy_static!(static ref TURN: AtomicU32 = AtomicU32::new(0););
        TURN.fetch_add(1, Ordering::Relaxed);
    }
}

impl Shared {
    /// Reads the word.
    #[inline]
    pub fn load(&self) -> u64 {
        may_switch();
        self.0.load(Ordering::SeqCst)
    }

    /// Reads the word as a plain load does.
    #[inline]
    pub fn peek(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }

    /// Overwrites the word.
    #[inline]
    pub fn store(&self, value: u64) {
        self.0.store(value, Ordering::SeqCst);
        ordered(());
    }

    /// Overwrites a word that has no other writer for now. It orders only the writes before it.
    #[inline]
    pub fn release(&self, value: u64) {
        may_switch();
        self.0.store(value, Ordering::Release);
    }

    /// Zeroes a word that nobody else uses yet. The write that publishes it orders this one.
    #[inline]
    pub fn zero(&self) {
        self.0.store(0, Ordering::Relaxed);
    }

    /// Writes `new` if the word is still `old`, and tells whether it was.
    #[inline]
    pub fn replace(&self, old: u64, new: u64) -> bool {
        may_switch();
        let outcome = self
            .0
            .compare_exchange(old, new, Ordering::SeqCst, Ordering::SeqCst);
        ordered(outcome.is_ok())
    }

    /// Sets `bits`.
    #[inline]
    pub fn set(&self, bits: u64) {
        ordered(self.0.fetch_or(bits, Ordering::SeqCst));
    }

    /// Clears `bits`.
    #[inline]
    pub fn clear(&self, bits: u64) {
        ordered(self.0.fetch_and(!bits, Ordering::SeqCst));
    }

    /// Adds one, wrapping.
    #[inline]
    pub fn increment(&self) {
        ordered(self.0.fetch_add(1, Ordering::SeqCst));
    }
}

/// A word with one writer, for whom it costs no more than ordinary memory.
///
/// Release and acquire let a reader who sees one store see all that the writer did before it.
#[derive(Debug, Default)]
#[repr(transparent)]
pub struct Owned(AtomicU32);

impl Owned {
    /// Reads the word.
    #[inline]
    pub fn load(&self) -> u32 {
        self.0.load(Ordering::Acquire)
    }

    /// Overwrites the word.
    #[inline]
    pub fn store(&self, value: u32) {
        self.0.store(value, Ordering::Release);
    }
}

/// How often a loop over shared words goes round before it gives up.
///
/// A round is lost only to another writer's progress. The bound is for writers that never stop.
pub const ROUNDS: usize = 64;
