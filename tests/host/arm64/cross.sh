#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# What ARCH and CROSS_COMPILE install: for arm64 it passes the C tests in a guest, and for 32-bit ARM it links.
# shellcheck disable=SC2317
. "$(dirname "$0")/../../../tools/guest/guests.sh"
. "$top/tests/host/lib/languages.sh"
. "$top/tests/tap.sh"

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work" || exit
tests=("$top"/tests/c/{c_{backend,blocks,draft,manage,readers,stashes,waits,xsr}32.c,cxx_*.cpp})

# Usage: cross DEBIAN_ARCH ARCH PREFIX GOAL. Debian's rustc stands in for a target that rustup has added.
cross() {
	local sysroot
	sysroot=$("$top/tools/setup/sysroot" "$1") &&
		env -u SUDO_USER RUSTC=/usr/bin/rustc "RUSTFLAGS=--sysroot $sysroot/usr" \
			make -C "$top" "ARCH=$2" "CROSS_COMPILE=$3" PREFIX=/usr "DESTDIR=$work/$2" "$4"
}

# Usage: samples_link ARCH PREFIX
samples_link() {
	rm -rf cmake
	with_cmake -DCMAKE_SYSTEM_NAME=Linux "-DCMAKE_C_COMPILER=${2}gcc" "-DCMAKE_CXX_COMPILER=${2}g++" "-DCMAKE_PREFIX_PATH=$work/$1/usr"
}

build_tests() {
	local source name compiler
	for source in "${tests[@]}"; do
		name=${source##*/} compiler=aarch64-linux-gnu-gcc
		[[ $source = *.c ]] || compiler=aarch64-linux-gnu-g++
		$compiler -O2 -Wall -Wextra -Werror -static -pthread -Iarm64/usr/include "$source" -Larm64/usr/lib -lrtpart -o "bin/${name%.*}" || return
	done
	aarch64-linux-gnu-gcc -O2 -Wall -Wextra -Werror -pthread -Iarm64/usr/include "$top/tests/c/c_draft32.c" -Larm64/usr/lib -lrtpart -o bin/shared
}

mkdir bin
check "make install-user, for 32-bit ARM" cross armhf arm arm-linux-gnueabihf- install-user
check "the command is for that machine" gives 0 'Flags:.*hard-float' readelf -h arm/usr/bin/rtpart
check "C and C++ programs link with both libraries" samples_link arm arm-linux-gnueabihf-
check "make install-user, for arm64" cross arm64 arm64 aarch64-linux-gnu- install-user
check "the samples link there too" samples_link arm64 aarch64-linux-gnu-
check "make wheel" gives 0 'abi3-manylinux.*_aarch64\.whl' cross arm64 arm64 aarch64-linux-gnu- wheel
check "the tests build" build_tests

cp arm64/usr/bin/rtpart bin/cross-built
options=()
for file in bin/* arm64/usr/lib/librtpart.so.0 /usr/aarch64-linux-gnu/lib/{ld-linux-aarch64.so.1,libc.so.6,libm.so.6,libgcc_s.so.1}; do
	options+=(--add "$file")
done
guests_prepare --arch arm64 "${options[@]}" || exit
trap 'guests_clean_up; rm -rf "$work"' EXIT
loader=(/lib/ld-linux-aarch64.so.1 --library-path /lib)
check "the guest starts" guest_start 1
for source in "${tests[@]##*/}"; do check "$source passes" guest_run 1 "${source%.*}"; done
check "the shared library works" guest_run 1 "${loader[@]}" /usr/local/bin/shared
check "so does the command" gives 0 crossed guest_run 1 sh -c \
	"${loader[*]} /usr/local/bin/cross-built create crossed --blocks 4 --block-size 4K && rtpart list"
check "the log is clean" guest_stop 1
finish
