// SPDX-License-Identifier: GPL-2.0

//! A process that draws operations until it dies.

use std::panic::{catch_unwind, AssertUnwindSafe};
use std::sync::atomic::Ordering::Relaxed;

use nix::sys::prctl;
use nix::sys::signal::{kill, Signal};
use nix::sys::wait::waitpid;
use nix::unistd::{seteuid, setgroups, setresgid, ForkResult, Gid, Pid, Uid};
use rtpart::PartId;
use rtpart_tests::safety::{limit_locked_memory, Device};
use rtpart_uapi::ioctl::Attach;
use rtpart_uapi::plain::Plain;

use crate::board::{Board, GROUP, LOCK_LIMIT, USERS};
use crate::mappings::Memory;
use crate::mix::{Mix, OPERATIONS};

pub struct Worker<'a> {
    pub board: &'a Board,
    mix: &'a Mix,
    seat: usize,
    is_child: bool,
    pub user: u32,
    pub random: fastrand::Rng,
    pub memory: Memory,
    /// For the raw calls. The library has a file of its own.
    pub device: Device,
    pub attachments: [Attach; 4],
    /// Attachment and index of blocks that raw calls took.
    pub raw_blocks: Vec<(u32, u32)>,
    /// The target of the library's calls, and the blocks that they took from it.
    pub current: PartId,
    pub blocks: Vec<usize>,
    /// Blocks of the commons, each with what was written into it.
    pub stamped: Vec<(PartId, usize, u64)>,
    pub dma_bufs: Vec<std::os::fd::OwnedFd>,
    pub stashes: Vec<rtpart::foreign::Supply>,
}

/// Runs `body` in a new process that nobody needs to talk to.
pub fn fork(body: impl FnOnce()) -> Pid {
    // SAFETY: No process of this program has a second thread.
    match unsafe { nix::unistd::fork() }.expect("fork") {
        ForkResult::Parent { child } => child,
        ForkResult::Child => {
            let outcome = catch_unwind(AssertUnwindSafe(body));
            // SAFETY: The call takes no pointer.
            unsafe { libc::_exit(outcome.is_err().into()) }
        }
    }
}

impl<'a> Worker<'a> {
    pub fn new(board: &'a Board, mix: &'a Mix, seat: usize, seed: u64) -> Self {
        let user = USERS[seat % USERS.len()];
        let group = Gid::from_raw(user);
        limit_locked_memory(LOCK_LIMIT);
        setgroups(&[Gid::from_raw(GROUP)]).expect("setgroups");
        setresgid(group, group, group).expect("setresgid");
        // Root stays the saved user, for `as_root`. Until then no capability is in effect.
        let (uid, root) = (Uid::from_raw(user), Uid::from_raw(0));
        nix::unistd::setresuid(uid, uid, root).expect("setresuid");
        Self {
            board,
            mix,
            seat,
            is_child: false,
            user,
            random: fastrand::Rng::with_seed(seed),
            memory: Memory::new(),
            device: Device::open().expect("open"),
            attachments: [Attach::zeroed(); 4],
            raw_blocks: Vec::new(),
            current: PartId(0),
            blocks: Vec::new(),
            stamped: Vec::new(),
            dma_bufs: Vec::new(),
            stashes: Vec::new(),
        }
    }

    pub fn work(&mut self) {
        self.take_turns(u64::MAX);
    }

    fn take_turns(&mut self, turns: u64) {
        for _ in 0..turns {
            let number = self.mix.draw(&mut self.random);
            if !self.board.begin(self.seat, number) {
                return;
            }
            if (OPERATIONS[number].run)(self) {
                self.board.counts_of(number)[1].fetch_add(1, Relaxed);
            }
        }
    }

    /// For well-formed calls only: a random physical address could be any device's.
    pub fn as_root<R>(&self, call: impl FnOnce() -> R) -> R {
        seteuid(Uid::from_raw(0)).expect("seteuid");
        let outcome = call();
        seteuid(Uid::from_raw(self.user)).expect("seteuid");
        outcome
    }
}

/// Parent and child go on side by side, with one open file for their raw calls.
pub fn race_a_child(worker: &mut Worker) -> bool {
    const TURNS: u64 = 100;
    if worker.is_child {
        return false;
    }
    let seed = worker.random.u64(..);
    let child = fork(|| {
        prctl::set_pdeathsig(Signal::SIGKILL).expect("prctl");
        worker.memory.forget_ledgers();
        worker.stamped.clear();
        worker.random.seed(seed);
        worker.is_child = true;
        worker.take_turns(TURNS);
    });
    worker.take_turns(TURNS);
    if worker.random.bool() {
        kill(child, Signal::SIGKILL).expect("kill");
    }
    crate::judge_end(worker.board, waitpid(child, None).expect("waitpid"));
    true
}

/// Sets a timer whose signal ends the worker, wherever it is by then.
pub fn die_soon(worker: &mut Worker) -> bool {
    let after = |tv_usec| libc::timeval { tv_sec: 0, tv_usec };
    let timer = libc::itimerval {
        it_interval: after(0),
        it_value: after(worker.random.i32(1..5000).into()),
    };
    // SAFETY: `timer` is valid, and the old value is not asked for.
    unsafe { libc::syscall(libc::SYS_setitimer, libc::ITIMER_REAL, &timer, 0) == 0 }
}
