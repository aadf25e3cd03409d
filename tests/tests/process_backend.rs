// SPDX-License-Identifier: GPL-2.0

//! The guest's test programs on the process backend, as far as their cases need only one process.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

const TOP: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");

/// Gives its output, and panics unless it succeeds.
fn run(command: &mut Command) -> String {
    let output = command.current_dir(TOP).output().expect("it starts");
    let [text, errors] =
        [output.stdout, output.stderr].map(|it| String::from_utf8_lossy(&it).into_owned());
    assert!(output.status.success(), "{command:?}:\n{text}{errors}");
    text
}

fn passes(program: impl AsRef<Path>) {
    let results = run(Command::new(program.as_ref()).env("RTPART_BACKEND", "process"));
    assert!(results.contains("\nok 1 "), "no case ran:\n{results}");
}

/// `librtpart.a`. Cargo builds no static library for a test.
static LIBRARY: LazyLock<PathBuf> = LazyLock::new(|| {
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).join("c");
    let build = [
        "build",
        "--locked",
        "--release",
        "-p",
        "rtpart-capi",
        "--target-dir",
    ];
    run(Command::new(env!("CARGO")).args(build).arg(&target));
    let files = ["release/librtpart_capi.a", "librtpart.a"].map(|name| target.join(name));
    run(Command::new(format!("{TOP}/tools/build/archive"))
        .arg("gcc")
        .args(&files));
    files[1].clone()
});

fn compiled(name: &str) -> PathBuf {
    let program = LIBRARY.with_file_name(name);
    let mut gcc = Command::new("gcc");
    gcc.args(["-O2", "-pthread", "-Wall", "-Wextra", "-Werror"]);
    gcc.args([
        "-Iuserlib/capi/include",
        "-Iuapi/include",
        &format!("tests/c/{name}.c"),
    ]);
    gcc.args(std::env::var("RTPART_TEST_SANITIZER").map(|name| format!("-fsanitize={name}")));
    run(gcc.arg(&*LIBRARY).arg("-o").arg(&program));
    program
}

macro_rules! programs {
    (rust: $($rust:ident)*; c: $($c:ident)*) => {
        $(#[test]
        fn $rust() {
            passes(env!(concat!("CARGO_BIN_EXE_", stringify!($rust))));
        })*
        $(#[test]
        fn $c() {
            passes(compiled(stringify!($c)));
        })*
    };
}

programs! {
    rust: operations programs readers realtime safety service stashes;
    c: c_backend32 c_blocks32 c_draft32 c_manage32 c_readers32 c_stashes32 c_storm c_waits32 c_xsr32
}
