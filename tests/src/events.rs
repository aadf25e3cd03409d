// SPDX-License-Identifier: GPL-2.0

//! An edge-triggered event loop.

use std::os::fd::OwnedFd;
use std::time::Duration;

use nix::poll::PollTimeout;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use rtpart::{ext, PartId, Result, Status};

use crate::{get, PATIENCE};

/// Watches one partition with `EPOLLET`.
#[derive(Debug)]
pub struct Edges {
    id: PartId,
    epoll: Epoll,
    _source: OwnedFd,
    /// How many gets have found nothing, and had to wait for an edge.
    pub sleeps: u32,
}

impl Edges {
    /// Starts to watch. If a block is free, that is the first edge.
    pub fn of(id: PartId) -> Result<Self> {
        let (epoll, source) = (Epoll::new(EpollCreateFlags::empty()), ext::poll_fd(id)?);
        let epoll = epoll.expect("epoll");
        let interest = EpollEvent::new(EpollFlags::EPOLLIN | EpollFlags::EPOLLET, 0);
        epoll.add(&source, interest).expect("epoll_ctl");
        Ok(Self {
            id,
            epoll,
            _source: source,
            sleeps: 0,
        })
    }

    /// The next edge's events, or none after `timeout`.
    pub fn next(&self, timeout: Duration) -> EpollFlags {
        let mut events = [EpollEvent::empty()];
        let timeout = PollTimeout::try_from(timeout).expect("a time-out");
        self.epoll.wait(&mut events, timeout).expect("epoll_wait");
        events[0].events()
    }

    /// Takes a block, and panics if the edge for it does not come.
    #[track_caller]
    pub fn get(&mut self) -> Result<usize> {
        loop {
            match get(self.id) {
                Err(error) if error == Status::NoMoreMemory => self.sleeps += 1,
                outcome => return outcome,
            }
            assert!(!self.next(PATIENCE).is_empty(), "a wake-up was lost");
        }
    }
}
