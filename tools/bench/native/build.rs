// SPDX-License-Identifier: GPL-2.0

//! Compiles the contenders that are written in C and C++, and links their shared libraries.

use std::env;

fn variable(name: &str) -> String {
    println!("cargo::rerun-if-env-changed={name}");
    env::var(name).unwrap_or_else(|_| panic!("{name} is not set; use tools/bench/run"))
}

fn main() {
    println!("cargo::rerun-if-changed=c");
    if !cfg!(feature = "link-c") {
        return;
    }
    let (dpdk, triple, rtpart) = ["DPDK", "TRIPLE", "RTPART"]
        .map(|it| variable(&format!("BENCH_{it}")))
        .into();
    println!("cargo::rerun-if-changed={rtpart}/include");
    let mut build = cc::Build::new();
    build
        .include(format!("{rtpart}/include"))
        .include(format!("{dpdk}/usr/include/{triple}"))
        .include(format!("{dpdk}/usr/include/dpdk"))
        .include(format!("{dpdk}/usr/include/{triple}/dpdk"))
        .opt_level(3)
        .flag("-march=native")
        // As for a program. A library's code would reach DPDK's thread-local data more slowly.
        .pic(false)
        .flag("-fPIE")
        .warnings_into_errors(true);
    let in_c = ["c/dpdk.c", "c/direct.c", "c/stash.c"];
    build.clone().files(in_c).compile("in_c");
    build.cpp(true).file("c/stash.cpp").compile("in_cpp");

    let link = |argument: &str| println!("cargo::rustc-link-arg={argument}");
    // Nothing calls the ring's driver, and the C library that DPDK needs is there only at run time.
    link("-Wl,--no-as-needed,--allow-shlib-undefined");
    for library in ["eal", "mempool", "mempool_ring"] {
        link(&format!("{dpdk}/usr/lib/{triple}/librte_{library}.so.25"));
    }
    link(&format!("{rtpart}/lib/librtpart.so"));
}
