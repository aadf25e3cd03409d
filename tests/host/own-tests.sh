#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A user's crate and CMake project, outside the checkout, run their own tests: without the module, and through `tools/vm --exec`.
# shellcheck disable=SC2317
. "$(dirname "$0")/../../tools/setup/common.sh"
. "$top/tests/tap.sh"

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cp -r "$top/tests/fixtures/own-tests" "$work/my project"
cd "$work/my project" || exit
export GREETING=$'it\'s "two"\nlines'

sed "s|@CHECKOUT@|$top|" Cargo.toml.in >Cargo.toml
cp "$top/Cargo.lock" .
check "a crate's test passes on the process backend" gives 0 "^test fixture_fits_a_block ... ok" env RTPART_BACKEND=process cargo test
rm -f report
export CARGO_TARGET_X86_64_UNKNOWN_LINUX_GNU_RUNNER="$top/tools/vm --exec"

cmake_builds() {
	env -u SUDO_USER make -C "$top" install-user "PREFIX=$work/prefix" DESTDIR="$work/stage" &&
		ln -s "stage$work/prefix" "$work/prefix" &&
		cmake -B build -DCMAKE_PREFIX_PATH="$work/prefix" -DCMAKE_CROSSCOMPILING_EMULATOR="$top/tools/vm;--exec" -DCMAKE_SYSTEM_NAME=Linux &&
		cmake --build build
}

check "a crate's test reads its fixture and its environment" gives 0 "^test fixture_fits_a_block ... ok" cargo test
check "what it writes arrives here" prints "255 free" cat report
check "a failing one fails, with its message" gives 101 "no block is that large" cargo test -- --ignored
check "a CMake project builds" cmake_builds
check "its test reads its fixture" gives 0 "100% tests passed" ctest --test-dir build -R fits
check "a failing one fails, with its message" gives 8 "no-such-file: No such file" ctest --test-dir build -R missing --output-on-failure
finish
