// SPDX-License-Identifier: GPL-2.0

//! A partition's descriptor in `poll`, `epoll` and io_uring.

use std::os::fd::{AsFd, AsRawFd};
use std::path::Path;
use std::sync::mpsc;
use std::time::Duration;

use io_uring::{opcode::PollAdd, types::Fd, IoUring};
use nix::poll::{poll, PollFd, PollFlags, PollTimeout};
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use rtpart::{ext, Status};
use rtpart_tests::safety::module_mappings;
use rtpart_tests::{
    assert_fails, become_user, force_delete, get, has_module, info, repeats, ret, system_calls,
    wait_until, Child, Edges, Kind, Suite, PATIENCE,
};

pub fn add(suite: &mut Suite) {
    suite.anywhere().each_kind(
        "poll: readable while a block is free, and then gone",
        levels,
    );
    suite
        .anywhere()
        .each_path("poll: an edge follows each get that found nothing", edges);
    suite.each_path(
        "poll: a death and a delete each give an edge",
        death_and_delete,
    );
    suite.each_path(
        "poll: pollers in two processes, behind a waiter",
        beside_a_waiter,
    );
    suite
        .anywhere()
        .each_path("poll: a close takes it out of an epoll set", closed);
    suite.each_path("poll: io_uring", io_uring);
    suite.each_path(
        "poll: a return enters the kernel only for a poller who waits",
        system_calls_of_returns,
    );
    suite.each_path(
        "poll: it takes write permission and a living partition",
        refusals,
    );
    suite
        .anywhere()
        .each_path("poll: a stream of blocks loses no wake-up", stream);
}

fn readiness(source: impl AsFd) -> PollFlags {
    let mut sources = [PollFd::new(source.as_fd(), PollFlags::POLLIN)];
    poll(&mut sources, PollTimeout::ZERO).unwrap();
    sources[0].revents().unwrap()
}

fn levels(kind: Kind) {
    let pool = kind.pool(2);
    let source = ext::poll_fd(pool.id).unwrap();
    for _ in 0..2 {
        assert_eq!(readiness(&source), PollFlags::POLLIN);
        assert_eq!(info(pool.id).out, 0);
        // The process backend learns that none is free from a get that finds none.
        let blocks = if has_module() {
            pool.take(2)
        } else {
            pool.drain()
        };
        assert_eq!(readiness(&source), PollFlags::empty());
        pool.refill(&blocks[..1]);
        assert_eq!(readiness(&source), PollFlags::POLLIN);
        pool.refill(&blocks[1..]);
    }
    force_delete(pool.id).unwrap();
    let mut gone = PollFlags::POLLHUP;
    gone.set(PollFlags::POLLIN, !has_module());
    assert_eq!(readiness(&source), gone);
    assert_eq!(module_mappings(), 0);
}

fn edges(kind: Kind) {
    let pool = kind.pool(2);
    let edges = Edges::of(pool.id).unwrap();
    for _ in 0..3 {
        assert_eq!(edges.next(PATIENCE), EpollFlags::EPOLLIN);
        let blocks = pool.drain();
        assert_eq!(edges.next(Duration::ZERO), EpollFlags::empty());
        pool.refill(&blocks);
    }
}

fn closed(kind: Kind) {
    let pool = kind.pool(1);
    let epoll = Epoll::new(EpollCreateFlags::empty()).unwrap();
    for _ in 0..2 {
        let source = ext::poll_fd(pool.id).unwrap();
        epoll
            .add(&source, EpollEvent::new(EpollFlags::EPOLLIN, 0))
            .unwrap();
        let ready = || epoll.wait(&mut [EpollEvent::empty()], PollTimeout::ZERO);
        assert_eq!(ready(), Ok(1));
        drop(source);
        assert_eq!(ready(), Ok(0));
    }
}

fn death_and_delete(kind: Kind) {
    let pool = kind.pool_with(1, |it| it.reclaim(true));
    let holder = Child::spawn(|link| {
        pool.take(1);
        link.linger();
    });
    holder.receive();
    let edges = Edges::of(pool.id).unwrap();
    holder.kill();
    assert_eq!(edges.next(PATIENCE), EpollFlags::EPOLLIN);
    pool.drain();
    Child::run(|| force_delete(pool.id).unwrap());
    assert_eq!(edges.next(PATIENCE), EpollFlags::EPOLLHUP);
}

fn beside_a_waiter(kind: Kind) {
    let pool = kind.pool(1);
    let block = get(pool.id).unwrap();
    let poller = || {
        let child = Child::spawn(|link| {
            let mut edges = Edges::of(pool.id).unwrap();
            link.send(0);
            ret(pool.id, edges.get().unwrap()).unwrap();
        });
        child.receive();
        child
    };
    let pollers = [poller(), poller()];
    let waiter = Child::spawn(|link| {
        let block = ext::get_wait(pool.id, None).unwrap().addr().get();
        link.send(0);
        link.receive();
        ret(pool.id, block).unwrap();
    });
    wait_until("it waits", || info(pool.id).waiters == 1);
    ret(pool.id, block).unwrap();
    waiter.receive();
    waiter.send(0);
    pollers.into_iter().chain([waiter]).for_each(Child::join);
    pool.assert_whole();
}

fn io_uring(kind: Kind) {
    let pool = kind.pool(1);
    let mut block = get(pool.id).unwrap();
    let source = ext::poll_fd(pool.id).unwrap();
    let mut ring = IoUring::new(4).unwrap();
    let request = PollAdd::new(Fd(source.as_raw_fd()), libc::POLLIN as u32).multi(true);
    // SAFETY: The request names no memory.
    unsafe { ring.submission().push(&request.build()) }.unwrap();
    ring.submit().unwrap();
    let mut events_after = |action: &dyn Fn()| {
        assert!(ring.completion().is_empty());
        action();
        ring.submit_and_wait(1).unwrap();
        let last = ring.completion().last().unwrap();
        PollFlags::from_bits_truncate(last.result() as i16)
    };
    for _ in 0..3 {
        assert_eq!(
            events_after(&|| ret(pool.id, block).unwrap()),
            PollFlags::POLLIN
        );
        block = pool.drain()[0];
    }
    assert_eq!(
        events_after(&|| force_delete(pool.id).unwrap()),
        PollFlags::POLLHUP
    );
}

fn system_calls_of_returns(kind: Kind) {
    let pool = kind.pool(2);
    let calls = |prepare: &dyn Fn() -> Vec<usize>| system_calls(prepare, |it| pool.refill(it));
    let (alone, for_notice) = if kind.direct { (0, 1) } else { (2, 2) };
    let edges = Edges::of(pool.id).unwrap();
    assert_eq!(calls(&|| pool.take(2)), alone, "the poller has not run dry");
    assert_eq!(calls(&|| pool.drain()), for_notice);
    assert_eq!(calls(&|| pool.take(2)), alone, "it has had its notice");
    drop(edges);
    assert_eq!(calls(&|| pool.drain()), alone, "it has gone");
}

fn refusals(kind: Kind) {
    let pool = kind.pool_with(1, |it| it.mode(0o644));
    Child::run(|| {
        become_user(1000, 1000, &[]);
        assert_fails(ext::poll_fd(pool.id), Status::AccessDenied);
    });
    ext::prepare(pool.id).unwrap();
    Child::run(|| force_delete(pool.id).unwrap());
    assert_fails(ext::poll_fd(pool.id), Status::ObjectDeleted);
}

fn stream(kind: Kind) {
    let is_debug_kernel = has_module() && Path::new("/sys/kernel/debug/kmemleak").exists();
    let count = if is_debug_kernel {
        2_000
    } else {
        repeats(20_000, 100_000)
    };
    let pool = kind.pool(4);
    let mut edges = Edges::of(pool.id).unwrap();
    let (sender, receiver) = mpsc::channel();
    let consumer = std::thread::spawn(move || {
        receiver
            .into_iter()
            .for_each(|it| ret(pool.id, it).unwrap())
    });
    (0..count).for_each(|_| sender.send(edges.get().unwrap()).unwrap());
    drop(sender);
    consumer.join().unwrap();
    println!("# {count} blocks, and {} gets found none", edges.sleeps);
    assert!(edges.sleeps > 0);
    pool.assert_whole();
}
