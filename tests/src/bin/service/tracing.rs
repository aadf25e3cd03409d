// SPDX-License-Identifier: GPL-2.0

//! The tracepoints, as ftrace shows them.

use std::fs;
use std::mem::MaybeUninit;
use std::time::Duration;

use rtpart::{ext, Builder, Partition};
use rtpart_tests::{delete, get, name, ret, AreaKind, Child, Kind, Suite};

const TRACING: &str = "/sys/kernel/tracing";

/// The events that `body` causes for the partition whose id it gives, with that as `ID`.
fn trace(body: impl FnOnce() -> u64) -> Vec<String> {
    let set = |file, value| fs::write(format!("{TRACING}/{file}"), value).expect(file);
    set("trace", "");
    set("events/rtpart/enable", "1");
    let id = format!("id={} ", body());
    set("events/rtpart/enable", "0");
    let text = fs::read_to_string(format!("{TRACING}/trace")).unwrap();
    set("free_buffer", "1");
    set("buffer_size_kb", "64");
    let events = text.lines().filter_map(|line| line.split_once(": rtpart_"));
    events
        .filter(|it| it.1.contains(&id))
        .map(|it| it.1.replace(&id, ""))
        .collect()
}

const IOCTL: Kind = Kind {
    area: AreaKind::Contiguous,
    direct: false,
};

fn a_whole_life() {
    let mut dead = 0;
    let events = trace(|| {
        let odd = name("a\n'b\x1b");
        let id = Builder::new(odd)
            .contiguous(128)
            .block_size(64)
            .create_id()
            .unwrap();
        let block = get(id).unwrap();
        ret(id, block).unwrap();
        ret(id, block).unwrap_err();
        let mut room = [MaybeUninit::uninit(); 2];
        let both = ext::get_many(id, &mut room).unwrap();
        get(id).unwrap_err();
        ext::get_wait(id, Some(Duration::from_millis(1))).unwrap_err();
        // SAFETY: No `Block` was made of them.
        unsafe { ext::ret_many(id, both) }.unwrap();
        let child = Child::spawn(|_| _ = get(id).unwrap());
        dead = child.pid().as_raw();
        child.join();
        ext::reclaim(id).unwrap();
        delete(id).map(|()| id.0).unwrap()
    });
    let partition = r"name='rtpart-test:a\x0a\x27b\x1b' options=0x2 blocks=2 block_size=64";
    let wanted = [
        &format!("create: {partition}"),
        "get: block=0 status=OK",
        "return: block=0 status=OK",
        "return: block=0 status=INVALID_BLOCK",
        "get: block=0 status=OK",
        "get: block=1 status=OK",
        "get: block=-1 status=NO_MORE_MEMORY",
        "wait_begin",
        "wait_end: block=-1 status=TIMEOUT",
        "return: block=0 status=OK",
        "return: block=1 status=OK",
        "get: block=0 status=OK",
        &format!("death: pid={dead}"),
        "sweep: freed=0 abandoned=1",
        "sweep: freed=1 abandoned=0",
        &format!("delete: {partition}"),
    ];
    let without_timeout = events
        .iter()
        .filter_map(|it| it.split(": timeout_ns=").next());
    assert_eq!(Vec::from_iter(without_timeout), wanted);
}

fn readers() {
    let partition = Partition::from_id(IOCTL.pool_with(1, |it| it.readers(1)).id).unwrap();
    let reader = partition.reader(1).unwrap();
    let events = trace(|| {
        partition.get().unwrap().publish(0).unwrap();
        drop(reader.get(None).unwrap());
        partition.id().0
    });
    let wanted = ["get", "publish", "reader_get", "reader_return"]
        .map(|it| format!("{it}: block=0 status=OK"));
    assert_eq!(events, wanted);
}

/// perf ends a format at its second double quote, and wants the arguments there.
fn formats_suit_perf() {
    let events = fs::read_dir(format!("{TRACING}/events/rtpart")).unwrap();
    let formats: Vec<_> = events
        .filter_map(|it| fs::read_to_string(it.unwrap().path().join("format")).ok())
        .collect();
    assert!(!formats.is_empty());
    for format in formats {
        let rest = format
            .split("print fmt: ")
            .nth(1)
            .unwrap()
            .split('"')
            .nth(2);
        assert!(rest.unwrap().starts_with(", REC->"), "{format}");
    }
}

pub fn add(suite: &mut Suite) {
    suite.case("tracepoints: a partition's whole life", a_whole_life);
    suite.case("tracepoints: a publish and its reader", readers);
    suite.case(
        "tracepoints: perf can parse their formats",
        formats_suit_perf,
    );
}
