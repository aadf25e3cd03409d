// SPDX-License-Identifier: GPL-2.0

//! A thread that draws steps.

use std::sync::LazyLock;

use crate::log;
use crate::pools::kinds;
use crate::steps::{tickets, CREATE, STEPS};
use crate::table::{table, wait, THREADS};
use crate::user::{Thread, User};

static TICKETS: LazyLock<Vec<u8>> = LazyLock::new(tickets);

pub struct Worker {
    me: Thread,
    random: fastrand::Rng,
    users: Vec<User>,
}

impl Worker {
    pub fn new(me: Thread, seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let numbers = (0..kinds().len()).filter(|&it| kinds()[it].admits(me.process));
        let users = numbers
            .map(|it| User::new(me, it, random.u64(..)))
            .collect();
        Self { me, random, users }
    }

    pub fn step(&mut self) {
        let position = self.random.usize(..self.users.len());
        let user = &mut self.users[position];
        let is_gone = |user: &User| user.pool.standing.get() != user.id.0;
        if user.id.0 == 0 || (is_gone(user) && self.random.u32(..16) == 0) {
            *user = User::new(self.me, user.number, self.random.u64(..));
        }
        user.was_gone = is_gone(user);
        let step = match user.id.0 {
            0 => CREATE,
            _ => TICKETS[self.random.usize(..TICKETS.len())].into(),
        };
        log::begin(self.me.seat, step, user.number);
        log::finish((STEPS[step].run)(user).is_some());
    }

    fn stand_still(&mut self, pause: u64) {
        for user in &mut self.users {
            if table().audited.get() >> user.number & 1 != 0 {
                user.close_stashes_and_reader();
            }
        }
        self.me.seat().pause.set(pause);
        wait("the pause ends", || table().pause.get() != pause);
    }

    fn work(mut self) {
        while table().is_over.get() == 0 && !table().log.has_failed() {
            match table().pause.get() {
                pause if pause % 2 == 1 => self.stand_still(pause),
                _ => self.step(),
            }
        }
    }
}

/// The life of a process.
pub fn live(process: usize, seed: u64) {
    let pid = std::process::id();
    table().processes[process].pid.set(pid.into());
    let (first, mut random) = (Thread::first(process), fastrand::Rng::with_seed(seed));
    std::thread::scope(|scope| {
        for seat in first.seat..first.seat + THREADS {
            let (me, seed) = (Thread { seat, ..first }, random.u64(..));
            scope.spawn(move || Worker::new(me, seed).work());
        }
    });
}
