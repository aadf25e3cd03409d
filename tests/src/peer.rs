// SPDX-License-Identifier: GPL-2.0

//! Another user of a partition: a process with the module, and a thread on the process backend.

use std::os::unix::thread::JoinHandleExt;
use std::thread::JoinHandle;

use nix::sys::signal::Signal;

use crate::{Child, Link};

/// False on the process backend.
pub fn has_module() -> bool {
    std::env::var_os("RTPART_BACKEND").is_none_or(|backend| backend != "process")
}

/// It derefs to the caller's end of a [`Link`].
#[derive(Debug)]
pub enum Peer {
    /// With the module.
    Process(Child),
    /// Without.
    Thread(JoinHandle<()>, Link),
}

impl Peer {
    /// Starts one that runs `body`.
    pub fn spawn(body: impl FnOnce(&Link) + Send + 'static) -> Self {
        if has_module() {
            return Self::Process(Child::spawn(body));
        }
        let (link, threads_link) = Link::pair();
        Self::Thread(std::thread::spawn(move || body(&threads_link)), link)
    }

    /// Runs `body` in one, and panics unless that succeeds.
    #[track_caller]
    pub fn run(body: impl FnOnce() + Send) {
        if has_module() {
            return Child::run(body);
        }
        std::thread::scope(|scope| scope.spawn(body).join()).expect("the peer failed");
    }

    /// Sends it a signal that it handles.
    pub fn signal(&self, signal: Signal) {
        match self {
            Self::Process(child) => child.signal(signal),
            Self::Thread(thread, _) => {
                nix::sys::pthread::pthread_kill(thread.as_pthread_t(), signal).expect("kill");
            }
        }
    }

    /// Waits for its end, and panics unless it succeeded.
    #[track_caller]
    pub fn join(self) {
        match self {
            Self::Process(child) => child.join(),
            Self::Thread(thread, _link) => thread.join().expect("the peer failed"),
        }
    }
}

impl std::ops::Deref for Peer {
    type Target = Link;

    fn deref(&self) -> &Link {
        match self {
            Self::Process(child) => child,
            Self::Thread(_, link) => link,
        }
    }
}
