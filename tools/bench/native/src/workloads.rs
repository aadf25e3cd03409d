// SPDX-License-Identifier: GPL-2.0

//! The workloads: which strides each thread repeats for a round, and how that is timed.

use std::hint::spin_loop;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

use crate::strides::{Contender, Queue, BLOCKS, STRIDE};

const ROUND: Duration = Duration::from_millis(3);

#[derive(Clone, Copy, PartialEq)]
pub enum Workload {
    Pair,
    Burst,
    Churn,
    Bulk,
    TwoThreads,
    HandOff { touches: bool },
}

impl Workload {
    pub const ALL: [(Self, &str); 7] = [
        (Self::Pair, "pair"),
        (Self::Burst, "burst"),
        (Self::Churn, "churn"),
        (Self::Bulk, "bulk of 32"),
        (Self::TwoThreads, "two threads"),
        (Self::HandOff { touches: false }, "hand-off"),
        (Self::HandOff { touches: true }, "hand-off, touched"),
    ];

    pub fn threads(self) -> usize {
        1 + usize::from(matches!(self, Self::TwoThreads | Self::HandOff { .. }))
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
    arrivals: AtomicUsize,
    queue: Queue<P::Block>,
}

/// A [`Contest`], whatever its pool.
pub trait Round: Sync {
    /// Plays one round as thread 0 or 1, and returns the nanoseconds for a get and a return.
    fn play(&self, thread: usize) -> f64;
}

impl<P: Contender> Round for Contest<P> {
    fn play(&self, thread: usize) -> f64 {
        let local = self.pool.open();
        if self.workload.threads() == 2 {
            self.meet(spin_loop);
        }
        let time = self.run(thread, &local);
        self.pool.close(local);
        time
    }
}

impl<P: Contender> Contest<P> {
    pub fn new(pool: P, workload: Workload) -> Self {
        Self {
            pool,
            workload,
            arrivals: AtomicUsize::new(0),
            queue: Queue::new(),
        }
    }

    fn run(&self, thread: usize, local: &P::Local) -> f64 {
        let Self { pool, queue, .. } = self;
        match (self.workload, thread) {
            (Workload::Pair, _) => pace(|| pool.pairs(local)),
            (Workload::Burst, _) => pace(|| pool.bursts(local)),
            (Workload::Churn, _) => self.churn(local),
            (Workload::Bulk, _) => pace(|| pool.bulks(local)),
            (Workload::TwoThreads, _) => {
                let time = pace(|| pool.pairs(local));
                // The first to finish keeps up the pressure on the other.
                self.meet(|| pool.burst::<1>(local));
                time
            }
            (Workload::HandOff { touches }, 0) => {
                // SAFETY: The queue is this pool's, and this thread is its producer.
                let time = pace(|| unsafe { pool.produce(local, queue, touches) });
                queue.close();
                time
            }
            (Workload::HandOff { touches }, _) => {
                let start = Instant::now();
                // SAFETY: Likewise, its consumer.
                let returned = unsafe { pool.consume(local, queue, touches) };
                start.elapsed().as_nanos() as f64 / returned as f64
            }
        }
    }

    /// Repeats `meanwhile` until the other thread is here too.
    fn meet(&self, mut meanwhile: impl FnMut()) {
        let both = (self.arrivals.fetch_add(1, SeqCst) | 1) + 1;
        while self.arrivals.load(SeqCst) < both {
            meanwhile();
        }
    }

    /// With 85% of the blocks out, returns one at random and gets another.
    fn churn(&self, local: &P::Local) -> f64 {
        let mut held = Vec::from_iter((0..BLOCKS * 85 / 100).map(|_| self.pool.take(local)));
        let mut random = fastrand::Rng::with_seed(1);
        let picks = std::array::from_fn(|_| random.u16(..held.len() as u16));
        // SAFETY: Each pick lies in `held`, which has this pool's blocks.
        unsafe {
            let time = pace(|| self.pool.churn(local, held.as_mut_ptr(), &picks));
            held.into_iter()
                .for_each(|block| self.pool.give(local, block));
            time
        }
    }
}
