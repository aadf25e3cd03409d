// SPDX-License-Identifier: GPL-2.0

//! What a user can tie up: memory, places in the table, kernel threads, and the module itself.

use std::time::{Duration, Instant};

use nix::errno::Errno;
use rtpart::{Cause, PartId, Result, Status};
use rtpart_tests::safety::{
    become_user_with, limit_locked_memory, reload_module, unload_module, Capability, Device, Mmap,
};
use rtpart_tests::{
    assert_fails, delete, force_delete, get, name, page_size, AreaKind, Child, Kind, Poller, Suite,
};
use rtpart_uapi::ioctl::REGION_AREA;

use crate::support::{as_user, assert_fails_because};

const USER: u32 = 1000;
const LIMIT: usize = 1 << 20;

pub fn add(suite: &mut Suite) {
    let in_ram = [AreaKind::Own, AreaKind::Contiguous]
        .map(Kind::paths)
        .concat();
    suite.each(
        in_ram,
        "areas and ledgers count against RLIMIT_MEMLOCK",
        memory_lock,
    );
    suite.each_path(
        "the charge is the user's, and outlives the process",
        charge_stays,
    );
    suite.case("no unprivileged users fill the table", table_share);
    suite.case("a backlog of clean-ups takes few threads", backlog);
    suite.case("rmmod is refused while anything is in use", unloading);
}

fn create(kind: Kind, length: usize, block_size: usize) -> Result<PartId> {
    kind.area(length).create(name("pool"), block_size)
}

#[track_caller]
fn assert_over_limit(outcome: Result<PartId>) {
    assert_fails_because(outcome, Status::NoMoreMemory, Cause::MemoryLock);
}

fn memory_lock(kind: Kind) {
    let most = LIMIT * 3 / 4;
    limit_locked_memory(LIMIT);
    as_user(USER, &[], || {
        assert_over_limit(create(kind, LIMIT + page_size(), page_size()));
        // With blocks of 8 bytes, the ledger is as large as the area.
        assert_over_limit(create(kind, most, 8));
        for _ in 0..3 {
            let id = create(kind, most, page_size()).expect("nothing is charged");
            assert_over_limit(create(kind, most, page_size()));
            get(id).unwrap();
            force_delete(id).unwrap();
        }
    });
    Child::run(|| {
        become_user_with(USER, &[Capability::IpcLock]);
        delete(create(kind, 2 * LIMIT, page_size()).unwrap()).unwrap();
    });
}

fn charge_stays(kind: Kind) {
    let most = || create(kind, LIMIT * 3 / 4, page_size());
    limit_locked_memory(LIMIT);
    as_user(USER, &[], || _ = most().unwrap());
    as_user(USER, &[], || {
        assert_over_limit(most());
        // A size that the machine could never give is refused by the limit, before any attempt.
        assert_over_limit(create(kind, 1 << 40, 1 << 30));
    });
    let first = rtpart_tests::ident(name("pool")).unwrap();
    as_user(USER + 1, &[], || _ = most().unwrap());
    delete(first).unwrap();
    as_user(USER, &[], || _ = most().unwrap());
}

fn small() -> Result<PartId> {
    create(Kind::paths(AreaKind::Contiguous)[0], page_size(), 64)
}

fn delete_all() {
    for id in rtpart::ext::list().unwrap() {
        force_delete(id).unwrap();
    }
}

fn table_share() {
    const TABLE: usize = 32;
    let fill_share = |places: usize| {
        (0..places).for_each(|_| _ = small().unwrap());
        assert_fails_because(small(), Status::TooManyPartitions, Cause::UserShare);
    };
    reload_module(&[&format!("max_partitions={TABLE}")]);
    let outcome = std::panic::catch_unwind(|| {
        for user in USER..USER + 3 {
            as_user(user, &[], || fill_share(TABLE / 4));
        }
        as_user(USER + 3, &[], || fill_share(TABLE / 8));
        as_user(USER + 4, &[], || fill_share(0));
        as_user(USER, &[], || {
            delete(rtpart_tests::ident(name("pool")).unwrap()).unwrap();
            fill_share(1);
        });
        Child::run(|| {
            become_user_with(USER, &[Capability::SysResource]);
            (0..TABLE / 8).for_each(|_| _ = small().unwrap());
            assert_fails(small(), Status::TooManyPartitions);
        });
    });
    Child::run(delete_all);
    reload_module(&[]);
    assert!(outcome.is_ok());
}

fn unbound_workers() -> usize {
    let processes = std::fs::read_dir("/proc").unwrap();
    processes
        .filter_map(|it| std::fs::read_to_string(it.ok()?.path().join("comm")).ok())
        .filter(|name| name.starts_with("kworker/u"))
        .count()
}

/// The poller holds the grace period up, so that all the clean-ups fall due at once.
fn backlog() {
    const SPELL: Duration = Duration::from_secs(2);
    // Eight at work, and some that the kernel keeps idle or lends to others.
    const MOST_WORKERS: usize = 20;
    // A detach and its clean-up each sweep this ledger, for long enough to be preempted.
    let id = create(Kind::paths(AreaKind::Contiguous)[0], 4 << 20, 16).unwrap();
    let device = Device::open().unwrap();
    let before = unbound_workers();
    let poller = Poller::ready().begin();
    let start = Instant::now();
    for _ in (0..1000).take_while(|_| start.elapsed() < SPELL) {
        let attachment = device.attach(id, 0).unwrap().attachment;
        device.detach(attachment).unwrap();
    }
    poller.outlasts("a detach");
    std::thread::sleep(SPELL);
    // A worker stays for five minutes after its work.
    let added = unbound_workers().saturating_sub(before);
    assert!(added <= MOST_WORKERS, "{added} workers were started");
    delete(id).unwrap();
}

/// This process keeps away from the library, which would hold the device open.
fn unloading() {
    let assert_refused = |why: &str| assert_eq!(unload_module(), Err(Errno::EWOULDBLOCK), "{why}");
    let create_one = || {
        let creator = Child::spawn(|link| link.send(small().unwrap().0));
        let id = PartId(creator.receive());
        creator.join();
        id
    };
    let device = Device::open().unwrap();
    assert_refused("the device is open");
    drop(device);

    let id = create_one();
    assert_refused("a partition exists");
    let device = Device::open().unwrap();
    let attachment = device.attach(id, 0).unwrap().attachment;
    let grant = device.grant(attachment, REGION_AREA).unwrap();
    let start = Mmap::shared(page_size()).of(grant).unwrap();
    drop(device);
    Child::run(|| delete(id).unwrap());
    assert_refused("a dead partition is mapped");
    rtpart_tests::safety::unmap(start, page_size());

    let (id, device) = (create_one(), Device::open().unwrap());
    let attachment = device.attach(id, 0).unwrap().attachment;
    let grant = device.grant(attachment, REGION_AREA).unwrap();
    drop(device);
    Child::run(|| delete(id).unwrap());
    assert_refused("a grant is open");
    drop(grant);
    reload_module(&[]);
}
