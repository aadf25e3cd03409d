// SPDX-License-Identifier: GPL-2.0

//! What all the processes of a run share.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use rtpart::PartId;
use rtpart_tests::safety::shared_words;

use crate::mix::OPERATIONS;

pub const WORKERS: usize = 4;
pub const USERS: [u32; 2] = [4100, 4101];
/// Every worker is a member.
pub const GROUP: u32 = 4200;
/// Each user's `RLIMIT_MEMLOCK`, which also keeps malformed sizes from being slow.
pub const LOCK_LIMIT: usize = 8 << 20;
const TARGETS_PER_USER: usize = 6;

pub struct Board {
    operations: u64,
    started: &'static AtomicU64,
    failures: &'static AtomicU64,
    /// The partitions that anything may be done to, each user's side by side.
    pub targets: &'static [AtomicU64],
    /// The bystander's own, at which workers aim in vain.
    pub forbidden: &'static [AtomicU64],
    /// One partition for each path, which workers use by the rules until they are killed.
    pub commons: &'static [AtomicU64],
    /// The last handle that was made, as three words. Racing writers mix them up, which is welcome.
    pub handle: &'static [AtomicU64],
    counts: &'static [AtomicU64],
    progress: &'static [AtomicU64],
}

impl Board {
    pub fn new(operations: u64) -> Self {
        Self {
            operations,
            started: &shared_words(1)[0],
            failures: &shared_words(1)[0],
            targets: shared_words(USERS.len() * TARGETS_PER_USER),
            forbidden: shared_words(4),
            commons: shared_words(2),
            handle: shared_words(3),
            counts: shared_words(OPERATIONS.len() * 2),
            progress: shared_words(WORKERS * 2),
        }
    }

    pub fn targets_of(&self, user: u32) -> &[AtomicU64] {
        let position = (user - USERS[0]) as usize;
        &self.targets[position * TARGETS_PER_USER..][..TARGETS_PER_USER]
    }

    /// Counts the start of an operation, unless the run is over.
    pub fn begin(&self, seat: usize, operation: usize) -> bool {
        let started = self.started.fetch_add(1, Relaxed);
        if started >= self.operations || self.has_failed() {
            return false;
        }
        if started % 1_000_000 == 999_999 {
            println!("# {} operations", started + 1);
        }
        self.counts_of(operation)[0].fetch_add(1, Relaxed);
        self.progress[seat * 2].store(started, Relaxed);
        self.progress[seat * 2 + 1].store(operation as u64, Relaxed);
        true
    }

    /// How often an operation was tried, and how often it succeeded.
    pub fn counts_of(&self, operation: usize) -> [&AtomicU64; 2] {
        [0, 1].map(|column| &self.counts[operation * 2 + column])
    }

    /// A number that each of a seat's operations changes, and the last of them.
    pub fn progress_of(&self, seat: usize) -> (u64, usize) {
        let [turn, operation] = [0, 1].map(|it| self.progress[seat * 2 + it].load(Relaxed));
        (turn, operation as usize)
    }

    pub fn fail(&self, why: &str) {
        println!("# a worker failed: {why}");
        self.failures.fetch_add(1, Relaxed);
    }

    pub fn has_failed(&self) -> bool {
        self.failures.load(Relaxed) != 0
    }

    pub fn end(&self) {
        self.started.fetch_max(self.operations, Relaxed);
    }

    pub fn is_over(&self) -> bool {
        self.started.load(Relaxed) >= self.operations || self.has_failed()
    }
}

pub fn lists(list: &[AtomicU64], id: PartId) -> bool {
    list.iter().any(|entry| entry.load(Relaxed) == id.0)
}
