// SPDX-License-Identifier: GPL-2.0

//! The workloads, the same code for every pool. Only the last touches a block's bytes.

use std::cell::UnsafeCell;
use std::hint::{black_box, spin_loop};
use std::mem::MaybeUninit;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicU64, AtomicU8, AtomicUsize};
use std::time::{Duration, Instant};

use hdrhistogram::Histogram;

use crate::pools::{Apart, Cargo, Contender, BLOCKS};

const ROUND: Duration = Duration::from_millis(3);
const BURST: usize = 64;
/// The gets between two looks at the clock.
const STRIDE: usize = 32 * BURST;
/// Blocks go from one core to the other in parcels, so that the queue costs little beside the pool.
const PARCEL: usize = 16;
const PARCELS: usize = 16;

#[derive(Clone, Copy, PartialEq)]
pub enum Workload {
    Pair,
    Burst,
    Churn,
    TwoThreads,
    HandOff,
    HandOffTouched,
}

impl Workload {
    pub const ALL: [(Self, &str); 6] = [
        (Self::Pair, "pair"),
        (Self::Burst, "burst"),
        (Self::Churn, "churn"),
        (Self::TwoThreads, "two threads"),
        (Self::HandOff, "hand-off"),
        (Self::HandOffTouched, "hand-off, touched"),
    ];

    pub fn threads(self) -> usize {
        2 - usize::from(matches!(self, Self::Pair | Self::Burst | Self::Churn))
    }
}

/// What happens around each call.
trait Watch {
    fn call<R>(&mut self, call: impl FnOnce() -> R) -> R;
}

struct Unwatched;

impl Watch for Unwatched {
    #[inline(always)]
    fn call<R>(&mut self, call: impl FnOnce() -> R) -> R {
        call()
    }
}

impl Watch for &mut Histogram<u64> {
    #[inline(always)]
    fn call<R>(&mut self, call: impl FnOnce() -> R) -> R {
        let start = Instant::now();
        let result = call();
        self.saturating_record(start.elapsed().as_nanos() as u64);
        result
    }
}

/// One thread's use of a pool.
struct Client<'a, P: Contender, W> {
    pool: &'a P,
    local: &'a P::Local,
    watch: W,
}

impl<'a, P: Contender, W: Watch> Client<'a, P, W> {
    #[inline(always)]
    fn get(&mut self) -> P::Block {
        let block = self.watch.call(|| self.pool.take(self.local));
        block.expect("a pool ran dry")
    }

    #[inline(always)]
    fn put(&mut self, block: P::Block) {
        // SAFETY: A block never leaves the contest of its pool.
        self.watch
            .call(|| unsafe { self.pool.give(self.local, block) });
    }

    fn unwatched(&self) -> Client<'a, P, Unwatched> {
        Client {
            pool: self.pool,
            local: self.local,
            watch: Unwatched,
        }
    }
}

/// The first cache line of a block. Atomic, since the empty contender gives one block to both threads.
#[inline(always)]
fn first_line(block: &mut impl Cargo) -> &[AtomicU64; 8] {
    // SAFETY: Every pool's blocks are that large, and aligned for it.
    unsafe { &*block.first_line().cast() }
}

const EMPTY: u8 = 0;
const FULL: u8 = 1;
const LAST: u8 = 2;

/// Blocks on their way from one thread to the other. They are written just while it is `FULL`.
#[repr(C)]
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

/// Repeats `stride` for a round, and returns the nanoseconds for each get in it.
fn pace(mut stride: impl FnMut()) -> f64 {
    let (start, mut gets) = (Instant::now(), 0);
    loop {
        stride();
        gets += STRIDE;
        let elapsed = start.elapsed();
        if elapsed >= ROUND {
            return elapsed.as_nanos() as f64 / gets as f64;
        }
    }
}

/// A pool under one workload, with what its threads share.
pub struct Contest<P: Contender> {
    pool: P,
    workload: Workload,
    arrivals: Apart<AtomicUsize>,
    queue: [Apart<Parcel<P::Block>>; PARCELS],
}

/// A [`Contest`], whatever its pool.
pub trait Round: Sync {
    /// Plays one round as thread 0 or 1, and returns the nanoseconds for a get and a return.
    /// With `calls`, it times each call into that.
    fn play(&self, thread: usize, calls: Option<&mut Histogram<u64>>) -> f64;
}

impl<P: Contender> Round for Contest<P> {
    fn play(&self, thread: usize, calls: Option<&mut Histogram<u64>>) -> f64 {
        let local = self.pool.open();
        let time = match calls {
            Some(calls) => self.run(thread, &local, calls),
            None => self.run(thread, &local, Unwatched),
        };
        self.pool.close(local);
        time
    }
}

impl<P: Contender> Contest<P> {
    pub fn new(pool: P, workload: Workload) -> Self {
        let empty = |_| {
            Apart(Parcel {
                state: AtomicU8::new(EMPTY),
                blocks: UnsafeCell::new([const { MaybeUninit::uninit() }; PARCEL]),
            })
        };
        Self {
            pool,
            workload,
            arrivals: Apart::default(),
            queue: std::array::from_fn(empty),
        }
    }

    fn run(&self, thread: usize, local: &P::Local, watch: impl Watch) -> f64 {
        let pool = &self.pool;
        let client = Client { pool, local, watch };
        if self.workload.threads() == 2 {
            self.meet(spin_loop);
        }
        match (self.workload, thread) {
            (Workload::Pair, _) => Self::pairs(client),
            (Workload::Burst, _) => Self::bursts(client),
            (Workload::Churn, _) => Self::churn(client),
            (Workload::TwoThreads, _) => {
                let mut quiet = client.unwatched();
                let time = Self::pairs(client);
                // The first to finish keeps up the pressure on the other.
                self.meet(|| {
                    let block = quiet.get();
                    quiet.put(block);
                });
                time
            }
            (Workload::HandOff, 0) => self.produce::<false>(client),
            (Workload::HandOff, _) => self.consume::<false>(client),
            (Workload::HandOffTouched, 0) => self.produce::<true>(client),
            (Workload::HandOffTouched, _) => self.consume::<true>(client),
        }
    }

    /// Repeats `meanwhile` until the other thread is here too.
    fn meet(&self, mut meanwhile: impl FnMut()) {
        let both = (self.arrivals.0.fetch_add(1, SeqCst) | 1) + 1;
        while self.arrivals.0.load(SeqCst) < both {
            meanwhile();
        }
    }

    #[inline(never)]
    fn pairs(mut client: Client<P, impl Watch>) -> f64 {
        pace(|| {
            for _ in 0..STRIDE {
                let block = client.get();
                client.put(block);
            }
        })
    }

    #[inline(never)]
    fn bursts(mut client: Client<P, impl Watch>) -> f64 {
        let mut held = [const { MaybeUninit::uninit() }; BURST];
        pace(|| {
            for _ in 0..STRIDE / BURST {
                held.iter_mut()
                    .for_each(|place| _ = place.write(client.get()));
                // SAFETY: Each has just been written.
                held.iter()
                    .for_each(|place| client.put(unsafe { place.assume_init_read() }));
            }
        })
    }

    /// With 85% of the blocks out, returns one at random and gets another.
    #[inline(never)]
    fn churn(mut client: Client<P, impl Watch>) -> f64 {
        let mut quiet = client.unwatched();
        let held = (0..BLOCKS * 85 / 100).map(|_| MaybeUninit::new(quiet.get()));
        let mut held: Vec<_> = held.collect();
        let mut random = fastrand::Rng::with_seed(1);
        let picks: Vec<_> = (0..STRIDE).map(|_| random.usize(..held.len())).collect();
        let time = pace(|| {
            for &pick in &picks {
                // SAFETY: Each place holds a block, and is written again at once.
                client.put(unsafe { held[pick].assume_init_read() });
                held[pick].write(client.get());
            }
        });
        // SAFETY: Each place holds a block.
        held.into_iter()
            .for_each(|place| quiet.put(unsafe { place.assume_init() }));
        time
    }

    #[inline(never)]
    fn produce<const TOUCHES: bool>(&self, mut client: Client<P, impl Watch>) -> f64 {
        let time = pace(|| {
            for _ in 0..STRIDE / PARCEL / PARCELS {
                for Apart(parcel) in &self.queue {
                    let blocks = std::array::from_fn(|number| {
                        let mut block = client.get();
                        if TOUCHES {
                            let words = first_line(&mut block).iter();
                            words.for_each(|word| word.store(number as u64, Relaxed));
                        }
                        MaybeUninit::new(block)
                    });
                    parcel.wait_while(|state| state != EMPTY);
                    // SAFETY: It is empty, and only this thread fills it.
                    unsafe { parcel.blocks.get().write(blocks) };
                    parcel.state.store(FULL, Release);
                }
            }
        });
        let Apart(parcel) = &self.queue[0];
        parcel.wait_while(|state| state != EMPTY);
        parcel.state.store(LAST, Release);
        time
    }

    #[inline(never)]
    fn consume<const TOUCHES: bool>(&self, mut client: Client<P, impl Watch>) -> f64 {
        let (start, mut puts, mut sum) = (Instant::now(), 0, 0);
        for Apart(parcel) in self.queue.iter().cycle() {
            let is_last = parcel.wait_while(|state| state == EMPTY) == LAST;
            // SAFETY: The producer leaves it alone until it is empty.
            let blocks = unsafe { parcel.blocks.get().read() };
            parcel.state.store(EMPTY, Release);
            if is_last {
                break;
            }
            for block in &blocks {
                // SAFETY: The parcel was full, and each block is read once.
                let mut block = unsafe { block.assume_init_read() };
                if TOUCHES {
                    let words = first_line(&mut block).iter();
                    sum = words.fold(sum, |sum: u64, word| sum ^ word.load(Relaxed));
                }
                client.put(block);
            }
            puts += PARCEL;
        }
        black_box(sum);
        start.elapsed().as_nanos() as f64 / puts as f64
    }
}
