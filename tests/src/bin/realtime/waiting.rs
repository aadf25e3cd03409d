// SPDX-License-Identifier: GPL-2.0

//! `get_wait`: who is served, what ends a wait, and that a waiter sleeps.

use std::ptr::NonNull;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

use nix::sys::signal::{sigaction, SaFlags, SigAction, SigHandler, SigSet, Signal};
use rtpart::{ext, PartId, Result, Status};
use rtpart_tests::{
    assert_fails, force_delete, get, info, ret, run_at, wait_until, AreaKind, Child, Kind, Link,
    Peer, Pool, Suite, PATIENCE,
};

/// What a waiter reports if it got a block. Else it reports the status's number.
pub const SERVED: u64 = 0;

pub fn get_wait(id: PartId, timeout: Option<Duration>) -> Result<usize> {
    ext::get_wait(id, timeout).map(|block| block.as_ptr() as usize)
}

fn wait_and_report(link: &Link, id: PartId, timeout: Option<Duration>) {
    let outcome = get_wait(id, timeout);
    link.send(outcome.map_or_else(|error| error.status().code().into(), |_| SERVED));
    if let Ok(block) = outcome {
        link.receive();
        ret(id, block).unwrap();
    }
}

/// Gives what `start` has started, once that waits behind those already there.
fn once_it_waits<T>(id: PartId, start: impl FnOnce() -> T) -> T {
    let before = info(id).waiters;
    let started = start();
    wait_until("it waits", || info(id).waiters == before + 1);
    started
}

/// Starts a process that waits, reports, and returns its block if told.
pub fn waiter_with(id: PartId, timeout: Option<Duration>, prepare: impl FnOnce()) -> Child {
    let body = |link: &Link| {
        prepare();
        wait_and_report(link, id, timeout);
    };
    once_it_waits(id, || Child::spawn(body))
}

/// The same, on either backend.
fn waiting_peer(
    id: PartId,
    timeout: Option<Duration>,
    prepare: impl FnOnce() + Send + 'static,
) -> Peer {
    let body = move |link: &Link| {
        prepare();
        wait_and_report(link, id, timeout);
    };
    once_it_waits(id, || Peer::spawn(body))
}

pub fn waiter(id: PartId) -> Child {
    waiter_with(id, None, || {})
}

pub fn assert_ended_by(waiter: &Link, status: Status) {
    assert_eq!(Status::from_code(waiter.receive() as u32), Some(status));
}

pub fn exhausted(kind: Kind, blocks: usize) -> (Pool, Vec<usize>) {
    let pool = kind.pool(blocks);
    (pool, pool.drain())
}

fn no_wait_while_one_is_free(kind: Kind) {
    let pool = kind.pool(4);
    let timeouts = [
        None,
        Some(Duration::ZERO),
        Some(PATIENCE),
        Some(Duration::MAX),
    ];
    let blocks = timeouts.map(|timeout| get_wait(pool.id, timeout).unwrap());
    pool.refill(&blocks);
    pool.assert_whole();
}

fn time_out(kind: Kind) {
    let (pool, blocks) = exhausted(kind, 1);
    for timeout in [0, 1, 50_000_000].map(Duration::from_nanos) {
        let start = Instant::now();
        assert_fails(get_wait(pool.id, Some(timeout)), Status::Timeout);
        assert!(start.elapsed() >= timeout);
        assert_eq!(info(pool.id).waiters, 0);
    }
    let patient = waiting_peer(pool.id, Some(Duration::MAX), || {});
    pool.refill(&blocks);
    assert_eq!(patient.receive(), SERVED);
    patient.send(0);
    patient.join();
}

fn by_priority_then_arrival(kind: Kind) {
    const PRIORITIES: [i32; 7] = [0, 10, 30, 0, 10, 30, 20];
    const TURNS: [usize; 7] = [2, 5, 6, 1, 4, 0, 3];
    let (pool, blocks) = exhausted(kind, 1);
    let waiters = PRIORITIES.map(|priority| waiting_peer(pool.id, None, move || run_at(priority)));
    pool.refill(&blocks);
    let mut served = Vec::new();
    for _ in TURNS {
        let has_news =
            |it: &usize| !served.contains(it) && waiters[*it].stirs_within(Duration::ZERO);
        let mut next = None;
        wait_until("one is served", || {
            next = (0..waiters.len()).find(has_news);
            next.is_some()
        });
        let next = next.unwrap();
        assert_eq!(waiters[next].receive(), SERVED);
        waiters[next].send(0);
        served.push(next);
    }
    assert_eq!(served, TURNS);
}

fn a_signal_ends_it(kind: Kind) {
    extern "C" fn ignore(_: i32) {}
    let (pool, blocks) = exhausted(kind, 1);
    for flags in [SaFlags::empty(), SaFlags::SA_RESTART] {
        let action = SigAction::new(SigHandler::Handler(ignore), flags, SigSet::empty());
        // SAFETY: The handler does nothing.
        let catch = move || _ = unsafe { sigaction(Signal::SIGUSR1, &action) }.unwrap();
        let waiter = waiting_peer(pool.id, None, catch);
        waiter.signal(Signal::SIGUSR1);
        assert_ended_by(&waiter, Status::Interrupted);
        assert_eq!(info(pool.id).waiters, 0);
    }
    pool.refill(&blocks);
    pool.assert_whole();
}

fn a_delete_ends_it(kind: Kind) {
    let (pool, _) = exhausted(kind, 1);
    let waiters = [(); 3].map(|()| waiting_peer(pool.id, None, || {}));
    force_delete(pool.id).unwrap();
    for waiter in &waiters {
        assert_ended_by(waiter, Status::ObjectDeleted);
    }
    assert_fails(get_wait(pool.id, None), Status::ObjectDeleted);
}

fn the_first_gives_up(kind: Kind) {
    let (pool, blocks) = exhausted(kind, 1);
    let (first, second) = (waiter(pool.id), waiter(pool.id));
    // The wake-up may reach the first as it dies, and must then be passed on.
    first.signal(Signal::SIGKILL);
    pool.refill(&blocks);
    first.wait();
    ext::reclaim(pool.id).unwrap();
    assert_eq!(second.receive(), SERVED);
}

/// More than the process backend hands out in one go.
fn a_crowd_is_served(kind: Kind) {
    let (pool, blocks) = exhausted(kind, 64);
    let crowd = [(); 40].map(|()| waiting_peer(pool.id, None, || {}));
    let blocks = Vec::from_iter(blocks.iter().filter_map(|&it| NonNull::new(it as *mut u8)));
    crate::bulk::ret_many(pool.id, &blocks).unwrap();
    assert!(crowd.iter().all(|waiter| waiter.receive() == SERVED));
    assert_eq!((info(pool.id).waiters, info(pool.id).out), (0, 40));
    for waiter in crowd {
        waiter.send(0);
        waiter.join();
    }
    pool.assert_whole();
}

/// Frees the blocks of a holder.
type Release = fn(PartId, Child);

/// Three waiters must all be served when `free` has freed the three blocks of another process.
fn all_are_woken(kind: Kind, reclaim: bool, free: Release) {
    let pool = kind.pool_with(3, |it| it.reclaim(reclaim));
    let holder = Child::spawn(|link| {
        let blocks = [(); 3].map(|()| rtpart::partition_get_blk(pool.id).unwrap());
        link.send(0);
        if link.receive() == 1 {
            blocks
                .iter()
                .for_each(|it| ret(pool.id, it.as_ptr() as usize).unwrap());
        } else {
            // SAFETY: No `Block` was made of them.
            unsafe { ext::ret_many(pool.id, &blocks) }.unwrap();
        }
        // Its death must not be what wakes them.
        link.linger();
    });
    holder.receive();
    let waiters = [(); 3].map(|()| waiter(pool.id));
    free(pool.id, holder);
    for waiter in &waiters {
        assert_eq!(waiter.receive(), SERVED);
    }
    assert_eq!((info(pool.id).waiters, info(pool.id).out), (0, 3));
}

fn returns_in_batches_of<const SIZE: u64>(id: PartId, holder: Child) {
    holder.send(SIZE);
    wait_until("nobody waits", || info(id).waiters == 0);
}

fn dies_and_is_reclaimed(id: PartId, holder: Child) {
    holder.kill();
    wait_until("its blocks are abandoned", || info(id).abandoned == 3);
    assert_eq!(info(id).waiters, 3);
    assert_eq!(ext::reclaim(id), Ok(3));
}

/// A return that races with the start of a wait. A lost wake-up leaves the case hanging.
fn no_wake_up_is_lost(kind: Kind) {
    const STOP: usize = usize::MAX;
    let pool = kind.pool(1);
    let (asked, served) = (AtomicUsize::new(0), AtomicUsize::new(0));
    let next = |mailbox: &AtomicUsize| loop {
        match mailbox.swap(0, SeqCst) {
            0 => std::thread::yield_now(),
            message => return message,
        }
    };
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while next(&asked) != STOP {
                served.store(get_wait(pool.id, None).unwrap(), SeqCst);
            }
        });
        let (mut random, start) = (fastrand::Rng::with_seed(6), Instant::now());
        let mut block = get(pool.id).unwrap();
        while start.elapsed() < Duration::from_secs(2) {
            asked.store(1, SeqCst);
            let scale = random.u32(4..16);
            (0..random.u32(..1 << scale)).for_each(|step| _ = std::hint::black_box(step));
            ret(pool.id, block).unwrap();
            block = next(&served);
        }
        asked.store(STOP, SeqCst);
    });
}

fn it_sleeps(kind: Kind) {
    let (pool, blocks) = exhausted(kind, 2);
    let waiters = [None, Some(PATIENCE)].map(|timeout| waiter_with(pool.id, timeout, || {}));
    let switches = |waiter: &Child| -> u64 {
        let read = || std::fs::read_to_string(format!("/proc/{}/status", waiter.pid())).unwrap();
        wait_until("it sleeps", || read().contains("(sleeping)"));
        let count = |line: &str| {
            line.split_once("ctxt_switches:")?
                .1
                .trim()
                .parse::<u64>()
                .ok()
        };
        read().lines().filter_map(count).sum()
    };
    let before = waiters.each_ref().map(switches);
    std::thread::sleep(Duration::from_millis(500));
    for (waiter, before) in waiters.iter().zip(before) {
        // It may not have been quite asleep at the first look.
        assert!(switches(waiter) <= before + 1, "it polls");
    }
    pool.refill(&blocks);
    assert!(waiters.iter().all(|waiter| waiter.receive() == SERVED));
}

pub fn add(suite: &mut Suite) {
    suite
        .anywhere()
        .each_kind("wait: not while a block is free", no_wait_while_one_is_free);
    suite.anywhere().each_path("wait: the time-out", time_out);
    suite.each_path("wait: by priority, then arrival", by_priority_then_arrival);
    // Priorities take a privilege that only a guest is sure to have.
    suite.case("wait: so it is on the process backend", || {
        std::env::set_var("RTPART_BACKEND", "process");
        by_priority_then_arrival(Kind::paths(AreaKind::Contiguous)[0]);
    });
    suite
        .anywhere()
        .each_path("wait: one bulk return serves a crowd", a_crowd_is_served);
    suite
        .anywhere()
        .each_path("wait: a signal ends it", a_signal_ends_it);
    suite
        .anywhere()
        .each_kind("wait: a delete ends it", a_delete_ends_it);
    suite.each_path("wait: the first waiter dies", the_first_gives_up);
    let sources: [(_, _, Release); 4] = [
        ("returns", false, returns_in_batches_of::<1>),
        ("a batch", false, returns_in_batches_of::<3>),
        ("a reclaim", false, dies_and_is_reclaimed),
        ("a holder's death", true, |_, holder| holder.kill()),
    ];
    for (source, reclaim, free) in sources {
        suite.each_path(&format!("wait: all are woken by {source}"), move |kind| {
            all_are_woken(kind, reclaim, free);
        });
    }
    suite
        .anywhere()
        .each_path("wait: no wake-up is lost in a race", no_wake_up_is_lost);
    suite.each_path("wait: it does not poll", it_sleeps);
}
