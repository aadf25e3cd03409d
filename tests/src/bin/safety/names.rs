// SPDX-License-Identifier: GPL-2.0

//! Whose partition a name means, to ident, open-or-create, `UNIQUE_NAME` and the command.

use std::io::Write;
use std::process::{Command, Output, Stdio};

use rtpart::node::{self, Window};
use rtpart::{ext, Builder, Cause, Error, PartId, Status};
use rtpart_tests::{
    become_user, delete, ident, info, name, page_size, reserved, AreaKind, Child, Kind, Suite,
};

const ROOT: u32 = 0;
const ALICE: u32 = 1001;
const BOB: u32 = 1002;
/// Both are in it, and each in the group of their own number.
const VIDEO: u32 = 44;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Outcome {
    /// The one at this position among those that exist.
    Takes(usize),
    Creates,
    Refused,
}
use Outcome::{Creates, Refused, Takes};

#[derive(Debug)]
struct Row {
    /// Owner, group and mode, oldest first.
    existing: &'static [(u32, u32, u32)],
    caller: u32,
    owner: Option<u32>,
    group: Option<u32>,
    mode: u32,
    outcome: Outcome,
}

const fn row(existing: &'static [(u32, u32, u32)], caller: u32, outcome: Outcome) -> Row {
    Row {
        existing,
        caller,
        owner: None,
        group: None,
        mode: 0o600,
        outcome,
    }
}

impl Row {
    const fn owner(self, owner: u32) -> Self {
        Self {
            owner: Some(owner),
            ..self
        }
    }

    const fn sharing(self, group: Option<u32>, mode: u32) -> Self {
        Self {
            group,
            mode,
            ..self
        }
    }
}

#[rustfmt::skip]
const ROWS: &[Row] = &[
    // The owner's, however many older ones there are.
    row(&[(BOB, BOB, 0o600)], BOB, Takes(0)),
    row(&[(ALICE, ALICE, 0o666), (ROOT, ROOT, 0o666), (BOB, BOB, 0o600)], BOB, Takes(2)),
    row(&[(ALICE, ALICE, 0o600), (ROOT, ROOT, 0o600)], ROOT, Takes(1)),
    row(&[(ROOT, ROOT, 0o600), (BOB, BOB, 0o600)], ROOT, Takes(1)).owner(BOB),
    row(&[(BOB, BOB, 0o600), (ALICE, ALICE, 0o666)], BOB, Takes(1)).owner(ALICE).sharing(None, 0o666),
    // Root's, unless an owner is asked for.
    row(&[(ALICE, ALICE, 0o666), (ROOT, VIDEO, 0o660)], BOB, Takes(1)).sharing(None, 0o660),
    row(&[(ROOT, VIDEO, 0o660)], BOB, Refused).owner(BOB),
    // One that the owner cannot read.
    row(&[(ALICE, ALICE, 0o660)], BOB, Creates),
    row(&[(ROOT, ROOT, 0o600)], BOB, Creates),
    row(&[(ALICE, ALICE, 0o600), (ROOT, ROOT, 0o600)], ROOT, Creates).owner(BOB),
    // One whose owner the caller would have let in anyway.
    row(&[(ALICE, ALICE, 0o666)], BOB, Takes(0)).sharing(None, 0o666),
    row(&[(ALICE, VIDEO, 0o660)], BOB, Takes(0)).sharing(Some(VIDEO), 0o660),
    row(&[(ALICE, VIDEO, 0o660)], ROOT, Takes(0)).sharing(Some(VIDEO), 0o660),
    // Any other.
    row(&[(ALICE, ALICE, 0o600)], ROOT, Refused),
    row(&[(ALICE, ALICE, 0o666)], BOB, Refused),
    row(&[(ALICE, ALICE, 0o644)], BOB, Refused).sharing(None, 0o644),
    row(&[(ALICE, VIDEO, 0o660)], BOB, Refused).sharing(None, 0o660),
    row(&[(ALICE, VIDEO, 0o666)], BOB, Refused).sharing(Some(VIDEO), 0o660),
    row(&[(ALICE, VIDEO, 0o640)], BOB, Refused).sharing(Some(VIDEO), 0o640),
    row(&[(ALICE, ALICE, 0o604)], ROOT, Refused).owner(BOB),
    row(&[(ALICE, VIDEO, 0o660)], ROOT, Refused).owner(BOB),
];

fn builder(global: bool) -> Builder {
    let size = page_size() as u64;
    Builder::new(name("pool"))
        .contiguous(size)
        .block_size(size)
        .global(global)
}

fn log_in(uid: u32) {
    if uid != ROOT {
        become_user(uid, uid, &[VIDEO]);
    }
}

fn namesakes() -> Vec<PartId> {
    let mut ids = ext::list().unwrap();
    ids.retain(|&id| info(id).name == name("pool").as_bytes());
    ids
}

/// Runs `body` as the row's caller, beside partitions that their owners have made.
fn with_row(row: &Row, global: bool, body: impl FnOnce(&[PartId])) {
    for &(uid, gid, mode) in row.existing {
        Child::run(|| {
            log_in(uid);
            builder(global).group(gid).mode(mode).create_id().unwrap();
        });
    }
    let existing = namesakes();
    Child::run(|| {
        log_in(row.caller);
        body(&existing);
    });
    namesakes().into_iter().for_each(|id| delete(id).unwrap());
}

fn asked(row: &Row, global: bool) -> Builder {
    let own = rtpart_uapi::ioctl::OWN_ID;
    let (owner, group) = (row.owner.unwrap_or(own), row.group.unwrap_or(own));
    builder(global).owner(owner).group(group).mode(row.mode)
}

fn outcome_of(row: &Row, existing: &[PartId], id: PartId) -> Outcome {
    let position = existing.iter().position(|&it| it == id);
    assert!(position.is_some() || info(id).uid == row.owner.unwrap_or(row.caller));
    position.map_or(Creates, Takes)
}

fn is_other_users(error: Error) -> bool {
    error == Status::NameExists && error.cause().map(Cause::name) == Some("OTHER_USER")
}

fn open_or_create(row: &Row, global: bool, existing: &[PartId]) {
    let outcome = match asked(row, global).open_or_create() {
        Ok(partition) => outcome_of(row, existing, partition.id()),
        Err(error) if is_other_users(error) => Refused,
        Err(error) => panic!("{row:?}: {error}"),
    };
    assert_eq!(outcome, row.outcome, "{row:?}");
}

fn unique_name(row: &Row, global: bool, _: &[PartId]) {
    let outcome = asked(row, global).unique_name(true).create_id();
    let wanted = match row.owner {
        Some(owner) if ![ROOT, owner].contains(&row.caller) => Some(Status::AccessDenied),
        _ => (row.outcome != Creates).then_some(Status::NameExists),
    };
    assert_eq!(outcome.err().map(Error::status), wanted, "{row:?}");
}

fn command(arguments: &[&str], input: &str) -> Output {
    let mut command = Command::new("rtpart");
    command.args(arguments).stdin(Stdio::piped());
    let mut child = command
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child
        .stdin
        .take()
        .unwrap()
        .write_all(input.as_bytes())
        .unwrap();
    child.wait_with_output().unwrap()
}

fn apply(row: &Row, global: bool, existing: &[PartId]) {
    let (pool, size, mode) = (name("pool"), page_size(), row.mode);
    let mut file = format!("[[partition]]\nname = '{pool}'\nblocks = 1\nblock_size = {size}\n");
    file += &format!("global = {global}\nmode = {mode:o}\n");
    file.extend(row.owner.map(|it| format!("owner = {it}\n")));
    file.extend(row.group.map(|it| format!("group = {it}\n")));
    let output = command(&["--json", "apply", "/proc/self/fd/0"], &file);
    let text = String::from_utf8(output.stdout).unwrap();
    let outcome = match text
        .split_once("\"id\":")
        .and_then(|it| it.1.split_once(','))
    {
        Some((id, _)) => outcome_of(row, existing, PartId(id.parse().unwrap())),
        None if text.contains("CONFLICT: another user") => Refused,
        None => panic!("{row:?}: {text}"),
    };
    // A file accepts another user's partition only by naming its owner.
    let is_accepted =
        |at: usize| [ROOT, row.owner.unwrap_or(row.caller)].contains(&row.existing[at].0);
    // Root's file gives the owner that it names to a partition that root has made.
    let roots = row
        .existing
        .iter()
        .position(|it| it.0 == ROOT)
        .filter(|_| row.caller == ROOT);
    match row.outcome {
        Creates if roots.is_some() => assert_eq!(Some(outcome), roots.map(Takes), "{row:?}"),
        Takes(at) if !is_accepted(at) => assert_eq!(outcome, Refused, "{row:?}"),
        wanted => assert_eq!(outcome, wanted, "{row:?}"),
    }
}

fn create_command(row: &Row, global: bool, _: &[PartId]) {
    let owner = row.owner.unwrap_or(row.caller);
    if row.caller != ROOT && owner != row.caller {
        return;
    }
    let (pool, owner_text) = (name("pool"), owner.to_string());
    let mut words = vec![
        "create",
        &pool,
        "--size=64K",
        "--block-size=8",
        "--owner",
        &owner_text,
    ];
    words.extend(global.then_some("--global"));
    let has_own = row.existing.iter().any(|it| it.0 == owner);
    assert_eq!(
        command(&words, "").status.code(),
        Some(if has_own { 4 } else { 0 }),
        "{row:?}"
    );
    let second = command(&words, "");
    assert!(String::from_utf8_lossy(&second.stderr).contains("--duplicate makes a second"));
    words.push("--duplicate");
    assert!(command(&words, "").status.success());
}

fn ident_ranks(global: bool) {
    const ALL: Row = row(
        &[
            (ALICE, ALICE, 0o666),
            (ROOT, ROOT, 0o666),
            (BOB, BOB, 0o600),
        ],
        BOB,
        Creates,
    );

    for (last, best) in [(1, 0), (2, 1), (3, 2)] {
        let row = Row {
            existing: &ALL.existing[..last],
            ..ALL
        };
        with_row(&row, global, |existing| {
            assert_eq!(ident(name("pool")), Ok(existing[best]));
            let own = builder(global).create_id();
            assert_eq!(ident(name("pool")), own);
        });
    }
}

/// Runs `body` on local partitions, and on those of a window that has only this node.
fn in_both_places(body: impl Fn(bool)) {
    body(false);
    let window = Window::Range {
        start: reserved().start as u64,
        size: 2 << 20,
    };
    node::format(window, true).unwrap();
    node::join(1, window, None).unwrap();
    let outcome = Child::spawn(|_| body(true)).wait();
    // SAFETY: This process has no block.
    unsafe { node::leave(true) }.unwrap();
    assert!(matches!(outcome, nix::sys::wait::WaitStatus::Exited(_, 0)));
}

fn privacy_is_named() {
    let [kind, _] = Kind::paths(AreaKind::Own);
    let id = kind.pool_of(1, 64, |it| it.mode(0o666)).id;
    Child::run(|| {
        let errors = [
            ext::info(id).err(),
            ext::holders(id).err(),
            ext::prepare(id).err(),
            ext::reclaim(id).err(),
            delete(id).err(),
        ];
        assert_eq!(
            errors.map(|it| it?.cause().map(Cause::name)),
            [Some("PRIVATE"); 5]
        );
    });
}

pub fn add(suite: &mut Suite) {
    type Check = fn(&Row, bool, &[PartId]);

    let checks: [(&str, Check); 4] = [
        ("open-or-create", open_or_create),
        ("UNIQUE_NAME", unique_name),
        ("rtpart apply", apply),
        ("rtpart create", create_command),
    ];
    for (label, check) in checks {
        suite.case(format!("names: {label}, among three users"), move || {
            in_both_places(|global| {
                for row in ROWS {
                    with_row(row, global, |existing| check(row, global, existing));
                }
            })
        });
    }
    suite.case(
        "names: ident prefers the process's, the user's, then root's",
        || in_both_places(ident_ranks),
    );
    suite.case(
        "names: root is told that a partition is private",
        privacy_is_named,
    );
}
