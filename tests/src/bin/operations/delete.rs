// SPDX-License-Identifier: GPL-2.0

//! Delete's statuses, and their order.

use std::collections::HashSet;

use rtpart::{ext, Options, PartId, Result, Status};
use rtpart_tests::{
    assert_fails, assert_whole, delete, force_delete, get, ident, info, name, ret, Kind, Peer,
    Suite,
};
use rtpart_uapi::ioctl;

use crate::device::{bad_ids, Device};

fn delete_with(id: PartId, bits: u32) -> Result<()> {
    // SAFETY: These tests make no `Block`.
    unsafe { rtpart::partition_delete(id, Options::from_bits_retain(bits)) }
}

fn removes_it(kind: Kind) {
    let pool = kind.pool(16);
    pool.assert_whole();
    delete(pool.id).unwrap();
    assert_fails(ident(name("pool")), Status::NameNotFound);
    assert_fails(ext::info(pool.id), Status::ObjectDeleted);
    assert!(!ext::list().unwrap().contains(&pool.id));

    let mut ids = HashSet::from([pool.id]);
    for _ in 0..4 {
        let id = pool.area.create(name("pool"), pool.block_size).unwrap();
        assert!(ids.insert(id), "an id came twice");
        assert_whole(id);
        delete(id).unwrap();
    }
    for id in ids {
        assert_fails(delete(id), Status::ObjectDeleted);
    }
}

fn refuses_while_in_use(kind: Kind) {
    let pool = kind.pool(128);
    let mut blocks = pool.drain();
    assert_fails(delete(pool.id), Status::PartitionInUse);
    let last = blocks.pop().unwrap();
    pool.refill(&blocks);
    assert_fails(delete(pool.id), Status::PartitionInUse);
    Peer::run(|| assert_fails(delete(pool.id), Status::PartitionInUse));
    ret(pool.id, last).unwrap();
    pool.assert_whole();

    let holder = Peer::spawn(move |link| {
        let block = get(pool.id).unwrap();
        link.send(0);
        link.receive();
        ret(pool.id, block).unwrap();
    });
    holder.receive();
    assert_fails(delete(pool.id), Status::PartitionInUse);
    holder.send(0);
    holder.join();
    delete(pool.id).unwrap();
}

fn forced(kind: Kind) {
    let pool = kind.pool(16);
    let blocks = pool.take(3);
    force_delete(pool.id).unwrap();
    assert_fails(ret(pool.id, blocks[0]), Status::ObjectDeleted);
    assert_fails(get(pool.id), Status::ObjectDeleted);
    assert_whole(pool.area.create(name("pool"), pool.block_size).unwrap());
}

fn checks_in_order(kind: Kind) {
    let busy = kind.pool(8);
    busy.take(1);
    let mut ids = bad_ids(kind);
    for &(id, status) in &ids {
        assert_fails(delete(id), status);
        assert_fails(force_delete(id), status);
    }

    ids.push((busy.id, Status::PartitionInUse));
    let force = Options::FORCED_DELETE.bits();
    let known = force | Options::UNUSED_DELETE.bits();
    let device = Device::if_there();
    for (id, _) in ids {
        for bit in (0..32).map(|it| 1 << it).filter(|&bit| bit & known == 0) {
            assert_fails(delete_with(id, bit), Status::InvalidOptions);
            assert_fails(delete_with(id, bit | force), Status::InvalidOptions);
        }
        let mut padded = ioctl::Delete {
            id: id.0,
            options: 1 << 31,
            reserved: 1,
        };
        if let Some(device) = &device {
            assert_fails(device.call(&mut padded), Status::InvalidParameter);
            assert_fails(device.call_at::<ioctl::Delete>(0), Status::InvalidParameter);
        }
    }
    assert_eq!(info(busy.id).out, 1);
}

pub fn add(suite: &mut Suite) {
    suite
        .anywhere()
        .each_kind("delete: frees name and area, never the id", removes_it);
    suite
        .anywhere()
        .each_kind("delete: refused while a block is out", refuses_while_in_use);
    suite.anywhere().each_kind("delete: forced", forced);
    suite
        .anywhere()
        .each_kind("delete: bad arguments, in order", checks_in_order);
}
