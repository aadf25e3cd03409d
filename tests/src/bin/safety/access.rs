// SPDX-License-Identifier: GPL-2.0

//! Owner, group, mode and capabilities.

use nix::sched::{unshare, CloneFlags};
use rtpart::{ext, Builder, Cause, PartId, Result, Status, View};
use rtpart_tests::safety::{
    become_user_with, errno_of, faults, memory_call, peek, poke, Capability, Device, Mmap,
    READ_WRITE,
};
use rtpart_tests::{
    anonymous, assert_fails, become_user, create, delete, force_delete, get, ident, info, name,
    page_size, ret, AreaKind, Child, Kind, Suite,
};
use rtpart_uapi::ioctl::{self, ATTACH_READ_ONLY, REGION_AREA, REGION_LEDGER};
use rtpart_uapi::plain::Plain;

use crate::support::{as_user, assert_fails_because, take_marked, OLD};

const OWNER: u32 = 1000;
const MEMBER: u32 = 1001;
const OUTSIDER: u32 = 1002;
const GROUP: u32 = 2000;

pub fn add(suite: &mut Suite) {
    suite.each_path("the mode decides for owner, group and others", modes);
    suite.each_kind("a reader cannot write", reader);
    suite.each_path("only the owner deletes and reclaims", owner_only);
    suite.each_path("access is checked at first use", checked_once);
    suite.each_path("memory that is not whole pages is private", private);
    suite.case("each capability allows its own thing alone", capabilities);
    suite.case("root of a user namespace is nobody", user_namespace);
    suite.case("a creator chooses among its own groups", chosen_group);
}

#[track_caller]
fn is_allowed<T>(outcome: Result<T>) -> bool {
    if let Err(error) = outcome {
        assert_eq!(error, Status::AccessDenied);
        assert!(error.to_string().starts_with("ACCESS_DENIED: "));
    }
    outcome.is_ok()
}

fn owned(builder: Builder, mode: u32) -> Builder {
    builder.owner(OWNER).group(GROUP).mode(mode)
}

fn modes(kind: Kind) {
    // As for a file, the first class that fits decides, even if a later one has more.
    let modes = [
        0o600, 0o660, 0o640, 0o664, 0o666, 0o066, 0o606, 0o406, 0o000,
    ];
    let partitions = modes.map(|mode| {
        let name = name(&format!("{mode:o}"));
        let builder = kind.area(page_size()).builder(&name, 64);
        (owned(builder, mode).create_id().unwrap(), name, mode)
    });
    let users: [(u32, &[u32], u32); 4] = [
        (OWNER, &[GROUP], 6),
        (MEMBER, &[5, GROUP], 3),
        (GROUP, &[], 3),
        (OUTSIDER, &[5], 0),
    ];
    for (user, groups, shift) in users {
        as_user(user, groups, || {
            let listed = ext::list().unwrap();
            for (id, name, mode) in &partitions {
                let reads = [
                    is_allowed(ident(name)),
                    is_allowed(ext::info(*id)),
                    is_allowed(ext::holders(*id)),
                    is_allowed(View::open(*id)),
                    listed.contains(id),
                ];
                let writes = is_allowed(get(*id).and_then(|block| ret(*id, block)));
                let [may_read, may_write] = [4, 2].map(|bit| mode >> shift & bit != 0);
                assert_eq!(
                    (reads, writes),
                    ([may_read; 5], may_write),
                    "{user}, {mode:o}"
                );
            }
        });
    }
}

fn reader(kind: Kind) {
    let pool = kind.pool_with(64, |it| owned(it, 0o644));
    let length = pool.area.length;
    let block = take_marked(&pool, 1, OLD)[0];
    as_user(OUTSIDER, &[], || {
        let denied = Err(errno_of(Status::AccessDenied));
        let device = Device::open().unwrap();
        assert_eq!(device.attach(pool.id, 0).map(|_| 0), denied);
        let attachment = device.attach(pool.id, ATTACH_READ_ONLY).unwrap().attachment;
        let spare = anonymous(page_size()) as u64;
        let changes = [
            device.get(attachment),
            device.ret(attachment, 0),
            device.call(&mut ioctl::GetWait {
                attachment,
                ..Plain::zeroed()
            }),
            device.call(&mut ioctl::Batch {
                attachment,
                blocks: spare,
                count: 1,
                width: 8,
                ..Plain::zeroed()
            }),
            device.call(&mut ioctl::HandOver {
                attachment,
                generation: 1,
                adopt: 1,
                ..Plain::zeroed()
            }),
        ];
        assert_eq!(changes, [denied; 5]);
        assert!(device.grant(attachment, REGION_LEDGER).is_err());

        let map = |request: Mmap| request.of(device.grant(attachment, REGION_AREA).unwrap());
        assert!(map(Mmap::shared(length)).is_err());
        let start = map(Mmap::shared(length).protection(libc::PROT_READ)).unwrap();
        assert_eq!(peek(start), OLD);
        assert!(memory_call(libc::SYS_mprotect, &[start, length, READ_WRITE as usize]).is_err());
        assert!(faults(|| poke(start, 0)));

        // Nor does the kernel write there for it, as it would for a debugger or a new partition.
        nix::sys::prctl::set_dumpable(true).unwrap();
        let memory = std::fs::File::options().write(true).open("/proc/self/mem");
        let written = std::os::unix::fs::FileExt::write_at(&memory.unwrap(), &[0; 8], start as u64);
        assert!(written.is_err());
        let alias = create(name("alias"), start, length, 64, kind.path());
        assert_fails(alias, Status::InvalidAddress);
    });
    assert_eq!((peek(block), info(pool.id).out), (OLD, 1));
}

fn owner_only(kind: Kind) {
    let id = kind.pool_with(8, |it| owned(it, 0o666)).id;
    as_user(MEMBER, &[GROUP], || {
        get(id).unwrap();
        assert_fails(delete(id), Status::AccessDenied);
        assert_fails(force_delete(id), Status::AccessDenied);
        assert_fails(ext::reclaim(id), Status::AccessDenied);
    });
    as_user(OWNER, &[], || {
        assert_eq!(ext::reclaim(id), Ok(1));
        delete(id).unwrap();
    });
}

fn checked_once(kind: Kind) {
    let [used, unused] = [(); 2].map(|()| kind.pool(8));
    ext::prepare(used.id).unwrap();
    become_user(OUTSIDER, OUTSIDER, &[]);
    ret(used.id, get(used.id).unwrap()).unwrap();
    assert_fails(get(unused.id), Status::AccessDenied);
    Child::run(|| assert_fails(get(used.id), Status::AccessDenied));
}

fn private(kind: Kind) {
    let page = page_size();
    for (offset, length) in [(8, page), (0, page - 8), (8, 2 * page - 8)] {
        let mut area = Kind::paths(AreaKind::Own)[usize::from(kind.direct)].area(2 * page);
        (area.address, area.length) = (area.address + offset, length);
        let id = area
            .builder(name("mine"), 64)
            .mode(0o666)
            .create_id()
            .unwrap();
        Child::run(|| {
            assert_fails(ident(name("mine")), Status::NameNotFound);
            assert_fails(get(id), Status::AccessDenied);
            assert_fails(View::open(id), Status::AccessDenied);
        });
        // A mapping would show the rest of the pages, to whoever is given its descriptor.
        assert!(View::open(id).is_err());
        assert_eq!(get(id), Ok(area.address));
    }
}

/// What the caller may do to the partitions of another user, and by what capability each goes.
fn powers(closed: PartId, open: PartId) -> Vec<Capability> {
    let contiguous = || {
        AreaKind::Contiguous
            .area(page_size())
            .builder(name("new"), 64)
    };
    let because = |cause, outcome: Result<PartId>| match outcome {
        Ok(_) => true,
        refusal => {
            assert_fails_because(refusal, Status::AccessDenied, cause);
            false
        }
    };
    let physical = AreaKind::Reserved.area(page_size()).create(name("new"), 64);
    let has_raw_io = because(Cause::NeedsRawIo, physical);
    let block = get(open).unwrap();
    assert_eq!(
        is_allowed(ext::phys_addr(open, block as *const u8)),
        has_raw_io
    );
    assert_eq!(info(open).phys_addr.is_some(), has_raw_io);
    let has_chown = because(Cause::NeedsChown, contiguous().owner(OWNER).create_id());
    assert_eq!(
        because(Cause::NeedsChown, contiguous().group(GROUP).create_id()),
        has_chown
    );
    let overrides = is_allowed(get(closed));
    let owns_all = is_allowed(ext::reclaim(open));
    assert_eq!(is_allowed(force_delete(closed)), owns_all);
    [
        (Capability::Chown, has_chown),
        (Capability::DacOverride, overrides),
        (Capability::Fowner, owns_all),
        (Capability::SysRawio, has_raw_io),
    ]
    .into_iter()
    .filter_map(|(capability, has)| has.then_some(capability))
    .collect()
}

fn closed_and_open() -> [PartId; 2] {
    let kind = Kind::paths(AreaKind::Contiguous)[0];
    [0o600, 0o666].map(|mode| kind.pool_with(8, |it| owned(it, mode)).id)
}

fn capabilities() {
    use Capability::{Chown, DacOverride, Fowner, IpcLock, SysRawio, SysResource};
    let table: [(&[_], &[_]); 6] = [
        (&[], &[]),
        (&[IpcLock, SysResource], &[]),
        (&[Chown], &[Chown]),
        (&[DacOverride], &[DacOverride]),
        (&[Fowner], &[Fowner]),
        (&[SysRawio], &[SysRawio]),
    ];
    for (given, wanted) in table {
        let [closed, open] = closed_and_open();
        Child::run(|| {
            become_user_with(OUTSIDER, given);
            assert_eq!(powers(closed, open), wanted);
        });
    }
}

fn user_namespace() {
    let [closed, open] = closed_and_open();
    let roots = Kind::paths(AreaKind::Contiguous)[0].pool(8).id;
    let physical = AreaKind::Reserved.area(page_size());
    as_user(OUTSIDER, &[], || {
        nix::sys::prctl::set_dumpable(true).unwrap();
        unshare(CloneFlags::CLONE_NEWUSER).expect("unshare");
        std::fs::write("/proc/self/uid_map", format!("0 {OUTSIDER} 1")).unwrap();
        assert!(nix::unistd::geteuid().is_root());
        for id in [closed, roots] {
            assert_fails(get(id), Status::AccessDenied);
            assert_fails(force_delete(id), Status::AccessDenied);
        }
        assert_eq!(info(open).phys_addr, None);
        let refusal = physical.create(name("new"), 64);
        assert_fails_because(refusal, Status::AccessDenied, Cause::NeedsRawIo);
        let builder = AreaKind::Contiguous
            .area(page_size())
            .builder(name("inside"), 64);
        builder.owner(0).create_id().unwrap();
    });
    assert_eq!(info(ident(name("inside")).unwrap()).uid, OUTSIDER);
}

fn chosen_group() {
    as_user(MEMBER, &[GROUP], || {
        let builder = || {
            AreaKind::Contiguous
                .area(page_size())
                .builder(name("new"), 64)
        };
        let plain = info(builder().create_id().unwrap());
        assert_eq!((plain.uid, plain.gid, plain.mode), (MEMBER, MEMBER, 0o600));
        let shared = info(builder().group(GROUP).mode(0o660).create_id().unwrap());
        assert_eq!(
            (shared.uid, shared.gid, shared.mode),
            (MEMBER, GROUP, 0o660)
        );
        assert_fails(builder().mode(0o4660).create_id(), Status::InvalidParameter);
    });
}
