// SPDX-License-Identifier: GPL-2.0

//! Sleeping and polling, on both sides.

use std::os::fd::{AsFd, OwnedFd};
use std::time::{Duration, Instant};

use nix::poll::{poll, PollFd, PollFlags, PollTimeout};
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use rtpart::{ext, Reader, Status};
use rtpart_tests::{
    assert_fails, force_delete, info, ret, wait_until, Kind, Peer, Pool, Suite, PATIENCE,
};

use crate::{catch_up, pool_of, reader_of, send, tag_of, Case};

pub fn add(suite: &mut Suite) {
    let cases: [Case; 6] = [
        ("a get times out, and never early", times_out),
        ("a publish wakes each thread that has a block to get", wakes),
        ("a forced delete wakes a reader", deleted),
        ("each way of freeing a block serves a waiter", serves),
        ("a descriptor is readable while a block waits", level),
        ("no edge is lost", edges),
    ];
    for (name, case) in cases {
        suite.anywhere().each_path(name, case);
    }
}

/// Long enough for a thread to fall asleep, as a rule. Nothing fails if it has not.
const DOZE: Duration = Duration::from_millis(100);

fn events(source: &OwnedFd, timeout: Duration) -> PollFlags {
    let mut sources = [PollFd::new(source.as_fd(), PollFlags::POLLIN)];
    poll(&mut sources, PollTimeout::try_from(timeout).unwrap()).unwrap();
    sources[0].revents().unwrap()
}

fn times_out(kind: Kind) {
    let pool = pool_of(kind, 2);
    let reader = reader_of(&pool, 1);
    for timeout in [Duration::ZERO, DOZE] {
        let start = Instant::now();
        assert_fails(reader.get(Some(timeout)), Status::Timeout);
        assert!(start.elapsed() >= timeout);
    }
    send(&pool, 1);
    assert_eq!(tag_of(&reader.get(Some(Duration::ZERO)).unwrap()), 1);
}

fn wakes(kind: Kind) {
    let pool = pool_of(kind, 4);
    let (shared, single) = (reader_of(&pool, 0), reader_of(&pool, 2));
    std::thread::scope(|scope| {
        let threads = [&shared, &shared, &single]
            .map(|reader| scope.spawn(|| tag_of(&reader.get(Some(PATIENCE)).unwrap())));
        for tag in [1, 2] {
            std::thread::sleep(DOZE);
            send(&pool, tag);
        }
        let [first, second, third] = threads.map(|it| it.join().unwrap());
        assert_eq!((first + second, third), (3, 1));
    });
}

fn deleted(kind: Kind) {
    let pool = pool_of(kind, 2);
    let reader = reader_of(&pool, 1);
    let source = reader.poll_fd().unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| assert_fails(reader.get(None), Status::ObjectDeleted));
        std::thread::sleep(DOZE);
        force_delete(pool.id).unwrap();
    });
    assert!(events(&source, PATIENCE).contains(PollFlags::POLLHUP));
}

fn serves(kind: Kind) {
    type Freeing = fn(&Pool, Reader, usize) -> Option<Reader>;
    let by_return: Freeing = |_, reader, _| {
        assert_eq!(catch_up(&reader), [1]);
        Some(reader)
    };
    let by_close: Freeing = |_, _, _| None;
    let by_pushing_out: Freeing = |pool, reader, held| {
        crate::publish(pool.id, held, 2).unwrap();
        Some(reader)
    };
    let pool = pool_of(kind, 2);
    for free in [by_return, by_close, by_pushing_out] {
        let reader = reader_of(&pool, 1);
        send(&pool, 1);
        let held = pool.take(1)[0];
        let waiter = Peer::spawn(move |_| {
            let block = ext::get_wait(pool.id, Some(PATIENCE)).expect("a wake-up");
            ret(pool.id, block.addr().get()).unwrap();
        });
        wait_until("it waits", || info(pool.id).waiters == 1);
        let reader = free(&pool, reader, held);
        waiter.join();
        drop(reader);
        let _ = ret(pool.id, held);
        pool.assert_whole();
    }
}

fn level(kind: Kind) {
    let pool = pool_of(kind, 4);
    let reader = reader_of(&pool, 2);
    send(&pool, 1);
    let source = reader.poll_fd().unwrap();
    for tag in 2..5 {
        assert_eq!(events(&source, PATIENCE), PollFlags::POLLIN);
        assert_eq!(catch_up(&reader), [tag - 1]);
        assert_eq!(events(&source, Duration::ZERO), PollFlags::empty());
        Peer::run(|| _ = send(&pool, tag));
    }
    drop(reader);
    assert!(events(&source, PATIENCE).contains(PollFlags::POLLHUP));
    pool.assert_whole();
}

fn edges(kind: Kind) {
    const BLOCKS: u64 = 2000;
    let pool = pool_of(kind, 2);
    let reader = reader_of(&pool, 0);
    let (epoll, source) = (Epoll::new(EpollCreateFlags::empty()), reader.poll_fd());
    let (epoll, source) = (epoll.unwrap(), source.unwrap());
    let interest = EpollEvent::new(EpollFlags::EPOLLIN | EpollFlags::EPOLLET, 0);
    epoll.add(&source, interest).unwrap();
    let publisher = Peer::spawn(move |_| {
        for tag in 0..BLOCKS {
            let block = ext::get_wait(pool.id, Some(PATIENCE)).unwrap().addr().get();
            rtpart_tests::safety::poke(block, tag);
            crate::publish(pool.id, block, tag).unwrap();
        }
    });
    let (mut tags, patience) = (Vec::new(), PollTimeout::try_from(PATIENCE).unwrap());
    while tags.len() < BLOCKS as usize {
        let woken = epoll.wait(&mut [EpollEvent::empty()], patience);
        assert_eq!(woken, Ok(1), "an edge was lost");
        tags.extend(catch_up(&reader));
    }
    assert_eq!(tags, Vec::from_iter(0..BLOCKS));
    publisher.join();
}
