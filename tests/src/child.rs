// SPDX-License-Identifier: GPL-2.0

//! Other processes, and talking to them.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::AsFd;
use std::panic::{catch_unwind, AssertUnwindSafe};

use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::poll::{poll, PollFd, PollFlags, PollTimeout};
use nix::sys::signal::{kill, Signal};
use nix::sys::wait::{waitpid, WaitStatus};
use nix::unistd::{fork, pipe2, setgroups, setresgid, setresuid, ForkResult, Gid, Pid, Uid};

use crate::PATIENCE;

/// One end of a pair of pipes between a parent and its child.
#[derive(Debug)]
pub struct Link {
    input: File,
    output: File,
}

impl Link {
    pub(crate) fn pair() -> (Self, Self) {
        let (down, up) = (pipe2(OFlag::O_CLOEXEC), pipe2(OFlag::O_CLOEXEC));
        let (down, up) = (down.expect("pipe"), up.expect("pipe"));
        let end = |input, output| Self {
            input: File::from(input),
            output: File::from(output),
        };
        (end(up.0, down.1), end(down.0, up.1))
    }

    /// Sends bytes, such as a handle's.
    #[track_caller]
    pub fn send_bytes(&self, bytes: &[u8]) {
        (&self.output).write_all(bytes).expect("the peer is gone");
    }

    /// Waits for `N` bytes.
    #[track_caller]
    pub fn receive_bytes<const N: usize>(&self) -> [u8; N] {
        let mut bytes = [0; N];
        let outcome = (&self.input).read_exact(&mut bytes);
        outcome.expect("the peer is gone");
        bytes
    }

    /// Sends a number.
    #[track_caller]
    pub fn send(&self, value: u64) {
        self.send_bytes(&value.to_ne_bytes());
    }

    /// Waits for a number.
    #[track_caller]
    pub fn receive(&self) -> u64 {
        u64::from_ne_bytes(self.receive_bytes())
    }

    /// Whether the peer sends something, or ends, within `timeout`.
    pub fn stirs_within(&self, timeout: std::time::Duration) -> bool {
        let timeout = PollTimeout::try_from(timeout).unwrap_or(PollTimeout::MAX);
        let mut input = [PollFd::new(self.input.as_fd(), PollFlags::POLLIN)];
        loop {
            match poll(&mut input, timeout) {
                Err(Errno::EINTR) => {}
                ready => return ready.expect("poll") > 0,
            }
        }
    }

    /// Tells the parent that the child is ready, and waits to be killed.
    pub fn linger(&self) -> ! {
        self.send(0);
        loop {
            std::thread::sleep(PATIENCE);
        }
    }
}

/// A forked process. It derefs to the parent's [`Link`], and is killed if it is dropped.
#[derive(Debug)]
pub struct Child {
    pid: Pid,
    link: Link,
    reaped: bool,
}

impl Child {
    /// Runs `body` in a new process, which exits with 0, or with 1 if it panics.
    ///
    /// No other thread may be printing meanwhile.
    pub fn spawn(body: impl FnOnce(&Link)) -> Self {
        let (link, childs_link) = Link::pair();
        // SAFETY: glibc keeps malloc usable across a fork, and no other lock is held.
        match unsafe { fork() }.expect("fork") {
            ForkResult::Parent { child } => Self {
                pid: child,
                link,
                reaped: false,
            },
            ForkResult::Child => {
                drop(link);
                let outcome = catch_unwind(AssertUnwindSafe(|| body(&childs_link)));
                // SAFETY: The call takes no pointer. It skips the parent's destructors.
                unsafe { libc::_exit(outcome.is_err().into()) }
            }
        }
    }

    /// Runs `body` in a new process, and panics unless that succeeds.
    #[track_caller]
    pub fn run(body: impl FnOnce()) {
        Self::spawn(|_| body()).join();
    }

    /// Its process id.
    pub fn pid(&self) -> Pid {
        self.pid
    }

    /// Sends it a signal.
    #[track_caller]
    pub fn signal(&self, signal: Signal) {
        kill(self.pid, signal).expect("kill");
    }

    /// Waits for its end, and reaps it.
    pub fn wait(mut self) -> WaitStatus {
        self.reaped = true;
        loop {
            let status = waitpid(self.pid, None).expect("waitpid");
            if matches!(status, WaitStatus::Exited(..) | WaitStatus::Signaled(..)) {
                return status;
            }
        }
    }

    /// Waits for its end, and panics unless it succeeded.
    #[track_caller]
    pub fn join(self) {
        let status = self.wait();
        assert!(matches!(status, WaitStatus::Exited(_, 0)), "{status:?}");
    }

    /// Kills and reaps it, and panics if it had ended by itself.
    #[track_caller]
    pub fn kill(self) {
        self.signal(Signal::SIGKILL);
        let status = self.wait();
        let killed = matches!(status, WaitStatus::Signaled(_, Signal::SIGKILL, _));
        assert!(killed, "{status:?}");
    }
}

impl std::ops::Deref for Child {
    type Target = Link;

    fn deref(&self) -> &Link {
        &self.link
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        // A copy in a later child is not that one's to kill.
        let is_running = |pid| {
            let status = waitpid(pid, Some(nix::sys::wait::WaitPidFlag::WNOHANG));
            !matches!(
                status,
                Err(_) | Ok(WaitStatus::Exited(..) | WaitStatus::Signaled(..))
            )
        };
        if !self.reaped && is_running(self.pid) && kill(self.pid, Signal::SIGKILL).is_ok() {
            let _ = waitpid(self.pid, None);
        }
    }
}

/// Gives up root and every capability for good.
pub fn become_user(uid: u32, gid: u32, groups: &[u32]) {
    let groups: Vec<_> = groups.iter().copied().map(Gid::from_raw).collect();
    let (uid, gid) = (Uid::from_raw(uid), Gid::from_raw(gid));
    setgroups(&groups).expect("setgroups");
    setresgid(gid, gid, gid).expect("setresgid");
    setresuid(uid, uid, uid).expect("setresuid");
}
