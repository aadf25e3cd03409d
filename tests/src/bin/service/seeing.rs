// SPDX-License-Identifier: GPL-2.0

//! Who has each block, and who has the partition attached.

use std::time::Duration;

use rtpart::{ext, PartId, Partition, Reader, Status, View};
use rtpart_tests::{assert_fails, become_user, descriptor_of, get, info, page_size, wait_until};
use rtpart_tests::{Child, Heap, Kind, Peer, Suite};

fn pid_of(child: &Child) -> Option<u32> {
    Some(child.pid().as_raw() as u32)
}

fn holders_by_block(id: PartId) -> Vec<(u32, Option<Option<u32>>)> {
    let all = ext::blocks(id).unwrap();
    all.iter()
        .map(|it| (it.index, it.holder.map(|it| it.pid)))
        .collect()
}

fn each_block_has_its_holder(kind: Kind) {
    let pool = kind.pool(64);
    assert_eq!(ext::blocks(pool.id), Ok(vec![]));
    let hold = || {
        let child = Child::spawn(|link| {
            pool.take(1);
            link.linger()
        });
        child.receive();
        child
    };
    let (dead, living) = (hold(), hold());
    let own = pool.take(1);
    dead.kill();
    let me = Some(std::process::id());
    assert_eq!(
        holders_by_block(pool.id),
        [(0, None), (1, Some(pid_of(&living))), (2, Some(me))]
    );

    let generations =
        || Vec::from_iter(ext::blocks(pool.id).unwrap().iter().map(|it| it.generation));
    let before = generations();
    pool.refill(&own);
    assert_eq!(pool.take(1), own);
    let moved: Vec<_> = generations()
        .iter()
        .zip(before)
        .map(|(now, then)| *now != then)
        .collect();
    assert_eq!(moved, [false, false, true]);
    Child::run(|| {
        become_user(1000, 1000, &[]);
        assert_fails(ext::blocks(pool.id), Status::AccessDenied);
        assert_fails(ext::attached(pool.id), Status::AccessDenied);
    });
}

fn many_blocks(kind: Kind) {
    let pool = kind.pool(8192);
    let all = pool.drain();
    pool.refill(&all[3000..3100]);
    let listed = ext::blocks(pool.id).unwrap().into_iter().map(|it| it.index);
    assert!(listed.eq((0..3000).chain(3100..8192)));
}

fn readers_and_stashes(kind: Kind) {
    let pool = kind.pool_with(8, |it| it.readers(2));
    let partition = Partition::from_id(pool.id).unwrap();
    let viewer = Child::spawn(|link| {
        let reader = Reader::from_id(pool.id, 2).unwrap();
        link.send(0);
        let _frame = reader.get(None).unwrap();
        link.linger()
    });
    viewer.receive();
    let _own = partition.reader(2).unwrap();
    partition.get().unwrap().publish(0).unwrap();
    viewer.receive();
    let _stash = partition.stash(1).unwrap();
    let found = ext::blocks(pool.id).unwrap().into_iter().map(|it| {
        let holder = it.holder.unwrap();
        (it.index, holder.pid, holder.readers, it.waiting, it.stashed)
    });
    let me = Some(std::process::id());
    let wanted = [
        (0, pid_of(&viewer), true, false, false),
        (0, me, true, true, false),
        (1, me, false, false, true),
    ];
    assert_eq!(Vec::from_iter(found), wanted);
}

fn makers_of_dma_bufs(kind: Kind) {
    let pool = kind.pool_of(8, page_size(), |it| it.heap("service-test"));
    let viewer = Child::spawn(|link| {
        let heap = Heap::open("service-test").unwrap();
        let buffers = [(); 2].map(|()| heap.allocate(page_size()).unwrap());
        link.send(std::os::fd::AsRawFd::as_raw_fd(&buffers[0]) as u64);
        link.linger()
    });
    let (passed_on, maker) = (
        descriptor_of(viewer.pid(), viewer.receive()),
        pid_of(&viewer),
    );
    let own = Partition::from_id(pool.id)
        .unwrap()
        .get()
        .unwrap()
        .into_dmabuf()
        .unwrap();
    let makers = || {
        let all = ext::blocks(pool.id)
            .unwrap()
            .into_iter()
            .filter_map(|it| it.holder);
        Vec::from_iter(all.map(|it| (it.dmabuf, it.pid, it.heap, it.ended)))
    };
    let me = Some(std::process::id());
    let from_heap = (true, maker, true, false);
    assert_eq!(makers(), [from_heap, from_heap, (true, me, false, false)]);
    let shown = std::process::Command::new("rtpart")
        .args(["top", "--count", "1"])
        .output();
    let shown = String::from_utf8(shown.unwrap().stdout).unwrap();
    let wanted = format!("2 held by a heap buffer made by service[{}]", viewer.pid());
    assert!(
        shown.contains(&wanted) && shown.contains("1 held by a dma-buf made by"),
        "{shown}"
    );
    assert_eq!(
        holders_by_block(pool.id),
        [(0, Some(maker)), (1, Some(maker)), (2, Some(me))]
    );
    viewer.kill();
    drop(own);
    wait_until("one is left", || makers() == [(true, maker, true, true)]);
    drop(passed_on);
    wait_until("none is left", || makers().is_empty());
}

fn who_is_attached(kind: Kind) {
    let pool = kind.pool(64);
    let attached = || {
        Vec::from_iter(
            ext::attached(pool.id)
                .unwrap()
                .iter()
                .map(|it| (it.pid, it.read_only)),
        )
    };
    let start = |writes: bool| {
        let child = Child::spawn(|link| {
            let _view = View::open(pool.id).unwrap();
            let _partition = writes.then(|| Partition::from_id(pool.id).unwrap());
            link.linger()
        });
        child.receive();
        child
    };
    ext::prepare(pool.id).unwrap();
    assert_eq!(attached(), []);
    let (writer, viewer) = (start(true), start(false));
    assert_eq!(
        attached(),
        [(pid_of(&writer), false), (pid_of(&viewer), true)]
    );
    writer.kill();
    assert_eq!(attached(), [(pid_of(&viewer), true)]);
}

fn waits_that_slept(kind: Kind) {
    let (pool, long) = (kind.pool(1), Some(rtpart_tests::PATIENCE));
    let block = ext::get_wait(pool.id, long).unwrap().as_ptr() as usize;
    assert_fails(get(pool.id), Status::NoMoreMemory);
    assert_fails(
        ext::get_wait(pool.id, Some(Duration::ZERO)),
        Status::Timeout,
    );
    assert_eq!(info(pool.id).slept_waits, 0);
    let waiter = Peer::spawn(move |_| _ = ext::get_wait(pool.id, long).unwrap());
    wait_until("it sleeps", || info(pool.id).slept_waits == 1);
    pool.refill(&[block]);
    waiter.join();
    assert_eq!(info(pool.id).slept_waits, 1);
}

pub fn add(suite: &mut Suite) {
    suite.each_path(
        "blocks: each has its holder and generation",
        each_block_has_its_holder,
    );
    suite.each_path("blocks: more than one call lists", many_blocks);
    suite.each_path("blocks: readers and stashes", readers_and_stashes);
    suite.each_path("holders: the makers of dma-bufs", makers_of_dma_bufs);
    suite.each_path("attached: other living processes", who_is_attached);
    suite
        .anywhere()
        .each_path("info: counts waits that slept", waits_that_slept);
}
