// SPDX-License-Identifier: GPL-2.0

//! Device mappings, and blocks that are abandoned for a device's sake.

use rtpart::{ext, Cause, Loan, PartId, Partition, Status, SyncFor};
use rtpart_tests::safety::{become_user_with, memory_call, Capability};
use rtpart_tests::{
    anonymous, assert_fails, assert_fails_because, delete, force_delete, get, info, name,
    page_size, system_calls, Area, AreaKind, Child, Kind, Pool, Suite,
};

use crate::{frames, loans};

pub fn add(suite: &mut Suite) {
    let contiguous = || {
        [AreaKind::Contiguous, AreaKind::Reserved]
            .into_iter()
            .flat_map(Kind::paths)
    };
    suite.each(
        contiguous(),
        "mapping: it lasts until it is unmapped",
        lasts,
    );
    suite.each_path(
        "mapping: a coherent device's sync is no system call",
        sync_is_free,
    );
    suite.each_path(
        "mapping: a dead user's blocks are abandoned",
        death_abandons,
    );
    suite.each_path(
        "mapping: one who dies with no block leaves nothing",
        clean_death,
    );
    suite.each(
        Kind::paths(AreaKind::Reserved),
        "mapping: it outlives a forced delete",
        outlives_delete,
    );
    suite.case("mapping: each refusal has its cause", refusals);
    suite.each_path("mapping: the safe layer keeps to a lent block", safe_layer);
    suite.each_path("abandon on exit overrules RECLAIM", abandon_on_exit);
}

/// A device whose driver leaves its DMA to the kernel. To be mapped for does it no harm.
fn device() -> String {
    let has_driver = |path: &std::path::PathBuf| {
        std::fs::read_link(path.join("driver")).is_ok_and(|it| !it.ends_with("pcieport"))
    };
    let mut all = std::fs::read_dir("/sys/bus/pci/devices")
        .unwrap()
        .map(|it| it.unwrap().path());
    let found = all.find(has_driver).expect("a PCI device with a driver");
    format!("pci/{}", found.file_name().unwrap().to_string_lossy())
}

fn mapping(users: u32, abandoned: bool) -> [Loan; 1] {
    [Loan::Mapping {
        device: device().into(),
        users,
        abandoned,
    }]
}

fn sync(id: PartId, offset: usize, length: usize) -> rtpart::Result<()> {
    // SAFETY: No `Block` is made.
    unsafe { ext::sync(id, offset as u64, length as u64, SyncFor::Cpu) }
}

/// A process that has mapped the pool and taken so many blocks, and the address that it was told.
fn user_of(pool: Pool, blocks: usize) -> (Child, u64) {
    let user = Child::spawn(|link| {
        pool.take(blocks);
        link.send(ext::map_device(pool.id, device()).unwrap());
        link.linger();
    });
    let address = user.receive();
    user.receive();
    (user, address)
}

fn lasts(kind: Kind) {
    let (id, device) = (frames(kind).id, device());
    let address = ext::map_device(id, &device).unwrap();
    assert_eq!(ext::map_device(id, &device["pci/".len()..]), Ok(address));
    assert_eq!(loans(id), mapping(1, false));
    assert_fails_because(delete(id), Status::PartitionInUse, Cause::Lent);
    ext::unmap_device(id, &device).unwrap();
    assert_fails_because(
        ext::unmap_device(id, &device),
        Status::InvalidParameter,
        Cause::NotMapped,
    );
    delete(id).unwrap();
}

fn sync_is_free(kind: Kind) {
    let pool = frames(kind);
    let map = || ext::map_device(pool.id, device()).unwrap();
    assert_eq!(
        system_calls(map, |_| sync(pool.id, 64, pool.block_size).unwrap()),
        0
    );
    assert_fails_because(
        sync(pool.id, 0, 8),
        Status::InvalidParameter,
        Cause::NotMapped,
    );
    map();
    sync(pool.id, 0, pool.area.length).unwrap();
    assert_fails(sync(pool.id, 1, pool.area.length), Status::InvalidParameter);
    assert_fails(sync(pool.id, usize::MAX, 2), Status::InvalidParameter);
}

fn death_abandons(kind: Kind) {
    let pool = frames(kind);
    let (user, address) = user_of(pool, 3);
    user.kill();
    assert_eq!(
        (info(pool.id).abandoned, loans(pool.id)),
        (3, mapping(0, true).into())
    );

    assert_eq!(ext::map_device(pool.id, device()), Ok(address));
    ext::unmap_device(pool.id, device()).unwrap();
    assert_eq!(loans(pool.id), mapping(0, true));
    assert_eq!(ext::reclaim(pool.id), Ok(3));
    pool.assert_whole();
    delete(pool.id).unwrap();
}

fn clean_death(kind: Kind) {
    let pool = frames(kind);
    let [(first, _), (second, _)] = [0, 0].map(|blocks| user_of(pool, blocks));
    assert_eq!(loans(pool.id), mapping(2, false));
    first.kill();
    assert_eq!(loans(pool.id), mapping(1, false));
    second.kill();
    Child::run(|| {
        pool.take(2);
        ext::map_device(pool.id, device()).unwrap();
        ext::unmap_device(pool.id, device()).unwrap();
    });
    pool.assert_whole();
    delete(pool.id).unwrap();
}

fn outlives_delete(kind: Kind) {
    let pool = frames(kind);
    let (idle, _) = user_of(pool, 0);
    get(pool.id).unwrap();
    ext::map_device(pool.id, device()).unwrap();
    force_delete(pool.id).unwrap();
    let again = || pool.area.create(name("later"), pool.block_size);
    assert_fails(sync(pool.id, 0, 8), Status::ObjectDeleted);
    ext::unmap_device(pool.id, device()).unwrap();
    assert_fails_because(again(), Status::PartitionOverlap, Cause::AreaLent);
    idle.kill();
    delete(again().unwrap()).unwrap();
}

/// Two pages whose frames do not follow each other, whichever frames the kernel hands out.
fn scattered() -> Area {
    let (page, start) = (page_size(), anonymous(3 * page_size()));
    let pair_at = |address| Area {
        address,
        length: 2 * page,
        options: Kind::paths(AreaKind::Own)[0].path(),
    };
    let id = pair_at(start).create(name("trial"), 2 * page).unwrap();
    let in_order = ext::phys_addr(id, get(id).unwrap() as *const u8).is_ok();
    force_delete(id).unwrap();
    if !in_order {
        return pair_at(start);
    }
    let flags = (libc::MREMAP_MAYMOVE | libc::MREMAP_FIXED) as usize;
    let first_behind_second = [start, page, page, flags, start + 2 * page];
    memory_call(libc::SYS_mremap, &first_behind_second).unwrap();
    pair_at(start + page)
}

fn refusals() {
    let [ram, bar] =
        [AreaKind::Contiguous, AreaKind::Bar].map(|area| frames(Kind::paths(area)[0]).id);
    let long = "x".repeat(64);
    for unknown in [
        "",
        "pci/",
        "0000:77:00.0",
        "usb/1-1",
        "platform/none",
        "pci/a\0b",
        &long,
    ] {
        assert_fails_because(
            ext::map_device(ram, unknown),
            Status::NoDevice,
            Cause::UnknownDevice,
        );
    }
    let driverless = std::env::var("RTPART_TEST_BAR").unwrap();
    assert_fails_because(
        ext::map_device(ram, driverless),
        Status::NoDevice,
        Cause::NoDriver,
    );
    assert_fails_because(
        ext::map_device(bar, device()),
        Status::InvalidAddress,
        Cause::NotLendable,
    );
    let own = scattered().create(name("own"), 64).unwrap();
    assert_fails_because(
        ext::map_device(own, device()),
        Status::InvalidAddress,
        Cause::Scattered,
    );
    Child::run(|| {
        become_user_with(4300, &[Capability::SysAdmin]);
        assert_fails_because(
            ext::map_device(ram, device()),
            Status::AccessDenied,
            Cause::NeedsRawIo,
        );
    });
    [ram, bar, own].into_iter().try_for_each(delete).unwrap();
}

fn safe_layer(kind: Kind) {
    let [partition, other] = [(); 2].map(|()| Partition::from_id(frames(kind).id).unwrap());
    let (mapping, size) = (
        partition.map_device(device()).unwrap(),
        partition.block_size(),
    );
    let (_first, block) = (partition.get().unwrap(), partition.get().unwrap().lend());
    assert_eq!(
        mapping.address_of(&block),
        Ok(mapping.address() + size as u64)
    );
    mapping.sync_for_device(&block, ..).unwrap();
    mapping.sync_for_cpu(&block, 8..=size - 1).unwrap();
    assert_fails(
        mapping.sync_for_cpu(&block, 8..=size),
        Status::InvalidParameter,
    );
    assert_fails(
        mapping.sync_for_cpu(&block, size + 1..),
        Status::InvalidParameter,
    );
    assert_fails(
        mapping.address_of(&other.get().unwrap().lend()),
        Status::InvalidBlock,
    );
    mapping.unmap().unwrap();
    assert_eq!(partition.loans(), Ok(vec![]));
}

fn abandon_on_exit(kind: Kind) {
    let pool = frames(kind);
    for (choices, abandoned) in [(&[true][..], 2), (&[true, false], 0)] {
        Child::run(|| {
            pool.take(2);
            choices
                .iter()
                .for_each(|&on| ext::abandon_on_exit(pool.id, on).unwrap());
        });
        assert_eq!(
            (info(pool.id).out, ext::reclaim(pool.id)),
            (abandoned, Ok(abandoned))
        );
    }
    pool.assert_whole();
}
