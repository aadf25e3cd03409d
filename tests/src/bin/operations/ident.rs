// SPDX-License-Identifier: GPL-2.0

//! Ident's statuses and preferences, on a node that has not joined a window.

use rtpart::{partition_ident, NodeId, PartId, Status};
use rtpart_tests::{
    assert_fails, delete, has_module, ident, info, name, AreaKind, Child, Kind, Peer, Suite,
};
use rtpart_uapi::ioctl;
use rtpart_uapi::plain::Plain;

use crate::device::{name_field, Device};

fn outcomes(kind: Kind) {
    let pool = kind.pool(16);
    let (found, exact) = (Ok((pool.id, pool.block_size)), name("pool"));
    let (local, stranger) = (NodeId::LOCAL_NODE, NodeId(7));
    let rows = [
        (exact.clone(), local, found),
        (exact.clone(), NodeId::ALL_NODES, found),
        (
            exact.clone(),
            NodeId::OTHER_NODES,
            Err(Status::NameNotFound),
        ),
        (name("poo"), local, Err(Status::NameNotFound)),
        (name("pool "), local, Err(Status::NameNotFound)),
        (name("Pool"), NodeId::ALL_NODES, Err(Status::NameNotFound)),
        ("n".repeat(63), local, Err(Status::NameNotFound)),
        (exact.clone(), NodeId(1), Err(Status::InvalidNode)),
        (exact.clone(), NodeId(32), Err(Status::InvalidNode)),
        (exact.clone(), NodeId(33), Err(Status::InvalidNode)),
        (name("absent"), stranger, Err(Status::InvalidNode)),
        (String::new(), local, Err(Status::InvalidParameter)),
        (String::new(), stranger, Err(Status::InvalidParameter)),
        ("n".repeat(64), stranger, Err(Status::InvalidParameter)),
    ];
    let check = || {
        for (name, node, wanted) in &rows {
            let by_library = partition_ident(name, *node).map_err(|it| it.status());
            assert_eq!(by_library, *wanted, "{name:?} on {node:?}");
        }
        let Some(device) = Device::if_there() else {
            return;
        };
        for (name, node, wanted) in &rows {
            let mut request = ioctl::Ident {
                name: name_field(name.as_bytes()),
                node: node.0,
                ..Plain::zeroed()
            };
            let outcome = device.call(&mut request).map_err(|it| it.status());
            let reply = (PartId(request.id), request.block_size as usize);
            assert_eq!(outcome.map(|_| reply), *wanted, "ioctl: {name:?}");
            assert!(outcome.is_ok() || reply == (PartId(0), 0));
        }
        assert_fails(device.call_at::<ioctl::Ident>(0), Status::InvalidParameter);
    };
    check();
    Peer::run(check);
    assert_fails(ident(exact + "\0"), Status::InvalidParameter);
}

fn preferences(kind: Kind) {
    let find = || ident(name("pool")).unwrap();
    // Age must not be confused with a place in the table.
    let spacer = kind.pool(8).id;
    let oldest = kind.pool(8).id;
    delete(spacer).unwrap();
    let younger = kind.pool(8).id;
    assert_eq!(find(), oldest);

    let in_another_process = || {
        assert_eq!(find(), oldest);
        let own = [kind.pool(8).id, kind.pool(8).id];
        for id in own {
            assert_eq!(std::thread::spawn(find).join().unwrap(), id);
            delete(id).unwrap();
        }
        assert_eq!(find(), oldest);
    };
    if has_module() {
        Child::run(in_another_process);
    }
    delete(oldest).unwrap();
    assert_eq!(find(), younger);
}

fn global_without_a_window(kind: Kind) {
    let pool = kind.pool_with(8, |it| it.global(true));
    assert_eq!(info(pool.id).home, None);
    assert_eq!(ident(name("pool")), Ok(pool.id));
    let elsewhere = partition_ident(name("pool"), NodeId::OTHER_NODES);
    assert_fails(elsewhere, Status::NameNotFound);
    pool.assert_whole();
}

fn unique_name(kind: Kind) {
    let first = kind.pool_with(8, |it| it.unique_name(true));
    let again = || {
        let area = AreaKind::Contiguous.area(64);
        area.builder(name("pool"), 8).unique_name(true).create_id()
    };
    assert_fails(again(), Status::NameExists);
    Peer::run(|| assert_fails(again(), Status::NameExists));
    delete(first.id).unwrap();
    assert_eq!(again(), ident(name("pool")));
}

pub fn add(suite: &mut Suite) {
    suite
        .anywhere()
        .each_kind("ident: each outcome, in order", outcomes);
    suite
        .anywhere()
        .each_kind("ident: prefers its own, then the oldest", preferences);
    suite
        .anywhere()
        .each_kind("ident: GLOBAL alone has no effect", global_without_a_window);
    suite
        .anywhere()
        .each_kind("ident: UNIQUE_NAME goes by it", unique_name);
}
