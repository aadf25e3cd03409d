// SPDX-License-Identifier: GPL-2.0

//! Changing a living partition's permissions, and deleting only one that nobody uses.

use rtpart::{ext, partition_delete, Cause, Options, PartId, Partition, Result, Status, View};
use rtpart_tests::{
    assert_fails, assert_fails_because, become_user, delete, get, ident, info, name, repeats, ret,
};
use rtpart_tests::{Child, Kind, Suite};

fn permissions(id: PartId) -> (u32, u32, u32) {
    let info = info(id);
    (info.uid, info.gid, info.mode)
}

fn as_user(uid: u32, groups: &[u32], body: impl FnOnce()) {
    Child::run(|| {
        become_user(uid, uid, groups);
        body();
    });
}

fn counts_from_the_next_first_use(kind: Kind) {
    let id = kind.pool(64).id;
    as_user(1000, &[44], || assert_fails(get(id), Status::AccessDenied));
    ext::set_permissions(id, None, Some(44), Some(0o660)).unwrap();
    assert_eq!(permissions(id), (0, 44, 0o660));
    let client = Child::spawn(|link| {
        become_user(1000, 1000, &[44]);
        let block = get(ident(name("pool")).unwrap()).unwrap();
        link.send(0);
        link.receive();
        ret(id, block).unwrap();
        ret(id, get(id).unwrap()).unwrap();
    });
    client.receive();
    ext::set_permissions(id, None, None, Some(0o600)).unwrap();
    as_user(1000, &[44], || {
        assert_fails(get(id), Status::AccessDenied);
        assert_fails(ident(name("pool")), Status::AccessDenied);
        assert!(!ext::list().unwrap().contains(&id));
    });
    client.send(0);
    client.join();
    ext::set_permissions(id, Some(1000), None, None).unwrap();
    assert!(info(id).made_by_root);
    as_user(1000, &[], || delete(id).unwrap());
}

fn follows_chown_and_chmod(kind: Kind) {
    let id = kind
        .pool_with(64, |it| it.owner(1000).group(7).mode(0o666))
        .id;
    let set = |uid, gid, mode| ext::set_permissions(id, uid, gid, mode);
    let needs_chown =
        |outcome| assert_fails_because(outcome, Status::AccessDenied, Cause::NeedsChown);
    as_user(1001, &[7], || {
        assert_fails(set(None, None, Some(0o600)), Status::AccessDenied);
        needs_chown(set(Some(1001), None, None));
        needs_chown(set(None, Some(1001), None));
    });
    as_user(1000, &[44], || {
        needs_chown(set(Some(1001), None, Some(0o600)));
        needs_chown(set(None, Some(45), None));
        assert_fails(set(None, Some(44), Some(0o1000)), Status::InvalidParameter);
        assert_fails(set(Some(u32::MAX), None, None), Status::InvalidParameter);
        assert_eq!(permissions(id), (1000, 7, 0o666));
        set(Some(1000), Some(7), Some(0)).unwrap();
        set(None, Some(44), Some(0o640)).unwrap();
    });
    assert_eq!(permissions(id), (1000, 44, 0o640));
    delete(id).unwrap();
    assert_fails(set(None, None, Some(0)), Status::ObjectDeleted);
}

fn delete_unused(id: PartId, more: Options) -> Result<()> {
    // SAFETY: This process has no `Block`.
    unsafe { partition_delete(id, Options::UNUSED_DELETE | more) }
}

fn unused_tells_idle_from_leaked(kind: Kind) {
    let pool = kind.pool(64);
    let uses: [fn(PartId) -> Option<View>; 3] = [
        |id| ext::prepare(id).map(|()| None).unwrap(),
        |id| Some(View::open(id).unwrap()),
        |id| get(id).map(|_| None).unwrap(),
    ];
    for start in uses {
        let user = Child::spawn(|link| {
            let _view = start(pool.id);
            link.linger()
        });
        user.receive();
        for more in [Options::empty(), Options::FORCED_DELETE] {
            assert_fails_because(
                delete_unused(pool.id, more),
                Status::PartitionInUse,
                Cause::Attached,
            );
        }
        pool.refill(&pool.take(1));
        user.kill();
    }
    assert_eq!(
        delete_unused(pool.id, Options::empty()),
        Err(Status::PartitionInUse.into())
    );
    delete_unused(pool.id, Options::FORCED_DELETE).unwrap();
}

fn unused_spares_a_dma_buf(kind: Kind) {
    let pool = kind.pool_of(4, rtpart_tests::page_size(), |it| it);
    // SAFETY: No `Block` was made of it.
    let buffer = unsafe { ext::into_dmabuf(pool.id, pool.take(1)[0] as *mut u8) }.unwrap();
    assert_fails(
        delete_unused(pool.id, Options::FORCED_DELETE),
        Status::PartitionInUse,
    );
    drop(buffer);
    delete_unused(pool.id, Options::FORCED_DELETE).unwrap();
}

fn unused_races_a_first_use(kind: Kind) {
    let user = Child::spawn(|link| loop {
        let opened = Partition::from_id(PartId(link.receive()));
        link.send(opened.is_ok().into());
    });
    for round in 0..repeats(300, 5000) {
        let id = kind.pool(1).id;
        user.send(id.0);
        (0..round % 50 * 400).for_each(|it| _ = std::hint::black_box(it));
        let is_deleted = delete_unused(id, Options::empty()).is_ok();
        let is_open = user.receive() == 1;
        assert!(!(is_deleted && is_open), "it was deleted under its user");
        assert!(is_deleted || delete(id).is_ok());
    }
}

pub fn add(suite: &mut Suite) {
    suite.each_kind(
        "permissions: count from the next first use",
        counts_from_the_next_first_use,
    );
    suite.each_path("permissions: as chown and chmod", follows_chown_and_chmod);
    suite.each_path("unused: a dma-buf is a use", unused_spares_a_dma_buf);
    suite.each_path(
        "unused: tells an idle pool from a leaked one",
        unused_tells_idle_from_leaked,
    );
    suite.each_path(
        "unused: beside a first use, at most one wins",
        unused_races_a_first_use,
    );
}
