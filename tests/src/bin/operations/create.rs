// SPDX-License-Identifier: GPL-2.0

//! Create's statuses, and their order.

use nix::unistd::{getegid, geteuid};
use rtpart::{ext, CacheMode, Cause, Options, PartId, Status};
use rtpart_tests::{
    anonymous, assert_fails, assert_whole, create, delete, get, info, name, page_size, Area,
    AreaKind, Kind, Suite,
};
use rtpart_uapi::id::LOCAL_SLOTS;
use rtpart_uapi::ioctl;

use crate::device::{name_field, Device};

const PAGES: usize = 4;

/// The arguments of a create.
#[derive(Clone, Debug)]
struct Call {
    name: String,
    area: Area,
    block_size: usize,
    mode: u32,
    cache: u32,
}

/// Spoils a call in one way, and says with what result.
type Fault = (&'static str, fn(&mut Call), Status);

impl Call {
    fn valid(kind: Kind) -> Self {
        Self {
            name: name("new"),
            area: kind.area(PAGES * page_size()),
            block_size: 256,
            mode: 0o600,
            cache: 0,
        }
    }

    fn add_option(&mut self, bits: u32) {
        self.area.options |= Options::from_bits_retain(bits);
    }

    fn through_library(&self) -> rtpart::Result<PartId> {
        let mut builder = self.area.builder(&self.name, self.block_size);
        if let Some(cache) = CacheMode::from_code(self.cache) {
            builder = builder.cache(cache);
        }
        builder.mode(self.mode).create_id()
    }

    fn request(&self) -> ioctl::Create {
        ioctl::Create {
            name: name_field(self.name.as_bytes()),
            address: self.area.address as u64,
            length: self.area.length as u64,
            block_size: self.block_size as u64,
            options: self.area.options.bits(),
            cache: self.cache,
            uid: ioctl::OWN_ID,
            gid: ioctl::OWN_ID,
            mode: self.mode,
            ..rtpart_uapi::plain::Plain::zeroed()
        }
    }

    /// Both the library and the module must refuse it, and leave nothing behind.
    fn assert_refused(&self, what: &str, status: Status) {
        let before = ext::list().unwrap();
        if let Some(device) = Device::if_there() {
            let mut request = self.request();
            let by_module = device.call(&mut request).map_err(|it| it.status());
            assert_eq!((by_module, request.id), (Err(status), 0), "ioctl: {what}");
        }
        if self.cache == 0 || CacheMode::from_code(self.cache).is_some() {
            let by_library = self.through_library().map_err(|it| it.status());
            assert_eq!(by_library, Err(status), "{what}");
        }
        assert_eq!(ext::list().unwrap(), before, "{what}");
    }
}

#[rustfmt::skip]
const FOR_EVERY_AREA: &[Fault] = &[
    ("an empty name", |it| it.name.clear(), Status::InvalidParameter),
    ("a name of 64 bytes", |it| it.name = "n".repeat(64), Status::InvalidParameter),
    ("a mode above 0777", |it| it.mode = 0o1000, Status::InvalidParameter),
    ("bit 31", |it| it.add_option(1 << 31), Status::InvalidOptions),
    ("bit 15", |it| it.add_option(1 << 15), Status::InvalidOptions),
    ("delete's option", |it| it.area.options |= Options::FORCED_DELETE, Status::InvalidOptions),
    ("two kinds of area", |it| it.area.options |= Options::CONTIGUOUS | Options::PHYSICAL,
        Status::InvalidOptions),
    ("an unknown cache mode", |it| it.cache = 4, Status::InvalidOptions),
    ("block size 0", |it| it.block_size = 0, Status::InvalidBlockSize),
    ("block size 4", |it| it.block_size = 4, Status::InvalidBlockSize),
    ("block size 260", |it| it.block_size = 260, Status::InvalidBlockSize),
    ("a block past the length", |it| it.block_size = it.area.length + 8, Status::InvalidBlockSize),
    ("the largest block size", |it| it.block_size = usize::MAX - 7, Status::InvalidBlockSize),
    ("length 0", |it| it.area.length = 0, Status::InvalidBlockSize),
    ("2^24 + 1 blocks", |it| (it.area.length, it.block_size) = ((8 << 24) + 8, 8),
        Status::InvalidBlockSize),
    ("a misaligned address", |it| it.area.address += 4, Status::InvalidAddress),
    ("an area that wraps", |it| it.area.address = page_size().wrapping_neg(), Status::InvalidAddress),
];

#[rustfmt::skip]
const FOR_OWN_MEMORY: &[Fault] = &[
    ("null", |it| it.area.address = 0, Status::InvalidAddress),
    ("the kernel's half", |it| it.area.address = !0 << 32, Status::InvalidAddress),
    ("a read-only first page", |it| protect(it, 0, libc::PROT_READ), Status::InvalidAddress),
    ("a read-only last page", |it| protect(it, PAGES - 1, libc::PROT_READ), Status::InvalidAddress),
    ("a guard page inside", |it| protect(it, 1, libc::PROT_NONE), Status::InvalidAddress),
    ("a hole inside", punch_hole, Status::InvalidAddress),
    ("uncached RAM", |it| it.cache = CacheMode::Uncached as u32, Status::InvalidOptions),
];

#[rustfmt::skip]
const FOR_CONTIGUOUS: &[Fault] = &[
    ("an address", |it| it.area.address = anonymous(it.area.length), Status::InvalidAddress),
    ("uncached RAM", |it| it.cache = CacheMode::Uncached as u32, Status::InvalidOptions),
    ("more than there is", |it| (it.area.length, it.block_size) = (1 << 46, 1 << 40),
        Status::NoMoreMemory),
];

#[rustfmt::skip]
const FOR_PHYSICAL: &[Fault] = &[
    ("null", |it| it.area.address = 0, Status::InvalidAddress),
    ("a start inside a page", |it| it.area.address += 256, Status::InvalidAddress),
    ("an end inside a page", |it| it.area.length -= 256, Status::InvalidAddress),
    ("an address that no machine has", |it| it.area.address = 1 << 60, Status::InvalidAddress),
];

fn protect(call: &mut Call, page: usize, access: i32) {
    let start = call.area.address + page * page_size();
    // SAFETY: The page is the call's own, and nothing refers to it.
    let outcome = unsafe { libc::mprotect(start as _, page_size(), access) };
    assert_eq!(outcome, 0);
}

fn punch_hole(call: &mut Call) {
    let start = call.area.address + page_size();
    // SAFETY: The page is the call's own, and nothing refers to it.
    assert_eq!(unsafe { libc::munmap(start as _, page_size()) }, 0);
}

fn refuses_each_fault(kind: Kind) {
    let particular = match kind.area {
        AreaKind::Own => FOR_OWN_MEMORY,
        AreaKind::Contiguous | AreaKind::Scattered => FOR_CONTIGUOUS,
        AreaKind::Reserved | AreaKind::Bar => FOR_PHYSICAL,
    };
    // The library's own first mapping must not fill a hole.
    let bystander = kind.pool(8);
    for (what, spoil, status) in FOR_EVERY_AREA.iter().chain(particular) {
        let mut call = Call::valid(kind);
        spoil(&mut call);
        call.assert_refused(what, *status);
    }
    bystander.assert_whole();
}

/// One fault for each check, in the order of checks.
#[rustfmt::skip]
const IN_ORDER: &[Fault] = &[
    ("a bad mode", |it| it.mode = 0o1000, Status::InvalidParameter),
    ("a bad name", |it| it.name.clear(), Status::InvalidParameter),
    ("a bad option", |it| it.add_option(1 << 31), Status::InvalidOptions),
    ("a bad block size", |it| it.block_size = 12, Status::InvalidBlockSize),
    ("a bad address", |it| it.area.address += 4, Status::InvalidAddress),
    ("a name in use", |it| it.area.options |= Options::UNIQUE_NAME, Status::NameExists),
];

/// Creates a partition, and gives the call that would create it again.
fn taken(kind: Kind) -> Call {
    let call = Call::valid(kind);
    call.through_library().unwrap();
    call
}

fn checks_in_order(kind: Kind) {
    let mut call = taken(kind);
    if !kind.area.is_the_modules() {
        call.assert_refused("an area in use", Status::PartitionOverlap);
    }
    for (what, spoil, status) in IN_ORDER.iter().rev() {
        spoil(&mut call);
        call.assert_refused(&format!("{what}, and every later fault"), *status);
    }
}

/// Creates tiny partitions until the table is full.
pub fn fill_table() -> Vec<PartId> {
    let memory = anonymous((LOCAL_SLOTS + 1) * 8);
    let add = |number| create(name("filler"), memory + number * 8, 8, 8, Options::empty());
    let ids: Vec<_> = (0..LOCAL_SLOTS).map_while(|it| add(it).ok()).collect();
    assert_fails(add(LOCAL_SLOTS), Status::TooManyPartitions);
    ids
}

fn full_table() {
    let calls: Vec<_> = Kind::all().map(|it| (taken(it), Call::valid(it))).collect();
    let fillers = fill_table();
    for (overlapping, fresh) in &calls {
        fresh.assert_refused("a full table", Status::TooManyPartitions);
        overlapping.assert_refused("and an area in use", Status::TooManyPartitions);
        for (what, spoil, status) in IN_ORDER {
            let mut call = fresh.clone();
            spoil(&mut call);
            call.assert_refused(&format!("a full table, and {what}"), *status);
        }
    }
    for ((_, fresh), filler) in calls.iter().zip(fillers) {
        delete(filler).unwrap();
        assert_whole(fresh.through_library().unwrap());
    }
}

fn overlap(kind: Kind) {
    let page = page_size();
    let whole = kind.area(8 * page);
    let part = |first: usize, pages: usize| Area {
        address: whole.address + first * page,
        length: pages * page,
        ..whole
    };
    let middle = part(2, 3).create(name("middle"), page).unwrap();
    for (first, pages) in [(2, 3), (0, 3), (4, 4), (3, 1), (0, 8)] {
        let outcome = part(first, pages).create(name("rival"), page);
        assert_fails(outcome, Status::PartitionOverlap);
    }
    for (first, pages) in [(0, 2), (5, 3)] {
        assert_whole(part(first, pages).create(name("touching"), page).unwrap());
    }
    delete(middle).unwrap();
    assert_whole(part(2, 3).create(name("successor"), page).unwrap());
}

fn overlap_with_a_block(kind: Kind) {
    let pool = kind.pool(64);
    let block = get(pool.id).unwrap();
    let outcome = create(name("inner"), block, 16, 8, kind.path());
    assert_fails(outcome, Status::PartitionOverlap);
}

fn reports_what_was_asked(kind: Kind) {
    let longest = format!("{:\u{1}<63}", name("\u{fc} "));
    let longest = &longest.as_bytes()[..63];
    let mut area = kind.area(page_size());
    area.options |= Options::RECLAIM | Options::UNIQUE_NAME;
    let made = info(area.create(longest, 24).unwrap());
    assert_eq!(made.name, longest);
    assert_eq!(made.options, area.options);
    assert_eq!((made.length, made.block_size), (area.length as u64, 24));
    assert_eq!(made.blocks as usize, area.length / 24);
    let own = (geteuid().as_raw(), getegid().as_raw());
    assert_eq!(((made.uid, made.gid), made.mode), (own, 0o600));
    assert_eq!((made.private, made.home, made.out), (false, None, 0));
    if kind.area.range().is_some() {
        assert_eq!(made.phys_addr, Some(area.address as u64));
    }
}

fn unusable_request() {
    let (device, before) = (Device::open(), ext::list().unwrap());
    let mut call = Call::valid(Kind::paths(AreaKind::Own)[0]);
    let contiguous = Call::valid(Kind::paths(AreaKind::Contiguous)[0]).request();
    // SAFETY: The area is fresh, aligned and larger than a request.
    unsafe { (call.area.address as *mut ioctl::Create).write(contiguous) };
    protect(&mut call, 0, libc::PROT_READ);
    protect(&mut call, 2, libc::PROT_NONE);
    let cut_off = call.area.address + 2 * page_size() - 8;
    for address in [0, call.area.address, cut_off] {
        let outcome = device.call_at::<ioctl::Create>(address);
        assert_fails(outcome, Status::InvalidParameter);
    }
    assert_eq!(ext::list().unwrap(), before);
}

fn names_the_cause() {
    let page = page_size();
    let (own, reserved) = (anonymous(page), rtpart_tests::reserved().start);
    for (address, length, options, cause) in [
        (own + 4, 64, Options::empty(), Cause::Misaligned),
        (page, 64, Options::empty(), Cause::NotWritable),
        (own, page, Options::CONTIGUOUS, Cause::AddressGiven),
        (reserved, 64, Options::PHYSICAL, Cause::Misaligned),
        (1 << 45, page, Options::PHYSICAL, Cause::NoResource),
    ] {
        let error = create(name("bad"), address, length, 8, options).unwrap_err();
        assert_eq!(error.cause(), Some(cause));
    }
}

pub fn add(suite: &mut Suite) {
    let addressed = Kind::all().filter(|kind| !kind.area.is_the_modules());
    suite.anywhere().each_kind(
        "create: info reports what was asked",
        reports_what_was_asked,
    );
    suite
        .anywhere()
        .each_kind("create: each bad argument", refuses_each_fault);
    suite
        .anywhere()
        .each_kind("create: the order of checks", checks_in_order);
    suite
        .anywhere()
        .each(addressed, "create: overlap is exact", overlap);
    suite
        .anywhere()
        .each_path("create: over a block is an overlap", overlap_with_a_block);
    suite
        .anywhere()
        .case("create: a full table, for every kind", full_table);
    suite.case("create: an unusable request", unusable_request);
    suite.case("create: a bad area names its cause", names_the_cause);
}
