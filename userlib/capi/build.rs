// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Compiles the one function that cannot be Rust.

fn main() {
    println!("cargo::rerun-if-changed=src/wait.c");
    println!("cargo::rerun-if-changed=include/rtpart.h");
    cc::Build::new()
        .file("src/wait.c")
        .include("include")
        .flag("-fexceptions")
        .flag("-fasynchronous-unwind-tables")
        .warnings_into_errors(true)
        .compile("rtpart_wait");
}
