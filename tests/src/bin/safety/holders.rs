// SPDX-License-Identifier: GPL-2.0

//! What becomes of blocks when their holder dies, and that nothing else takes them away.

use std::os::unix::process::CommandExt;
use std::process::Command;
use std::time::Duration;

use nix::sys::signal::Signal;
use rtpart::{ext, Status};
use rtpart_tests::safety::{Device, Mmap};
use rtpart_tests::{
    assert_fails, delete, info, wait_until, AreaKind, Child, Kind, Suite, PATIENCE,
};
use rtpart_uapi::ioctl::REGION_AREA;

use crate::support::{all_bear, free_and_abandoned, holder_of, holdings, take_marked, OLD};

pub fn add(suite: &mut Suite) {
    suite.each_kind("RECLAIM frees a killed holder's blocks alone", reclaimed);
    suite.each_path("without RECLAIM they are abandoned", abandoned);
    suite.each_path("exit, abort and exec end a holder too", other_ends);
    suite.each_path("a later holder inherits no abandoned block", no_heir);
    suite.each_path("a death frees no block that has moved on", moved_on);
    suite.each_path("a death and a reclaim wake a waiter", wakes_waiter);
    suite.each_path("a mapping keeps no holder alive", mapping_is_no_holder);
    suite.case("a stopped holder keeps its blocks", stopped);
}

fn reclaimed(kind: Kind) {
    let pool = kind.pool_with(64, |it| it.reclaim(true));
    let victim = holder_of(&pool, 40);
    let kept = take_marked(&pool, 10, OLD);
    assert_eq!(free_and_abandoned(&pool), (14, 0));
    victim.kill();
    assert_eq!(free_and_abandoned(&pool), (54, 0));
    pool.refill(&take_marked(&pool, 54, !OLD));
    assert!(all_bear(&pool, &kept, OLD));
    pool.refill(&kept);
    pool.assert_whole();
}

fn abandoned(kind: Kind) {
    let pool = kind.pool(64);
    let victim = holder_of(&pool, 40);
    let kept = take_marked(&pool, 10, OLD);
    let me = (Some(nix::unistd::getpid()), 10);
    assert_eq!(holdings(&pool), [me, (Some(victim.pid()), 40)]);
    assert_eq!(ext::reclaim(pool.id), Ok(0), "the living keep theirs");

    victim.kill();
    assert_eq!(free_and_abandoned(&pool), (14, 40));
    assert_eq!(holdings(&pool), [me]);
    let rest = pool.drain();
    assert_eq!(rest.len(), 14);
    pool.refill(&rest);

    assert_eq!(ext::reclaim(pool.id), Ok(40));
    assert_eq!(ext::reclaim(pool.id), Ok(0));
    assert!(all_bear(&pool, &kept, OLD));
    pool.refill(&kept);
    pool.assert_whole();
}

fn other_ends(kind: Kind) {
    let pool = kind.pool_with(16, |it| it.reclaim(true));
    let ends: [fn(); 3] = [
        || (),
        || std::process::abort(),
        || panic!("{}", Command::new("sleep").arg("1000").exec()),
    ];
    for end in ends {
        let child = Child::spawn(|link| {
            pool.take(16);
            link.send(0);
            end();
        });
        child.receive();
        wait_until("the blocks are free", || info(pool.id).out == 0);
        pool.assert_whole();
    }
}

fn no_heir(kind: Kind) {
    let pool = kind.pool(16);
    let base = pool.take(1)[0];
    pool.refill(&[base]);
    for deaths in 0..4 {
        let newcomer = holder_of(&pool, 4);
        assert_eq!(holdings(&pool), [(Some(newcomer.pid()), 4)]);
        assert_eq!(info(pool.id).abandoned, deaths * 4);
        newcomer.kill();
    }
    // They are out like any others: another task may be using them, and may return them.
    assert_fails(delete(pool.id), Status::PartitionInUse);
    pool.refill(&[base]);
    assert_eq!(ext::reclaim(pool.id), Ok(15));
    pool.assert_whole();
}

fn moved_on(kind: Kind) {
    let pool = kind.pool_with(8, |it| it.reclaim(true));
    let all = pool.drain();
    pool.refill(&all);
    let first_holder = holder_of(&pool, 8);
    pool.refill(&all);
    let kept = pool.take(5);
    first_holder.kill();
    assert_eq!(free_and_abandoned(&pool), (3, 0));
    pool.refill(&kept);
    pool.assert_whole();
}

fn wakes_waiter(kind: Kind) {
    for at_once in [true, false] {
        let pool = kind.pool_with(4, |it| it.reclaim(at_once));
        let victim = holder_of(&pool, 4);
        let waiter = Child::spawn(|_| {
            ext::get_wait(pool.id, None).expect("a block");
        });
        wait_until("it waits", || info(pool.id).waiters == 1);
        victim.kill();
        if !at_once {
            assert_eq!(ext::reclaim(pool.id), Ok(4));
        }
        assert!(waiter.stirs_within(PATIENCE), "the waiter sleeps on");
        waiter.join();
    }
}

fn mapping_is_no_holder(kind: Kind) {
    let pool = kind.pool_with(8, |it| it.reclaim(true));
    let device = Device::open().unwrap();
    let attachment = device.attach(pool.id, 0).unwrap().attachment;
    let grant = device.grant(attachment, REGION_AREA).unwrap();
    Mmap::shared(pool.area.length).of(&grant).unwrap();
    device.get(attachment).unwrap();
    assert_eq!(info(pool.id).out, 1);
    drop(device);
    pool.assert_whole();
}

fn stopped() {
    /// Twice the only time-out that the module has, that of nodes.
    const STANDSTILL: Duration = Duration::from_secs(4);
    let pools = Kind::paths(AreaKind::Contiguous).map(|it| it.pool_with(8, |it| it.reclaim(true)));
    let holder = Child::spawn(|link| {
        let blocks = pools.map(|pool| take_marked(&pool, 5, OLD));
        link.send(0);
        link.receive();
        for (pool, blocks) in pools.iter().zip(blocks) {
            assert!(all_bear(pool, &blocks, OLD));
            pool.refill(&blocks);
        }
    });
    holder.receive();
    holder.signal(Signal::SIGSTOP);
    std::thread::sleep(STANDSTILL);
    for pool in &pools {
        assert_eq!(ext::reclaim(pool.id), Ok(0));
        assert_eq!(free_and_abandoned(pool), (3, 0));
        pool.refill(&take_marked(pool, 3, !OLD));
    }
    holder.signal(Signal::SIGCONT);
    holder.send(0);
    holder.join();
    pools.iter().for_each(|pool| pool.assert_whole());
}
