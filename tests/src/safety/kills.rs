// SPDX-License-Identifier: GPL-2.0

//! Killing processes wherever they happen to be.

use std::collections::VecDeque;
use std::time::Duration;

use nix::errno::Errno;
use nix::sys::signal::Signal;
use nix::sys::wait::WaitStatus;

use rtpart::{PartId, Partition, Reader, Status};

use super::{peek, poke};
use crate::{get, ret, Child, Kind, Pool, PATIENCE};

/// Has the kernel send this process SIGKILL after `delay`.
pub fn die_after(delay: Duration) {
    // SAFETY: Both structures are integers, for which zeros will do.
    let (mut event, mut time): (libc::sigevent, libc::itimerspec) = unsafe { std::mem::zeroed() };
    event.sigev_notify = libc::SIGEV_SIGNAL;
    event.sigev_signo = libc::SIGKILL;
    time.it_value.tv_sec = delay.as_secs() as _;
    time.it_value.tv_nsec = delay.subsec_nanos().max(1) as _;
    let mut timer = std::ptr::null_mut();
    // SAFETY: Every pointer is to a valid value of its type, or null where that is allowed.
    let answer = unsafe {
        libc::timer_create(libc::CLOCK_MONOTONIC, &mut event, &mut timer)
            | libc::timer_settime(timer, 0, &time, std::ptr::null_mut())
    };
    Errno::result(answer).expect("a timer");
}

/// Waits for a child that is to be killed, and panics if it ends in another way.
#[track_caller]
pub fn reap_killed(child: Child) {
    let status = child.wait();
    let killed = matches!(status, WaitStatus::Signaled(_, Signal::SIGKILL, _));
    assert!(killed, "{status:?}");
}

const WORKERS: usize = 4;
const EACH_HOLDS: usize = 3;

/// Takes a few blocks, marks them, and finds the marks unchanged when it returns them.
fn work_once(pool: &Pool, mark: u64) {
    let blocks = [(); EACH_HOLDS].map(|()| get(pool.id).expect("there are blocks for all"));
    blocks.iter().for_each(|&block| poke(block, mark));
    for block in blocks {
        assert_eq!(peek(block), mark, "a block has two holders");
        ret(pool.id, block).expect("return");
    }
}

/// Four workers at a time repeat what `start` gives them until they are killed, `kills` times in all.
/// `meanwhile` runs after each start.
fn kill_workers<W: FnMut()>(kills: u64, start: impl Fn(u64) -> W, mut meanwhile: impl FnMut()) {
    let mut random = fastrand::Rng::with_seed(kills);
    let mut workers = VecDeque::new();
    let mut progress = crate::Progress::start();
    for mark in 1..=kills {
        progress.reach(mark);
        let life = Duration::from_micros(random.u64(50..1000));
        workers.push_back(Child::spawn(|_| {
            let mut work = start(mark);
            work();
            die_after(life);
            loop {
                work();
            }
        }));
        meanwhile();
        if workers.len() == WORKERS {
            workers.pop_front().into_iter().for_each(reap_killed);
        }
    }
    workers.into_iter().for_each(reap_killed);
}

/// Kills workers that get and return.
///
/// The pool has one block more than the living can hold, so lost blocks soon fail a get.
pub fn kill_at_random(kind: Kind, kills: u64) {
    let pool = kind.pool_with((WORKERS + 1) * EACH_HOLDS + 1, |it| it.reclaim(true));
    let start = |mark| move || work_once(&pool, mark);
    kill_workers(kills, start, || work_once(&pool, 0));
    pool.assert_whole();
}

/// Publishes a block whose first word is its tag, if one is free, and reads what waits.
fn publish_and_read(partition: &Partition, reader: &Reader, tag: u64) -> usize {
    match partition.get() {
        Ok(mut block) => {
            block[..8].copy_from_slice(&tag.to_ne_bytes());
            assert!(block.publish(tag).expect("publish") >= 1);
        }
        Err(error) => assert_eq!(error.status(), Status::NoMoreMemory),
    }
    let blocks = std::iter::from_fn(|| reader.try_get().expect("get"));
    let check = |block: &rtpart::ReaderBlock| {
        assert_eq!(
            block[..8],
            block.tag().to_ne_bytes(),
            "a block has been reused"
        );
    };
    blocks.take(4).inspect(check).count()
}

/// Kills workers that publish and read, in a `RECLAIM` partition with room for seven readers or more.
///
/// A reader that lives through it must go on getting blocks.
pub fn kill_publishers_and_readers(id: PartId, kills: u64) {
    let start = |mark: u64| {
        let partition = Partition::from_id(id).expect("the partition");
        let reader = Reader::from_id(id, mark as u32 % 3).expect("a seat");
        let mut tag = u64::from(std::process::id()) << 32;
        move || {
            tag += 1;
            publish_and_read(&partition, &reader, tag);
        }
    };
    let partition = Partition::from_id(id).expect("the partition");
    let survivor = Reader::from_id(id, 2).expect("a seat");
    kill_workers(kills, start, || {
        let start = std::time::Instant::now();
        while publish_and_read(&partition, &survivor, 0) == 0 {
            assert!(start.elapsed() < PATIENCE, "the pool has run dry for good");
            std::thread::sleep(Duration::from_micros(100));
        }
    });
}
