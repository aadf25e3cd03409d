// SPDX-License-Identifier: GPL-2.0

//! Counting system calls.

use nix::sys::ptrace;
use nix::sys::signal::{kill, Signal};
use nix::sys::wait::{waitpid, WaitStatus};
use nix::unistd::getpid;

use crate::Child;

/// In a new process, runs `prepare` and then `measured`, and counts the latter's system calls.
pub fn system_calls<T>(prepare: impl FnOnce() -> T, measured: impl FnOnce(&mut T)) -> usize {
    let child = Child::spawn(|_| {
        let mut state = prepare();
        let this = getpid();
        ptrace::traceme().unwrap();
        kill(this, Signal::SIGSTOP).unwrap();
        measured(&mut state);
        kill(this, Signal::SIGSTOP).unwrap();
    });
    let (pid, mark) = (child.pid(), Signal::SIGSTOP);
    assert_eq!(waitpid(pid, None), Ok(WaitStatus::Stopped(pid, mark)));
    let mut entries_and_exits = 0;
    loop {
        ptrace::syscall(pid, None).unwrap();
        match waitpid(pid, None).unwrap() {
            WaitStatus::Stopped(_, Signal::SIGTRAP) => entries_and_exits += 1,
            status if status == WaitStatus::Stopped(pid, mark) => break,
            status => panic!("{status:?}"),
        }
    }
    ptrace::detach(pid, None).unwrap();
    child.join();
    // The last one sent the mark.
    entries_and_exits / 2 - 1
}
