// SPDX-License-Identifier: GPL-2.0

//! Compiles the way into DPDK, whose get and put are inline C.

fn main() {
    println!("cargo::rerun-if-changed=src/dpdk.c");
    if !cfg!(feature = "dpdk") {
        return;
    }
    let dpdk = pkg_config::Config::new()
        .cargo_metadata(false)
        .probe("libdpdk")
        .expect("DPDK is missing; run tools/setup/packages bench");
    cc::Build::new()
        .file("src/dpdk.c")
        .includes(&dpdk.include_paths)
        .flag("-march=native")
        .warnings_into_errors(true)
        .compile("bench_dpdk");
    for path in &dpdk.link_paths {
        println!("cargo::rustc-link-search={}", path.display());
    }
    println!("cargo::rustc-link-lib=rte_mempool");
    println!("cargo::rustc-link-lib=rte_eal");
}
