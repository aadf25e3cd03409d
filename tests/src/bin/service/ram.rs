// SPDX-License-Identifier: GPL-2.0

//! `SCATTERED` areas, and the alignment of contiguous ones.

use rtpart::{ext, Builder, Cause, Options, Partition, Status};
use rtpart_tests::safety::{is_filled, peek, poke};
use rtpart_tests::{
    assert_fails, assert_fails_because, create, delete, info, name, page_size, with_dma_buf,
};
use rtpart_tests::{AreaKind, Child, Kind, Suite};

const MIB: u64 = 1 << 20;

fn pieces_make_one_area(kind: Kind) {
    // No sum of fewer than six powers of two, so that a block lies across each kind of joint.
    let (blocks, block_size) = (7, 333 * page_size());
    let pool = kind.pool_of(blocks, block_size, |it| it);
    let start = pool.drain().into_iter().min().unwrap();
    assert!(is_filled(start, blocks * block_size, 0));
    let pages = |size: usize| (0..size).step_by(page_size());
    pages(blocks * block_size).for_each(|offset| poke(start + offset, offset as u64));
    for index in 0..blocks {
        let dma_buf = ext::export(pool.id, index as u32, 1).unwrap();
        with_dma_buf(dma_buf, |seen, size| {
            assert!(pages(size).all(|at| peek(seen + at) == (index * block_size + at) as u64));
        });
    }
    let found = info(pool.id);
    assert_eq!(
        (found.phys_addr, found.align, found.numa_node),
        (None, None, Some(0))
    );
}

fn a_heap_zeroes_across_pieces() {
    let size = 1027 * page_size();
    let kind = Kind {
        area: AreaKind::Scattered,
        direct: false,
    };
    let pool = kind.pool_of(1, size, |it| it.heap("service-test"));
    Partition::from_id(pool.id)
        .unwrap()
        .get()
        .unwrap()
        .fill(0xa5);
    let buffer = rtpart_tests::Heap::open("service-test")
        .unwrap()
        .allocate(size)
        .unwrap();
    assert!(rtpart_tests::dma_buf_holds(buffer, 0));
}

fn outlives_its_creator() {
    Child::run(|| _ = create(name("pool"), 0, 1 << 20, 4096, Options::SCATTERED).unwrap());
    let asked = || Builder::new(name("pool")).block_size(4096);
    assert_eq!(
        asked().scattered(MIB).open_or_create().unwrap().blocks(),
        256
    );
    assert_fails_because(
        asked().contiguous(MIB).open_or_create(),
        Status::NameExists,
        Cause::OtherArea,
    );
}

fn refusals() {
    let asked = || Builder::new(name("pool")).block_size(4096).scattered(MIB);
    for options in [Options::CONTIGUOUS, Options::PHYSICAL] {
        assert_fails(
            create(name("pool"), 0, 4096, 8, Options::SCATTERED | options),
            Status::InvalidOptions,
        );
    }
    let given = create(name("pool"), 4096, 4096, 8, Options::SCATTERED);
    assert_fails_because(given, Status::InvalidAddress, Cause::AddressGiven);
    for placed in [asked().below(1 << 32), asked().align(4096)] {
        assert_fails_because(placed.create_id(), Status::InvalidOptions, Cause::Placement);
    }
    let huge = asked().block_size(1 << 40).scattered(1 << 62).create_id();
    assert_fails_because(huge, Status::NoMoreMemory, Cause::LowMemory);
    let device = std::env::var("RTPART_TEST_BAR").unwrap();
    let mapped = ext::map_device(asked().create_id().unwrap(), device);
    assert_fails_because(mapped, Status::InvalidAddress, Cause::Scattered);
    for align in [3, 8192] {
        let outcome = asked().contiguous(MIB).align(align).create_id();
        assert_fails_because(outcome, Status::InvalidBlockSize, Cause::BadAlignment);
    }
}

fn blocks_are_aligned() {
    for (block_size, align) in [
        (3 * MIB, MIB),
        (16 * MIB, 16 * MIB),
        (24 * MIB, 8 * MIB),
        (32 * MIB, 32 * MIB),
    ] {
        // Each of these shifts the highest free range.
        let spacer = Builder::new(name("spacer"))
            .contiguous(12 * MIB)
            .block_size(4096)
            .create_id();
        let asked = |name| {
            Builder::new(name)
                .contiguous(block_size)
                .block_size(block_size)
        };
        let (found, demanded) = (
            asked(name("found")).create_id(),
            asked(name("demanded")).align(align).create_id(),
        );
        for id in [found.unwrap(), demanded.unwrap()] {
            let info = info(id);
            assert_eq!(
                (info.phys_addr.unwrap() % align, info.align),
                (0, Some(align))
            );
            delete(id).unwrap();
        }
        spacer.unwrap();
    }
}

pub fn add(suite: &mut Suite) {
    suite.each(
        Kind::paths(AreaKind::Scattered),
        "SCATTERED: its pieces make one area",
        pieces_make_one_area,
    );
    suite.case(
        "SCATTERED: a heap zeroes across pieces",
        a_heap_zeroes_across_pieces,
    );
    suite.case("SCATTERED: it outlives its creator", outlives_its_creator);
    suite.case("SCATTERED, alignment: refusals", refusals);
    suite.case(
        "alignment: by the block size, also above 2M",
        blocks_are_aligned,
    );
}
