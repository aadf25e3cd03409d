// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Futexes: a queue of sleepers, a lock, and a way to try an address without a signal.

use std::cell::UnsafeCell;
use std::ffi::{c_int, c_long};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use nix::errno::Errno;
use nix::unistd::gettid;

use super::checkers;
use super::mapping::page_size;
use super::syscall::SystemCall;

fn futex(word: usize, operation: c_int, rest: [usize; 4]) -> SystemCall {
    let operation = (operation | libc::FUTEX_PRIVATE_FLAG) as usize;
    SystemCall {
        number: libc::SYS_futex,
        arguments: [word, operation, rest[0], rest[1], rest[2], rest[3]],
    }
}

fn address_of(word: &AtomicU32) -> usize {
    word.as_ptr().expose_provenance()
}

/// Seconds and nanoseconds, as the system call takes them on every architecture.
pub(crate) type Timeout = [c_long; 2];

/// Threads that sleep in the kernel, which keeps them by real-time priority and then by arrival.
#[derive(Default)]
pub(crate) struct Queue(AtomicU32);

impl Queue {
    /// The call that joins the queue. It gives 0 if the thread was woken, and `EAGAIN` after a
    /// [`Self::turn_back`]. Because it has a time-out, a signal's handler ends it even under `SA_RESTART`.
    pub(crate) fn sleep(&self, timeout: &Timeout) -> SystemCall {
        let (turn, timeout) = (self.0.load(Relaxed) as usize, timeout.as_ptr());
        let rest = [turn, timeout.expose_provenance(), 0, 0];
        futex(address_of(&self.0), libc::FUTEX_WAIT, rest)
    }

    /// Has those look again who are about to sleep.
    pub(crate) fn turn_back(&self) {
        self.0.fetch_add(1, Relaxed);
    }

    /// Wakes the first `most`, and counts them.
    pub(crate) fn wake(&self, most: c_int) -> usize {
        let wake = futex(address_of(&self.0), libc::FUTEX_WAKE, [most as _, 0, 0, 0]);
        // SAFETY: It takes the address only as a name.
        unsafe { wake.make() }.unwrap_or(0)
    }

    /// Counts the sleepers, by moving all of them to where they are.
    pub(crate) fn len(&self) -> usize {
        let word = address_of(&self.0);
        let rest = [0, c_int::MAX as usize, word, self.0.load(Relaxed) as usize];
        // SAFETY: It only reads the word.
        unsafe { futex(word, libc::FUTEX_CMP_REQUEUE, rest).make() }.unwrap_or(0)
    }
}

/// Blocks just those, and gives the set before. The C library would leave out the one that cancels.
fn block_signals(set: [u64; 2]) -> [u64; 2] {
    let (mut before, size) = ([0; 2], (libc::SIGRTMAX() as usize).div_ceil(8));
    let sets = [
        (&raw const set).expose_provenance(),
        (&raw mut before).expose_provenance(),
    ];
    let call = SystemCall {
        number: libc::SYS_rt_sigprocmask,
        arguments: [libc::SIG_SETMASK as usize, sets[0], sets[1], size, 0, 0],
    };
    // SAFETY: Linux has at most 128 signals, so both sets are large enough.
    let _ = unsafe { call.make() };
    before
}

/// A lock that inherits priority, and that a signal handler can take: its holder has signals blocked.
///
/// Zeros are a free one.
pub(crate) struct Lock<T> {
    /// A thread's id, to which the kernel adds a bit while others wait.
    holder: AtomicU32,
    value: UnsafeCell<T>,
}

// SAFETY: One thread at a time reaches the value.
unsafe impl<T: Send> Sync for Lock<T> {}

impl<T> Lock<T> {
    /// `work` must not take the lock again.
    pub(crate) fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        let before = block_signals([u64::MAX; 2]);
        let (holder, me) = (&self.holder, gettid().as_raw() as u32);
        // SAFETY: Both operations change only the word, as the kernel's protocol has it.
        let ask = |operation| unsafe { futex(address_of(holder), operation, [0; 4]).make() };
        while holder.compare_exchange(0, me, Acquire, Relaxed).is_err()
            && ask(libc::FUTEX_LOCK_PI).is_err()
        {}
        // This and the release below order the value also when the kernel passes the lock on.
        holder.load(Acquire);
        // SAFETY: This thread holds the lock, and runs no handler meanwhile.
        let result = work(unsafe { &mut *self.value.get() });
        if holder.compare_exchange(me, 0, Release, Relaxed).is_err() {
            holder.fetch_or(0, Release);
            let _ = ask(libc::FUTEX_UNLOCK_PI);
        }
        block_signals(before);
        result
    }
}

/// Whether `length` bytes at `start` can be read, or written. It changes none of them.
///
/// Every kernel and sandbox has futexes, and the kernel answers a bad one with `EFAULT`.
pub(crate) fn can_reach(start: usize, length: usize, for_writing: bool) -> bool {
    let unused = AtomicU32::new(0);
    let add_zero = libc::FUTEX_OP(libc::FUTEX_OP_ADD, 0, libc::FUTEX_OP_CMP_EQ, 0x7a5) as usize;
    let can_reach = |address: usize| {
        let (word, unused) = (address & !3, address_of(&unused));
        let call = if for_writing {
            futex(unused, libc::FUTEX_WAKE_OP, [0, 0, word, add_zero])
        } else {
            futex(word, libc::FUTEX_CMP_REQUEUE, [0, 0, unused, 0])
        };
        // SAFETY: One only reads the word, and the other adds 0 to it atomically.
        checkers::unseen(|| unsafe { call.make() }) != Err(Errno::EFAULT as i32)
    };
    let next_page = |&address: &usize| (address | (page_size() - 1)).checked_add(1);
    start.checked_add(length).is_some_and(|end| {
        let pages = std::iter::successors(Some(start), next_page);
        pages.take_while(|&address| address < end).all(can_reach)
    })
}
