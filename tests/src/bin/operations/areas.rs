// SPDX-License-Identifier: GPL-2.0

//! The extremes of each kind of area, and the rules of own memory.

use std::fs::File;
use std::num::NonZeroUsize;
use std::os::unix::fs::FileExt;

use nix::sys::memfd::{memfd_create, MFdFlags};
use nix::sys::mman::{mmap, MapFlags, ProtFlags};
use rtpart::{ext, PartId, Result, Status, View};
use rtpart_tests::safety::{fill, is_filled};
use rtpart_tests::{
    anonymous, assert_fails, assert_whole, create, delete, drain, get, ident, info, name,
    page_size, ret, wait_until, AreaKind, Child, Kind, Suite,
};

fn own(kind: Kind, address: usize, length: usize) -> Result<PartId> {
    create(name("own"), address, length, 8, kind.path())
}

fn sixteen_bytes(kind: Kind) {
    static mut STATIC: [u64; 2] = [0; 2];
    let mut stack = [0u64; 2];
    let heap = Box::into_raw(Box::new([0u64; 2]));
    let across_pages = anonymous(2 * page_size()) + page_size() - 8;
    let places = [&raw mut STATIC, &raw mut stack, heap].map(|it| it as usize);
    for address in places.into_iter().chain([across_pages]) {
        let id = own(kind, address, 16).unwrap();
        assert_eq!(drain(id), [address, address + 8]);
        fill(address, 16, 7);
        ret(id, address).unwrap();
        ret(id, address + 8).unwrap();
        delete(id).unwrap();
        assert!(is_filled(address, 16, 7));
    }
}

fn touching_in_one_page(kind: Kind) {
    let page = anonymous(page_size());
    let ids = [64, 128, 0].map(|offset| own(kind, page + offset, 64).unwrap());
    for (offset, length) in [(184, 8), (184, 16), (56, 16), (0, page_size())] {
        assert_fails(own(kind, page + offset, length), Status::PartitionOverlap);
    }
    assert_eq!(get(ids[1]), Ok(page + 128));
    assert_fails(ret(ids[0], page + 128), Status::InvalidBlock);
    ret(ids[1], page + 128).unwrap();
    ids.into_iter().for_each(assert_whole);
}

fn shared_file(pages: usize) -> File {
    let file = File::from(memfd_create("area", MFdFlags::empty()).unwrap());
    file.set_len((pages * page_size()) as u64).unwrap();
    file
}

/// Maps the start of `file`, over pages of this test's own if `at` is not 0.
fn map(file: &File, pages: usize, at: usize) -> usize {
    let length = NonZeroUsize::new(pages * page_size()).unwrap();
    let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
    let mut flags = MapFlags::MAP_SHARED;
    flags.set(MapFlags::MAP_FIXED, at != 0);
    // SAFETY: Nothing refers to the pages that it replaces.
    let start = unsafe { mmap(NonZeroUsize::new(at), length, access, flags, file, 0) };
    start.unwrap().as_ptr() as usize
}

fn two_mappings_of_one_file(kind: Kind) {
    let (file, page) = (shared_file(2), page_size());
    let (first, second) = (map(&file, 2, 0), map(&file, 2, 0));
    let id = own(kind, first, page + 64).unwrap();
    let rivals = || {
        assert_fails(own(kind, second, page), Status::PartitionOverlap);
        assert_fails(own(kind, second + page + 56, 16), Status::PartitionOverlap);
    };
    rivals();
    Child::run(rivals);
    assert_whole(own(kind, second + page + 64, 64).unwrap());

    fill(get(id).unwrap(), 8, 0x1122);
    let mut bytes = [0; 8];
    file.read_exact_at(&mut bytes, 0).unwrap();
    assert_eq!(u64::from_ne_bytes(bytes), 0x1122);
}

fn one_page_twice(kind: Kind) {
    let (file, start) = (shared_file(1), anonymous(2 * page_size()));
    map(&file, 1, start);
    map(&file, 1, start + page_size());
    let error = own(kind, start, 2 * page_size()).unwrap_err();
    assert_eq!(error.cause(), Some(rtpart::Cause::SelfOverlap));
}

fn private_unless_whole_pages(kind: Kind) {
    let page = page_size();
    for (offset, length) in [(0, 16), (0, page + 8), (8, page), (8, page - 8)] {
        let id = own(kind, anonymous(2 * page) + offset, length).unwrap();
        assert!(info(id).private);
        let block = get(id).unwrap();
        let by_thread = std::thread::spawn(|| ident(name("own"))).join().unwrap();
        assert_eq!(by_thread, Ok(id));
        Child::run(|| {
            assert_fails(ident(name("own")), Status::NameNotFound);
            assert_fails(get(id), Status::AccessDenied);
            assert_fails(ret(id, block), Status::AccessDenied);
            assert_fails(View::open(id), Status::AccessDenied);
        });
        ret(id, block).unwrap();
        delete(id).unwrap();
    }
}

fn lifetime(kind: Kind) {
    let creator = Child::spawn(|link| {
        let pool = kind.pool(8);
        link.send(pool.id.0);
        link.receive();
    });
    let id = PartId(creator.receive());
    assert_whole(id);
    creator.send(0);
    creator.join();
    if kind.area == AreaKind::Own {
        wait_until("it is gone", || ext::info(id).is_err());
        assert_fails(get(id), Status::ObjectDeleted);
    } else {
        assert_whole(id);
    }
}

/// Stamps the first word of each page with its offset, so that pages that alias are found out.
fn assert_distinct_pages(id: PartId) {
    let blocks = drain(id);
    let pages = (blocks[0]..blocks[0] + info(id).length as usize).step_by(page_size());
    pages.clone().for_each(|page| fill(page, 8, page as u64));
    assert!(pages.clone().all(|page| is_filled(page, 8, page as u64)));
}

fn large_contiguous(kind: Kind) {
    const MIB: usize = 1 << 20;
    let id = kind.area(256 * MIB).create(name("large"), MIB).unwrap();
    let first = get(id).unwrap();
    let physical = |offset| ext::phys_addr(id, (first + offset) as *const u8).unwrap();
    assert!((0..256).all(|index| is_filled(first + index * MIB, 64, 0)));
    ret(id, first).unwrap();
    assert_distinct_pages(id);
    assert_eq!(physical(255 * MIB), physical(0) + 255 * MIB as u64);
}

fn whole_range(kind: Kind) {
    let size = kind.area.range().unwrap().size;
    let area = kind.area(size);
    let id = area.create(name("range"), size / 16).unwrap();
    assert_distinct_pages(id);

    let claim = format!(
        "{:08x}-{:08x} : rtpart",
        area.address,
        area.address + size - 1
    );
    let is_claimed = || {
        std::fs::read_to_string("/proc/iomem")
            .unwrap()
            .contains(&claim)
    };
    assert!(is_claimed());
    rtpart_tests::force_delete(id).unwrap();
    assert!(!is_claimed());
}

fn never_written_by_the_module(kind: Kind) {
    let pool = kind.pool(1);
    let block = get(pool.id).unwrap();
    fill(block, pool.block_size, 0x5eed);
    ret(pool.id, block).unwrap();
    delete(pool.id).unwrap();
    let id = pool.area.create(name("again"), pool.block_size).unwrap();
    assert!(is_filled(get(id).unwrap(), pool.block_size, 0x5eed));
}

pub fn add(suite: &mut Suite) {
    let own = Kind::paths(AreaKind::Own);
    let physical =
        || Kind::all().filter(|it| matches!(it.area, AreaKind::Reserved | AreaKind::Bar));
    suite
        .anywhere()
        .each(own, "area: 16 bytes, static, stack and heap", sixteen_bytes);
    suite
        .anywhere()
        .each(own, "area: touching in one page", touching_in_one_page);
    suite.each(
        own,
        "area: two mappings of a memfd",
        two_mappings_of_one_file,
    );
    suite.each(own, "area: one page twice is refused", one_page_twice);
    suite.each(
        own,
        "area: private unless whole pages",
        private_unless_whole_pages,
    );
    suite.each_kind("area: only own memory ends with its creator", lifetime);
    suite.each_path("area: 256 MiB", large_contiguous);
    suite.each(physical(), "area: a whole range, claimed", whole_range);
    suite.each(
        physical(),
        "area: contents stay",
        never_written_by_the_module,
    );
}
