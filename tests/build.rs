// SPDX-License-Identifier: GPL-2.0

//! Compiles the header's inline calls, for `histories`.

fn main() {
    let (source, headers) = ("src/bin/histories/inline.c", "../userlib/capi/include");
    println!("cargo::rerun-if-changed={source}");
    println!("cargo::rerun-if-changed={headers}");
    let mut build = cc::Build::new();
    build
        .file(source)
        .include(headers)
        .opt_level(2)
        .warnings_into_errors(true);
    for object in build.compile_intermediates() {
        println!("cargo::rustc-link-arg-bin=histories={}", object.display());
    }
}
