// SPDX-License-Identifier: GPL-2.0

//! The draft's table of statuses, which must be the same on both backends.
//!
//! It lacks what takes a second machine or an interrupt: `nodes-statuses.sh` and `kmod` have those.

use std::sync::Mutex;

use rtpart::{foreign, partition_delete, partition_ident, xsr_catch};
use rtpart::{NodeId, Options, PartId, Result, Status, Status::*};
use rtpart_tests::{anonymous, create, delete, get, name, page_size, ret, AreaKind, Kind, Suite};

use crate::create::fill_table;

/// The outcome of `call` in an exception routine.
fn in_xsr(call: fn() -> Result<()>) -> Result<()> {
    type Call = (fn() -> Result<()>, Result<()>);
    static CALL: Mutex<Call> = Mutex::new((|| Ok(()), Ok(())));
    extern "C" fn handler(_: i32) {
        let (call, outcome) = &mut *CALL.lock().unwrap();
        *outcome = call();
    }
    *CALL.lock().unwrap() = (call, Ok(()));
    // SAFETY: The handler interrupts nothing but this call of `raise`.
    unsafe {
        xsr_catch(libc::SIGUSR1, Some(handler)).unwrap();
        libc::raise(libc::SIGUSR1);
    }
    CALL.lock().unwrap().1
}

#[rustfmt::skip]
fn table(kind: Kind) {
    let (pool, deleted, never_issued) = (kind.pool(1), kind.pool(1).id, PartId(u64::MAX));
    delete(deleted).unwrap();
    let (id, page, path) = (pool.id, page_size(), kind.path());
    let (block, spare) = (get(id).unwrap(), anonymous(page));

    let create = |name: &str, address, size, options| create(name, address, page, size, path | options).map(drop);
    // SAFETY: This case makes no `Block`.
    let delete = |id, options| unsafe { partition_delete(id, options) };
    let ident = |name: &str, node| partition_ident(name, node).map(drop);
    let get = |id, output| foreign::get(id, output).map(drop);
    let (new, known, none) = (&name("new"), &name("pool"), Options::empty());

    let rows: &[(&str, Option<Status>, Result<()>)] = &[
        ("create", Some(IllegalUse), in_xsr(|| rtpart_tests::create("x", 0, 8, 8, Options::CONTIGUOUS).map(drop))),
        ("create", Some(InvalidParameter), create("", spare, 8, none)),
        ("create", Some(InvalidOptions), create(new, spare, 8, Options::FORCED_DELETE)),
        ("create", Some(InvalidBlockSize), create(new, spare, 12, none)),
        ("create", Some(InvalidAddress), create(new, spare + 4, 8, none)),
        ("create", None, create(new, spare, 8, none)),
        ("create", Some(PartitionOverlap), create(new, spare, 8, none)),

        ("ident", Some(IllegalUse), in_xsr(|| partition_ident("x", NodeId::LOCAL_NODE).map(drop))),
        ("ident", Some(InvalidParameter), ident("", NodeId::LOCAL_NODE)),
        ("ident", Some(InvalidNode), ident(known, NodeId(7))),
        ("ident", Some(NameNotFound), ident(&name("absent"), NodeId::LOCAL_NODE)),
        ("ident", Some(NameNotFound), ident(known, NodeId::OTHER_NODES)),
        ("ident", None, ident(known, NodeId::LOCAL_NODE)),

        ("get", Some(InvalidParameter), get(never_issued, page)),
        ("get", Some(InvalidId), get(never_issued, 0)),
        ("get", Some(ObjectDeleted), get(deleted, 0)),
        ("get", Some(NoMoreMemory), get(id, 0)),

        ("return", Some(InvalidParameter), ret(id, 0)),
        ("return", Some(InvalidId), ret(never_issued, block)),
        ("return", Some(ObjectDeleted), ret(deleted, block)),
        ("return", None, ret(id, block)),
        ("return", Some(InvalidBlock), ret(id, block)),
        ("get", None, get(id, 0)),

        ("delete", Some(InvalidOptions), delete(id, Options::GLOBAL)),
        ("delete", Some(InvalidId), delete(never_issued, none)),
        ("delete", Some(ObjectDeleted), delete(deleted, none)),
        ("delete", Some(PartitionInUse), delete(id, none)),
        ("delete", None, delete(id, Options::FORCED_DELETE)),

        ("create", Some(TooManyPartitions), { fill_table(); create(new, anonymous(page), 8, none) }),
    ];
    for (row, (operation, wanted, outcome)) in rows.iter().enumerate() {
        assert_eq!(outcome.err().map(|error| error.status()), *wanted, "{operation}, row {row}");
    }
}

pub fn add(suite: &mut Suite) {
    let kinds = [AreaKind::Own, AreaKind::Contiguous]
        .map(Kind::paths)
        .concat();
    suite
        .anywhere()
        .each(kinds, "the draft's table of statuses", table);
}
