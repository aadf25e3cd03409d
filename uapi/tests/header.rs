// SPDX-License-Identifier: GPL-2.0

//! The C header says what the Rust says, for 64-bit and 32-bit callers, and no more or less.

#![cfg(not(loom))]

use std::collections::BTreeSet;
use std::io::Write;
use std::process::{Command, Stdio};

use rtpart_uapi::ioctl::{self, Request};
use rtpart_uapi::options::{self, CacheMode};
use rtpart_uapi::plain::Plain;
use rtpart_uapi::status::{Cause, Status};
use rtpart_uapi::{id, ledger, name};

const HEADER: &str = include_str!("../include/linux/rtpart.h");
const IOCTL_SOURCE: &str = include_str!("../src/ioctl/mod.rs");
const REQUEST_SOURCES: [&str; 7] = [
    include_str!("../src/ioctl/blocks.rs"),
    include_str!("../src/ioctl/devices.rs"),
    include_str!("../src/ioctl/nodes.rs"),
    include_str!("../src/ioctl/partitions.rs"),
    include_str!("../src/ioctl/process.rs"),
    include_str!("../src/ioctl/readers.rs"),
    include_str!("../src/ioctl/service.rs"),
];
const OPTIONS_SOURCE: &str = include_str!("../src/options.rs");
const ID_SOURCE: &str = include_str!("../src/id.rs");
const NAME_SOURCE: &str = include_str!("../src/name.rs");

/// Items by their names in Rust, each with a value.
type Named<T> = Vec<(&'static str, T)>;
type Fields = &'static [(&'static str, usize, usize)];

macro_rules! values {
    ($module:ident: $($name:ident)*) => { vec![$((stringify!($name), $module::$name as u64)),*] };
}

fn constants() -> Named<u64> {
    [
        values!(ioctl: MAGIC GET_BY_VALUE RET_BY_VALUE OWN_ID ATTACH_READ_ONLY ATTACH_TAGGED REGION_AREA REGION_LEDGER
            PROBE_READ PROBE_WRITE PROBE_STRING INFO_PRIVATE INFO_UNREACHABLE HOLDER_DRIVER
            WINDOW_PCI NODE_FORCE NODE_ABSENT NODE_REACHABLE NODE_UNREACHABLE NODE_LEFT
            NODE_EVICTED HOLDER_DMABUF SYNC_FOR_CPU SYNC_FOR_DEVICE LOAN_STANDING LOAN_OWNING
            LOAN_MAPPING LOAN_ABANDONED_MAPPING BATCH_GET BATCH_RET BATCH_GET_RENEWED INTERFACE_VERSION
            ATTACH_KNOWS_READERS HOLDER_READERS UNCHANGED ATTACH_KNOWS_OWN_RETURNS
            LOAN_DRIVER HOLDER_HEAP HOLDER_ENDED HOLDER_DEAD HOLDER_STASH HOLDER_QUEUE HOLDER_READ_ONLY),
        values!(ledger: MAX_READERS),
        values!(options: GLOBAL CONTIGUOUS PHYSICAL DIRECT RECLAIM UNIQUE_NAME FORCED_DELETE
            SCATTERED OWN_RETURNS UNUSED_DELETE),
        values!(id: LOCAL_NODE OTHER_NODES ALL_NODES MAX_NODES LOCAL_SLOTS WINDOW_SLOTS
            LAST_GENERATION LAST_REALM),
        values!(name: NAME_SIZE),
    ]
    .concat()
}

macro_rules! structures {
    (requests: $($request:ident)*; parts: $($part:ident)*) => {
        fn commands() -> Named<u64> {
            vec![$((stringify!($request), ioctl::$request::COMMAND.into())),*]
        }

        fn structures() -> Named<(usize, Fields)> {
            vec![
                $((stringify!($request), (size_of::<ioctl::$request>(), ioctl::$request::FIELDS)),)*
                $((stringify!($part), (size_of::<ioctl::$part>(), ioctl::$part::FIELDS)),)*
            ]
        }
    };
}

structures! {
    requests: Create Delete Ident Get Ret Attach Detach NextDead Map GetWait Wake Batch HandOver
        PhysAddr Probe List Info Holders Reclaim GiveUp Fence Wait PollFd Identify Reopen
        CountBlocks CountAreas Join Leave Evict Format Nodes Export IntoDmabuf MapDevice
        UnmapDevice SyncRange AbandonOnExit Loans Renew Resolve
        Publish OpenReader CloseReader ReaderGet ReaderRet
        ReaderWait ReaderPollFd ReaderMissed ListReaders ListBlocks ListAttached ResetPeak
        SetPermissions;
    parts: BlockInfo HolderInfo LoanInfo ReaderInfo WindowSpec
}

fn snake_case(name: &str) -> String {
    let mut snake = String::new();
    for letter in name.chars() {
        if letter.is_uppercase() && !snake.is_empty() {
            snake.push('_');
        }
        snake.push(letter.to_ascii_lowercase());
    }
    snake
}

/// Every macro that the header should have, less its prefix.
fn macros() -> Vec<(String, u64)> {
    let mut macros = vec![("OK".to_owned(), 0)];
    let shouted = |prefix, name: &str| format!("{prefix}_{}", snake_case(name).to_uppercase());
    for (name, value) in constants() {
        let is_of_commands = name == "MAGIC" || name.ends_with("_BY_VALUE");
        let prefix = if is_of_commands { "IOC_" } else { "" };
        macros.push((format!("{prefix}{name}"), value));
    }
    for (name, command) in commands() {
        macros.push((shouted("IOC", name), command));
    }
    for status in Status::ALL {
        macros.push((status.name().to_owned(), status.code().into()));
    }
    for cause in Cause::ALL {
        macros.push((format!("CAUSE_{cause}"), cause.code().into()));
    }
    for mode in (0..256).filter_map(CacheMode::from_code) {
        macros.push((shouted("CACHE", &format!("{mode:?}")), mode as u64));
    }
    macros
}

/// The word after `prefix` on each line of `source` that starts with it.
fn declared<'a>(source: &'a str, prefix: &str) -> BTreeSet<&'a str> {
    let word = |rest: &'a str| {
        rest.split(|c: char| c != '_' && !c.is_alphanumeric())
            .next()
    };
    let rests = source.lines().filter_map(|line| line.strip_prefix(prefix));
    rests.filter_map(word).collect()
}

fn names<T>(items: Named<T>) -> BTreeSet<&'static str> {
    items.into_iter().map(|(name, _)| name).collect()
}

/// What C must find true.
fn claims() -> Vec<String> {
    let mut claims = Vec::new();
    for (name, value) in macros() {
        claims.push(format!("RTPART_{name} == {value}ULL"));
    }
    for status in Status::ALL {
        let start = format!("#define RTPART_{status}\t");
        let line = HEADER.lines().find(|line| line.starts_with(&start));
        let comment = line.and_then(|line| line.split_whitespace().nth(4));
        claims.push(format!("{} == {}", comment.expect(&start), status.errno()));
    }
    let handle: Fields = &[("id", 0, 8), ("generation", 8, 8), ("index", 16, 8)];
    let tagged = |(name, layout)| (format!("ioc_{}", snake_case(name)), layout);
    let all = structures().into_iter().map(tagged);
    // Rust's fields fill its structures, so C can have no others.
    for (tag, (size, fields)) in all.chain([("handle".to_owned(), (24, handle))]) {
        let ty = format!("struct rtpart_{tag}");
        claims.push(format!("sizeof({ty}) == {size}"));
        for (field, offset, size) in fields {
            claims.push(format!("offsetof({ty}, {field}) == {offset}"));
            claims.push(format!("sizeof((({ty} *)0)->{field}) == {size}"));
        }
    }
    claims
}

fn agrees_for(options: &[&str], pointer_size: usize) {
    let mut program = "#include <linux/errno.h>\n#include <stddef.h>\n".to_owned() + HEADER;
    let width = format!("sizeof(void *) == {pointer_size}");
    for claim in claims().into_iter().chain([width]) {
        program += &format!("_Static_assert({claim}, \"{claim}\");\n");
    }
    let mut child = Command::new("gcc")
        .args(options)
        .args(["-fsyntax-only", "-Wall", "-Wpadded", "-Werror", "-xc", "-"])
        .stdin(Stdio::piped())
        .spawn()
        .expect("gcc");
    let mut input = child.stdin.take().unwrap();
    input.write_all(program.as_bytes()).unwrap();
    drop(input);
    assert!(child.wait().unwrap().success());
}

#[test]
fn the_header_agrees_in_64_bits() {
    agrees_for(&[], 8);
}

#[test]
#[cfg(target_arch = "x86_64")]
fn the_header_agrees_in_32_bits() {
    // The kernel's headers serve both widths, and Debian keeps them with the 64-bit ones.
    agrees_for(&["-m32", "-idirafter/usr/include/x86_64-linux-gnu"], 4);
}

#[test]
fn nothing_of_the_rust_goes_unchecked() {
    let sources = [IOCTL_SOURCE, OPTIONS_SOURCE, ID_SOURCE, NAME_SOURCE].concat();
    let mut public = declared(&sources, "pub const ");
    public.remove("fn");
    public.insert("MAX_READERS");
    assert_eq!(public, names(constants()));
    assert_eq!(declared(IOCTL_SOURCE, "mod ").len(), REQUEST_SOURCES.len());
    let sources = REQUEST_SOURCES.concat();
    assert_eq!(declared(&sources, "    struct "), names(structures()));
    let (_, requests) = IOCTL_SOURCE.split_once("\nrequests! {").unwrap();
    assert_eq!(declared(requests, "    "), names(commands()));
}

#[test]
fn nothing_of_the_header_goes_unchecked() {
    let macros = macros();
    let known = macros.iter().map(|(name, _)| name.as_str()).collect();
    assert_eq!(declared(HEADER, "#define RTPART_"), known);

    let tag = |name| format!("ioc_{}", snake_case(name));
    let tags: Vec<_> = names(structures()).into_iter().map(tag).collect();
    let known = tags.iter().map(String::as_str).chain(["handle"]).collect();
    assert_eq!(declared(HEADER, "struct rtpart_"), known);
}

#[test]
fn commands_and_errnos_are_distinct() {
    let numbers: BTreeSet<_> = commands().iter().map(|(_, it)| *it as u8).collect();
    assert_eq!(numbers.len(), commands().len());
    for &status in Status::ALL {
        assert_eq!(Status::from_errno(status.errno()), Some(status));
    }
}
