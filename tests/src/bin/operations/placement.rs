// SPDX-License-Identifier: GPL-2.0

//! Where contiguous RAM lies, and that finding it moves nothing while free memory lasts.

use rtpart::{Builder, Cause, Error, Status};
use rtpart_tests::{delete, info, name, page_size, pages_moved, AreaKind, Child, Suite};

const MIB: u64 = 1 << 20;

fn contiguous(length: u64) -> Builder {
    Builder::new(name("pool"))
        .contiguous(length)
        .block_size(4096)
}

fn assert_refused(builder: Builder, status: Status, cause: Cause) {
    assert_eq!(builder.create_id(), Err(Error::from(status.because(cause))));
}

/// The physical address at which RAM begins.
fn ram_start() -> u64 {
    let iomem = std::fs::read_to_string("/proc/iomem").unwrap();
    let ram = iomem.lines().find(|line| line.ends_with("System RAM"));
    u64::from_str_radix(ram.unwrap().split('-').next().unwrap(), 16).unwrap()
}

fn below_a_limit() {
    // The kernel's own pages, which cannot move, fill RAM from the bottom and leave only small gaps.
    let (low, high) = (255 * MIB, 767 * MIB);
    for (length, height) in [
        (page_size() as u64, low),
        (MIB, low),
        (5 * MIB, high),
        (33 * MIB, high),
    ] {
        let limit = ram_start() + height + 5;
        let id = contiguous(length).below(limit).create_id().unwrap();
        assert!(
            info(id).phys_addr.unwrap() + length <= limit,
            "{:?}",
            info(id)
        );
        rtpart_tests::assert_whole(id);
        delete(id).unwrap();
    }
}

fn limits_that_cannot_be_met() {
    for (length, limit) in [(MIB, 0), (MIB, MIB - 1), (64 * MIB, ram_start() + 63 * MIB)] {
        assert_refused(
            contiguous(length).below(limit),
            Status::NoMoreMemory,
            Cause::AddressLimit,
        );
    }
    for node in [63, u32::MAX] {
        assert_refused(
            contiguous(MIB).numa_node(node),
            Status::InvalidParameter,
            Cause::NoNumaNode,
        );
    }
    delete(
        contiguous(MIB)
            .below(u64::MAX)
            .numa_node(0)
            .create_id()
            .unwrap(),
    )
    .unwrap();
}

fn other_areas_take_none() {
    let others = || {
        let elsewhere = [AreaKind::Own, AreaKind::Reserved]
            .map(|kind| kind.area(page_size()).builder(name("pool"), 64));
        elsewhere.into_iter().chain([contiguous(MIB).global(true)])
    };
    let placed = others()
        .map(|it| it.below(u64::MAX))
        .chain(others().map(|it| it.numa_node(0)));
    for builder in placed {
        assert_refused(builder, Status::InvalidOptions, Cause::Placement);
    }
}

fn nothing_moves() {
    let before = pages_moved();
    let ids = [6 * MIB, 33 * MIB, 61 * MIB].map(|length| contiguous(length).create_id().unwrap());
    assert_eq!(pages_moved(), before);
    ids.into_iter().for_each(|id| delete(id).unwrap());
}

fn searches_side_by_side() {
    let creator = |link: &rtpart_tests::Link| {
        link.receive();
        for _ in 0..2 {
            contiguous(33 * MIB).create_id().unwrap();
        }
    };
    let creators = [(); 3].map(|()| Child::spawn(creator));
    creators.iter().for_each(|creator| creator.send(0));
    creators.into_iter().for_each(Child::join);
}

pub fn add(suite: &mut Suite) {
    suite.case("placement: below an address", below_a_limit);
    suite.case(
        "placement: a limit that cannot be met is named",
        limits_that_cannot_be_met,
    );
    suite.case("placement: other areas take none", other_areas_take_none);
    suite.case("placement: nothing moves while RAM is free", nothing_moves);
    suite.case(
        "placement: searches run side by side",
        searches_side_by_side,
    );
}
