// SPDX-License-Identifier: GPL-2.0

//! Get and return: their statuses, and where blocks lie.

use rtpart::{ext, foreign, PartId, Status};
use rtpart_tests::safety::{fill, is_filled};
use rtpart_tests::{
    assert_fails, assert_whole, delete, drain, get, ident, info, name, page_size, ret, AreaKind,
    Kind, Peer, Suite,
};
use rtpart_uapi::ioctl;

use crate::device::{bad_ids, Device};

fn ascending(kind: Kind) {
    let length = 3 * page_size();
    for block_size in [8, 24, 1000, page_size(), page_size() + 8, length] {
        let area = kind.area(length);
        let id = area.create(name("pool"), block_size).unwrap();
        let blocks = drain(id);
        let start = match kind.area {
            AreaKind::Own => area.address,
            _ => blocks[0],
        };
        let wanted = (0..length / block_size).map(|index| start + index * block_size);
        assert!(blocks.iter().copied().eq(wanted), "size {block_size}");
        assert_eq!(start % page_size(), 0);
    }
}

fn nothing_inside_the_area(kind: Kind) {
    let pool = kind.pool(64);
    let blocks = pool.drain();
    for &block in &blocks {
        fill(block, pool.block_size, !block as u64);
    }
    pool.refill(&blocks);
    pool.assert_whole();
    for block in pool.drain() {
        assert!(is_filled(block, pool.block_size, !block as u64));
    }
}

fn the_one_free_block_is_found(kind: Kind) {
    let pool = kind.pool(1024);
    let blocks = pool.drain();
    for index in [0, 7, 8, 511, 512, 1023] {
        ret(pool.id, blocks[index]).unwrap();
        assert_eq!(get(pool.id), Ok(blocks[index]));
        std::thread::scope(|scope| {
            scope.spawn(|| ret(pool.id, blocks[index]).unwrap());
        });
        assert_eq!(get(pool.id), Ok(blocks[index]));
        assert_fails(get(pool.id), Status::NoMoreMemory);
    }
}

fn shared_with_another_process(kind: Kind) {
    let pool = kind.pool(16);
    let size = pool.block_size;
    let other = Peer::spawn(move |link| {
        let id = ident(name("pool")).unwrap();
        let first = get(id).unwrap();
        fill(first, size, 0xc0ffee);
        link.send(0);
        link.receive();
        assert!(is_filled(first + size, size, 0xbeef));
        ret(id, first + size).unwrap();
    });
    other.receive();
    let second = get(pool.id).unwrap();
    assert!(is_filled(second - size, size, 0xc0ffee));
    fill(second, size, 0xbeef);
    ret(pool.id, second - size).unwrap();
    other.send(0);
    other.join();
    assert_fails(ret(pool.id, second), Status::InvalidBlock);
    pool.assert_whole();
}

fn invalid_blocks(kind: Kind) {
    const SIZE: usize = 1000;
    let id = kind.area(page_size()).create(name("pool"), SIZE).unwrap();
    let foreign = get(kind.pool(8).id).unwrap();
    let (held, returned) = (get(id).unwrap(), get(id).unwrap());
    ret(id, returned).unwrap();
    for (what, address) in [
        ("never taken", held + 2 * SIZE),
        ("already returned", returned),
        ("one byte in", held + 1),
        ("one word in", held + 8),
        ("before the area", held - SIZE),
        ("the partial block", held + page_size() / SIZE * SIZE),
        ("the area's end", held + page_size()),
        ("2^32 blocks on", held + (SIZE << 32)),
        ("another partition's", foreign),
        ("on the stack", &raw const id as usize),
        ("the last address", usize::MAX),
    ] {
        let outcome = ret(id, address).map_err(|it| it.status());
        assert_eq!(outcome, Err(Status::InvalidBlock), "{what}");
        assert_eq!(info(id).out, 1, "{what}");
    }
    assert_fails(ret(id, 0), Status::InvalidParameter);
    ret(id, held).unwrap();
    assert_whole(id);
}

fn checks_in_order(kind: Kind) {
    let block = get(kind.pool(8).id).unwrap();
    let unmapped = page_size();
    for (id, status) in bad_ids(kind) {
        assert_fails(get(id), status);
        assert_fails(ret(id, block), status);
        assert_fails(ret(id, 1), status);
        assert_fails(ret(id, 0), Status::InvalidParameter);
        assert_fails(foreign::get(id, unmapped), Status::InvalidParameter);
    }
    let Some(device) = Device::if_there() else {
        return;
    };
    assert_fails(device.call_at::<ioctl::Get>(0), Status::InvalidParameter);
    assert_fails(device.call_at::<ioctl::Ret>(0), Status::InvalidParameter);
}

fn deleted_by_another_process(kind: Kind) {
    let check = |first_call: fn(PartId, usize) -> rtpart::Result<()>| {
        let pool = kind.pool(8);
        let block = get(pool.id).unwrap();
        ret(pool.id, block).unwrap();
        Peer::run(|| delete(pool.id).unwrap());
        assert_fails(first_call(pool.id, block), Status::ObjectDeleted);
    };
    check(|id, _| get(id).map(drop));
    check(ret);
    check(|id, block| ret(id, block + 1));
}

fn physical_addresses(kind: Kind) {
    let pool = kind.pool(16);
    let blocks = pool.drain();
    let physical = |block| ext::phys_addr(pool.id, block as *const u8);
    let start = match kind.area {
        AreaKind::Own | AreaKind::Scattered => physical(blocks[0]).unwrap(),
        _ => info(pool.id).phys_addr.unwrap(),
    };
    assert!(start != 0 && start % page_size() as u64 == 0);
    for &block in &blocks {
        assert_eq!(physical(block), Ok(start + (block - blocks[0]) as u64));
    }
    assert_fails(physical(blocks[0] + 8), Status::InvalidBlock);
}

pub fn add(suite: &mut Suite) {
    suite
        .anywhere()
        .each_kind("get: ascending, with no overhead", ascending);
    suite
        .anywhere()
        .each_kind("get: finds the one free block", the_one_free_block_is_found);
    suite
        .anywhere()
        .each_kind("return: each invalid block", invalid_blocks);
    suite
        .anywhere()
        .each_kind("blocks: bad arguments, in order", checks_in_order);
    suite
        .anywhere()
        .each_kind("blocks: contents are left alone", nothing_inside_the_area);
    suite.anywhere().each_kind(
        "blocks: two processes share them",
        shared_with_another_process,
    );
    suite.anywhere().each_kind(
        "blocks: deleted by another process",
        deleted_by_another_process,
    );
    suite.each_kind("blocks: physical addresses", physical_addresses);
}
