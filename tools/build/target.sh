# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034,SC2154
# The toolchains that build programs for a guest.

# Usage: use_target x86_64|i686|arm64. Sets `triple`, `cc`, and `out`, where cargo leaves what it builds.
use_target() {
	[[ $1 =~ ^(x86_64|i686|arm64)$ ]] || die "no toolchain for $1; there are x86_64, i686 and arm64"
	triple=${1/arm64/aarch64}-unknown-linux-gnu
	cc=${triple/-unknown/}-gcc
	[ "${triple%%-*}" != "$(uname -m)" ] || cc=gcc
	target_dir=$top/target/guest/$1
	out=$target_dir/$triple/release
}
