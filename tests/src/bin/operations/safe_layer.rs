// SPDX-License-Identifier: GPL-2.0

//! `Partition`, `Block` and `View`.

use std::collections::HashSet;

use rtpart::{ext, Builder, Partition, Status, View};
use rtpart_tests::{assert_fails, name, page_size, ret, Child, Kind, Peer, Suite};

fn open(kind: Kind, blocks: usize) -> Partition {
    let pool = kind.pool(blocks);
    let partition = Partition::open(name("pool")).unwrap();
    assert_eq!(partition.id(), pool.id);
    assert_eq!(partition.blocks(), blocks);
    assert_eq!(partition.block_size(), pool.block_size);
    partition
}

fn each_end_of_a_block(kind: Kind) {
    let partition = open(kind, 2);
    let out = || partition.info().unwrap().out;
    let (mut first, mut second) = (partition.get().unwrap(), partition.get().unwrap());
    assert_eq!(first.len(), partition.block_size());
    first.fill(1);
    second.fill(2);
    assert!(first.iter().all(|&byte| byte == 1));
    assert_fails(partition.get(), Status::NoMoreMemory);
    assert_fails(partition.delete(), Status::PartitionInUse);

    drop(first);
    assert_eq!(out(), 1);
    std::thread::scope(|scope| drop(scope.spawn(|| second.release().unwrap())));
    assert_eq!(out(), 0);

    let raw = partition.get().unwrap().into_raw();
    assert_eq!(out(), 1);
    ret(partition.id(), raw.as_ptr() as usize).unwrap();

    let handle = partition.get().unwrap().into_handle().unwrap();
    assert_eq!(out(), 1);
    drop(partition.adopt(handle).unwrap());
    assert_fails(partition.adopt(handle), Status::InvalidBlock);

    partition.delete().unwrap();
    assert_fails(partition.get(), Status::ObjectDeleted);
    assert_fails(Partition::open(name("pool")), Status::NameNotFound);
}

fn a_forked_copy_returns_nothing(kind: Kind) {
    let partition = open(kind, 2);
    let mut block = partition.get().ok();
    Child::run(|| {
        drop(block.take());
        drop(partition.get().unwrap());
    });
    assert_eq!(partition.info().unwrap().out, 1);
    block.unwrap().release().unwrap();
}

fn a_block_outlives_a_forced_delete(kind: Kind) {
    let partition = open(kind, 2);
    let (id, mut block) = (partition.id(), partition.get().unwrap());
    Peer::run(|| rtpart_tests::force_delete(id).unwrap());
    assert_fails(partition.get(), Status::ObjectDeleted);
    block.fill(3);
    assert_fails(block.release(), Status::ObjectDeleted);
}

fn view(kind: Kind) {
    let partition = open(kind, 4);
    let size = partition.block_size();
    let view = View::open(partition.id()).unwrap();
    assert_eq!((view.blocks(), view.block_size()), (4, size));
    let mut blocks = [(); 4].map(|()| partition.get().unwrap());
    blocks[3][size - 4..].copy_from_slice(b"tail");

    let mut bytes = [0; 4];
    view.read(3, size - 4, &mut bytes).unwrap();
    assert_eq!(&bytes, b"tail");
    assert_fails(view.read(4, 0, &mut bytes), Status::InvalidBlock);
    for offset in [size - 3, usize::MAX] {
        assert_fails(view.read(3, offset, &mut bytes), Status::InvalidParameter);
    }
    drop(blocks);
    partition.delete().unwrap();
}

fn own_memory_by_reference(kind: Kind) {
    let words = Box::leak(Box::new([0u64; 8]));
    // SAFETY: Any bytes are valid words, and the reverse.
    let (_, memory, _) = unsafe { words.align_to_mut::<u8>() };
    let start = memory.as_ptr();
    let builder = Builder::new(name("own")).memory(memory).block_size(32);
    let partition = builder.direct(kind.direct).create().unwrap();
    assert_eq!(partition.get().unwrap().as_ptr(), start);
}

fn open_or_create_has_no_race(kind: Kind) {
    const ROUNDS: usize = 20;
    let open_or_create = move |block_size| {
        let builder = kind.area(page_size()).builder(name("raced"), block_size);
        builder.open_or_create()
    };
    let before = ext::list().unwrap().len();
    let racer = move |link: &rtpart_tests::Link| {
        for _ in 0..ROUNDS {
            link.receive();
            link.send(open_or_create(64).unwrap().id().0);
        }
    };
    let racers = [(); 4].map(|()| Peer::spawn(racer));
    for _ in 0..ROUNDS {
        racers.iter().for_each(|racer| racer.send(0));
        let ids: HashSet<_> = racers.iter().map(|racer| racer.receive()).collect();
        assert_eq!((ids.len(), ext::list().unwrap().len()), (1, before + 1));
        assert_fails(open_or_create(128), Status::InvalidBlockSize);
        open_or_create(64).unwrap().delete().unwrap();
    }
    racers.into_iter().for_each(Peer::join);
}

pub fn add(suite: &mut Suite) {
    suite
        .anywhere()
        .each_kind("Block: each way to its end", each_end_of_a_block);
    suite.each_kind("Block: a forked copy", a_forked_copy_returns_nothing);
    suite
        .anywhere()
        .each_kind("Block: a forced delete", a_block_outlives_a_forced_delete);
    suite
        .anywhere()
        .each_kind("View: reads, within bounds", view);
    suite
        .anywhere()
        .each_path("Builder: a slice as the area", own_memory_by_reference);
    suite
        .anywhere()
        .each_path("Builder: racing open_or_create", open_or_create_has_no_race);
}
