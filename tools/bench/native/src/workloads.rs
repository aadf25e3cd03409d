// SPDX-License-Identifier: GPL-2.0

//! The five workloads, the same code for every pool. None of them touches a block's bytes.

use std::hint::{black_box, spin_loop};
use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicPtr, AtomicUsize};
use std::time::{Duration, Instant};

use hdrhistogram::Histogram;

use crate::pools::{Apart, Pool, BLOCKS};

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
}

impl Workload {
    pub const ALL: [(Self, &str); 5] = [
        (Self::Pair, "pair"),
        (Self::Burst, "burst"),
        (Self::Churn, "churn"),
        (Self::TwoThreads, "two threads"),
        (Self::HandOff, "hand-off"),
    ];

    pub fn threads(self) -> usize {
        1 + usize::from(matches!(self, Self::TwoThreads | Self::HandOff))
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
struct Client<'a, P, W> {
    pool: &'a P,
    watch: W,
}

/// A block that is out. It cannot be copied, so it is put at most once.
struct Block(*mut u8);

impl<P: Pool, W: Watch> Client<'_, P, W> {
    #[inline(always)]
    fn get(&mut self) -> Block {
        // Hidden from the compiler, which would otherwise drop a `malloc` that meets its `free`.
        let block = black_box(self.watch.call(|| self.pool.get()));
        assert!(!block.is_null(), "a pool ran dry");
        Block(block)
    }

    #[inline(always)]
    fn put(&mut self, block: Block) {
        // SAFETY: A `Block` comes from `get`, and never leaves the contest of its pool.
        self.watch.call(|| unsafe { self.pool.put(block.0) });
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
pub struct Contest<P> {
    pool: P,
    workload: Workload,
    arrivals: Apart<AtomicUsize>,
    /// A parcel is full while its first entry is not null.
    queue: [Apart<[AtomicPtr<u8>; PARCEL]>; PARCELS],
}

/// A [`Contest`], whatever its pool.
pub trait Round: Sync {
    /// Plays one round as thread 0 or 1, and returns the nanoseconds for a get and a return.
    /// With `calls`, it times each call into that.
    fn play(&self, thread: usize, calls: Option<&mut Histogram<u64>>) -> f64;
}

impl<P: Pool> Round for Contest<P> {
    fn play(&self, thread: usize, calls: Option<&mut Histogram<u64>>) -> f64 {
        self.pool.enter();
        let time = match calls {
            Some(calls) => self.run(thread, calls),
            None => self.run(thread, Unwatched),
        };
        self.pool.leave();
        time
    }
}

impl<P: Pool> Contest<P> {
    pub fn new(pool: P, workload: Workload) -> Self {
        Self {
            pool,
            workload,
            arrivals: Apart::default(),
            queue: Default::default(),
        }
    }

    fn client<W>(&self, watch: W) -> Client<'_, P, W> {
        Client {
            pool: &self.pool,
            watch,
        }
    }

    fn run(&self, thread: usize, watch: impl Watch) -> f64 {
        let client = self.client(watch);
        match self.workload {
            Workload::Pair => Self::pairs(client),
            Workload::Burst => Self::bursts(client),
            Workload::Churn => self.churn(client),
            Workload::TwoThreads => {
                self.meet(spin_loop);
                let time = Self::pairs(client);
                // The first to finish keeps up the pressure on the other.
                let mut client = self.client(Unwatched);
                self.meet(|| {
                    let block = client.get();
                    client.put(block);
                });
                time
            }
            Workload::HandOff => {
                self.meet(spin_loop);
                if thread == 0 {
                    self.produce(client)
                } else {
                    self.consume(client)
                }
            }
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
        let mut held = [ptr::null_mut(); BURST];
        pace(|| {
            for _ in 0..STRIDE / BURST {
                held.fill_with(|| client.get().0);
                held.iter().for_each(|&block| client.put(Block(block)));
            }
        })
    }

    /// With 85% of the blocks out, returns one at random and gets another.
    #[inline(never)]
    fn churn(&self, mut client: Client<P, impl Watch>) -> f64 {
        let mut quiet = self.client(Unwatched);
        let mut held: Vec<_> = (0..BLOCKS * 85 / 100).map(|_| quiet.get().0).collect();
        let mut random = fastrand::Rng::with_seed(1);
        let picks: Vec<_> = (0..STRIDE).map(|_| random.usize(..held.len())).collect();
        let time = pace(|| {
            for &pick in &picks {
                client.put(Block(held[pick]));
                held[pick] = client.get().0;
            }
        });
        held.into_iter().for_each(|block| quiet.put(Block(block)));
        time
    }

    #[inline(never)]
    fn produce(&self, mut client: Client<P, impl Watch>) -> f64 {
        let send = |Apart(parcel): &Apart<[AtomicPtr<u8>; PARCEL]>, blocks: [*mut u8; PARCEL]| {
            while !parcel[0].load(Acquire).is_null() {
                spin_loop();
            }
            for (entry, block) in parcel.iter().zip(blocks).rev() {
                entry.store(block, Release);
            }
        };
        let time = pace(|| {
            for _ in 0..STRIDE / PARCEL / PARCELS {
                for parcel in &self.queue {
                    send(parcel, std::array::from_fn(|_| client.get().0));
                }
            }
        });
        send(&self.queue[0], [self.end_mark(); PARCEL]);
        time
    }

    #[inline(never)]
    fn consume(&self, mut client: Client<P, impl Watch>) -> f64 {
        let (start, mut puts) = (Instant::now(), 0);
        for Apart(parcel) in self.queue.iter().cycle() {
            while parcel[0].load(Acquire).is_null() {
                spin_loop();
            }
            let blocks = parcel.each_ref().map(|entry| entry.load(Relaxed));
            parcel[0].store(ptr::null_mut(), Release);
            if blocks[0] == self.end_mark() {
                break;
            }
            blocks
                .into_iter()
                .for_each(|block| client.put(Block(block)));
            puts += PARCEL;
        }
        start.elapsed().as_nanos() as f64 / puts as f64
    }

    /// An address that is no block.
    fn end_mark(&self) -> *mut u8 {
        self.arrivals.0.as_ptr().cast()
    }
}
