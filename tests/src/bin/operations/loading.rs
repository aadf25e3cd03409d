// SPDX-License-Identifier: GPL-2.0

//! The module absent, forbidden, and loaded with a parameter. These cases unload it.

use std::fs::{set_permissions, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use rtpart::{Cause, Options, PartId, Status};
use rtpart_tests::{
    assert_fails, become_user, create, delete, get, ident, name, ret, wait_until, Child, Suite,
};

use crate::create::fill_table;

fn succeeds(program: &str, arguments: &[&str]) -> bool {
    let output = Command::new(program).args(arguments).output();
    output.expect(program).status.success()
}

fn unload() {
    let is_gone = || !std::path::Path::new("/sys/module/rtpart").exists();
    wait_until("the module unloads", || {
        is_gone() || succeeds("rmmod", &["rtpart"])
    });
}

fn reload(parameters: &[&str]) {
    unload();
    assert!(succeeds("load-rtpart", parameters));
}

/// Runs `test` in another process, since this one must not hold the device open, and starts afresh.
fn then_reload(test: impl FnOnce()) {
    let child = Child::spawn(|_| test());
    let outcome = child.wait();
    reload(&[]);
    assert!(matches!(outcome, nix::sys::wait::WaitStatus::Exited(_, 0)));
}

fn assert_all_fail(status: Status, cause: Cause, advice: &str) {
    let id = PartId(1 << 16);
    for outcome in [
        create(name("any"), 0, 64, 8, Options::CONTIGUOUS).map(drop),
        delete(id),
        ident(name("any")).map(drop),
        get(id).map(drop),
        ret(id, 8),
    ] {
        let error = outcome.unwrap_err();
        assert_eq!((error.status(), error.cause()), (status, Some(cause)));
        assert!(error.to_string().contains(advice), "{error}");
    }
}

fn without_the_module() {
    unload();
    assert_all_fail(Status::NoDevice, Cause::NoModule, "modprobe rtpart");
    reload(&[]);
    assert_fails(ident(name("any")), Status::NameNotFound);
}

fn without_permission() {
    set_permissions("/dev/rtpart", Permissions::from_mode(0o660)).unwrap();
    become_user(65534, 65534, &[]);
    assert_all_fail(Status::AccessDenied, Cause::DevicePermission, "group");
}

fn table_size() {
    for (parameters, size) in [(&["max_partitions=3"][..], 3), (&[], 1024)] {
        reload(parameters);
        Child::run(|| assert_eq!(fill_table().len(), size));
    }
}

fn node_priority() {
    for (parameters, priority) in [(&["node_priority=77"][..], "77"), (&[], "50")] {
        reload(parameters);
        let script = r#"w=${RTPART_TEST_RESERVED%+*}+1M
            rtpart node format --window $w --force >/dev/null && rtpart node join --id 1 --window $w >/dev/null
            for pid in $(pidof rtpart-pulse rtpart-tend); do cut -d' ' -f40,41 /proc/$pid/stat; done"#;
        let output = Command::new("sh").args(["-c", script]).output().unwrap();
        let fifo = format!("{priority} {}\n", libc::SCHED_FIFO);
        assert_eq!(String::from_utf8_lossy(&output.stdout), fifo.repeat(2));
    }
    unload();
    for parameter in ["node_priority=0", "node_priority=100"] {
        assert!(!succeeds("load-rtpart", &[parameter]));
    }
}

pub fn add(suite: &mut Suite) {
    suite.case("module: absent", || then_reload(without_the_module));
    suite.case("module: forbidden", || then_reload(without_permission));
    suite.case("module: max_partitions", || then_reload(table_size));
    suite.case("module: node_priority", || then_reload(node_priority));
}
