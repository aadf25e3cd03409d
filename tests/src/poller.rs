// SPDX-License-Identifier: GPL-2.0

//! Scheduling, and a real-time process that never sleeps.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, Instant};

use nix::sched::{sched_setaffinity, CpuSet};
use nix::unistd::Pid;

use crate::safety::shared_words;
use crate::{wait_until, Child};

/// How long a test's busy loop lasts at most. The kernel reports a stall after 21 s.
pub const LONGEST_LOOP: Duration = Duration::from_secs(18);

/// Keeps a thread, or with 0 the calling one, on `cpu`.
pub fn move_to(thread: Pid, cpu: usize) {
    let mut cpus = CpuSet::new();
    cpus.set(cpu).unwrap();
    sched_setaffinity(thread, &cpus).expect("sched_setaffinity");
}

/// Gives the calling thread a `SCHED_FIFO` priority, or with 0 the ordinary policy.
pub fn run_at(priority: i32) {
    set_priority(Pid::from_raw(0), priority);
}

/// The same for any thread.
pub fn set_priority(thread: Pid, priority: i32) {
    let policy = match priority {
        0 => libc::SCHED_OTHER,
        _ => libc::SCHED_FIFO,
    };
    let parameters = libc::sched_param {
        sched_priority: priority,
    };
    // SAFETY: The parameters outlive the call.
    let outcome = unsafe { libc::sched_setscheduler(thread.as_raw(), policy, &parameters) };
    assert_eq!(outcome, 0);
}

/// Keeps the calling thread on `cpu`, at a priority as for [`run_at`].
pub fn run_on(cpu: usize, priority: i32) {
    run_at(priority);
    move_to(Pid::from_raw(0), cpu);
}

/// Spins until `is_over`, and tells whether that came within [`LONGEST_LOOP`].
pub fn spin_until(mut is_over: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while start.elapsed() < LONGEST_LOOP {
        if is_over() {
            return true;
        }
    }
    false
}

const WAITING: u64 = 0;
const POLLING: u64 = 1;
const OVER: u64 = 2;

/// A process that has CPU 1 to itself, and gives up in the end so that who waits for it gets on.
pub struct Poller {
    child: Child,
    state: &'static AtomicU64,
}

impl Poller {
    /// Its `SCHED_FIFO` priority.
    pub const PRIORITY: i32 = 30;

    /// Makes one that sleeps until [`Self::begin`], and moves the caller to CPU 0.
    pub fn ready() -> Self {
        move_to(Pid::from_raw(0), 0);
        let state = &shared_words(1)[0];
        let child = Child::spawn(|link| {
            run_on(1, Self::PRIORITY);
            link.send(0);
            link.receive();
            state.store(POLLING, SeqCst);
            spin_until(|| state.load(SeqCst) == OVER);
            state.store(OVER, SeqCst);
        });
        child.receive();
        Self { child, state }
    }

    /// Has it take its CPU.
    pub fn begin(self) -> Self {
        self.child.send(0);
        wait_until("it polls", || self.state.load(SeqCst) != WAITING);
        self
    }

    /// Stops it, and tells whether it still ran. If not, what came before has waited for it.
    pub fn stop(self) -> bool {
        let before = self.state.swap(OVER, SeqCst);
        self.child.join();
        before == POLLING
    }

    /// Stops it, and panics unless it still ran.
    #[track_caller]
    pub fn outlasts(self, what: &str) {
        assert!(self.stop(), "{what} waited for the poller");
    }
}
