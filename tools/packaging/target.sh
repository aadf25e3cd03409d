# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034,SC2154
# The machine that the command and the C library are built for, from ARCH and CROSS_COMPILE.
#
# Sets `cc`, `triple` (Rust's name for that machine, or empty for this one) and `built`, where the results go.

cc=${CROSS_COMPILE:-}gcc
command -v "$cc" >/dev/null || die "there is no $cc on PATH"
machine=$("$cc" -dumpmachine)

case $machine in
x86_64-*) arches="x86_64 x86" triple=x86_64-unknown-linux-gnu ;;
i?86-*) arches="i386 x86" triple=i686-unknown-linux-gnu ;;
aarch64-*) arches="arm64 aarch64" triple=aarch64-unknown-linux-gnu ;;
arm*hf) arches=arm triple=armv7-unknown-linux-gnueabihf ;;
arm*) arches=arm triple=armv7-unknown-linux-gnueabi ;;
*) die "$cc builds for $machine, which rtpart does not run on" ;;
esac
[[ -z ${ARCH:-} || " $arches " = *" $ARCH "* ]] ||
	die "ARCH is $ARCH, but $cc builds for $machine; give CROSS_COMPILE=<the prefix of a compiler for $ARCH>"
[[ $machine != *musl* ]] || triple=${triple/gnu/musl}
[ -n "${CROSS_COMPILE:-}" ] || triple=
built=$top/target/user${triple:+-$triple}

# Has cargo, and whatever calls it, build for that machine.
use_cross_tools() {
	local name=${triple//-/_}
	[ -n "$triple" ] || return 0
	[[ -d $("${RUSTC:-rustc}" --print target-libdir --target "$triple") || ${RUSTFLAGS:-} = *--sysroot* ]] ||
		die "Rust's library for $triple is missing; run 'rustup target add $triple'"
	export CARGO_BUILD_TARGET=$triple "CARGO_TARGET_${name^^}_LINKER=$cc" "CC_$name=$cc"
}
