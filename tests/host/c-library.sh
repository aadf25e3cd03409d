#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016,SC2046,SC2317
# librtpart as its users get it: installed, and found through pkg-config by programs outside the checkout.
# Then programs of both widths on one x86 kernel.
. "$(dirname "$0")/../../tools/guest/guests.sh"
. "$top/tests/tap.sh"

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work" || exit
cp "$top"/tests/c/{cases.h,harness.h,c_draft32.c,c_xsr32.c,helpers/from_cxx.cc} .
export PKG_CONFIG_LIBDIR=$work/prefix/lib/pkgconfig
strict=(-O2 -Wall -Wextra -Werror)

exports_what_the_header_declares() {
	diff <(sed '/Not for programs to use/q' prefix/include/rtpart.h | grep -oE '^[a-z][^(]*\(' | grep -oE '\w+\($' | tr -d '(' | sort) \
		<(nm -D --defined-only prefix/lib/librtpart.so | awk '$2 != "A" { sub(/@.*/, "", $3); print $3 }' | sort)
}

# A constant that the two spell differently is a redefinition.
headers_go_together() {
	local compiler order
	for compiler in "gcc -std=c99 -xc" "gcc -m32 -idirafter/usr/include/x86_64-linux-gnu -ffreestanding -std=c99 -xc" "g++ -std=c++11 -Wshadow -xc++"; do
		for order in "rtpart.h linux/rtpart.h" "linux/rtpart.h rtpart.h"; do
			$compiler "${strict[@]}" -pedantic -fsyntax-only $(pkg-config --cflags rtpart) \
				-include "${order% *}" -include "${order#* }" /dev/null || return
		done
	done
}

header_has_every_status() {
	sed -nE 's|^(#define RTPART_\w+\s+[0-9]+)\s+/\* E[A-Z]+ \*/$|\1|p' prefix/include/linux/rtpart.h >statuses
	[ -s statuses ] && ! grep -vxFf prefix/include/rtpart.h statuses
}

build() {
	gcc "${strict[@]}" -pthread c_draft32.c -o draft $(pkg-config --cflags --libs rtpart) &&
		gcc "${strict[@]}" -pthread c_xsr32.c -o xsr $(pkg-config --cflags --libs rtpart) &&
		g++ "${strict[@]}" from_cxx.cc -o cxx $(pkg-config --cflags --libs rtpart) &&
		gcc "${strict[@]}" -static -Wl,--fatal-warnings c_draft32.c -o static $(pkg-config --static --cflags --libs rtpart)
}

# Usage: share CREATOR PEER. They use the scratch PCI memory, which lies above 4 GiB.
share() {
	guest_run 1 sh -c '"$1" "$(sed -n "3s/ .*//p" "/sys/bus/pci/devices/$RTPART_TEST_BAR/resource")" "$2"' sh "$@"
}

check "make install-user" env -u SUDO_USER make -C "$top" install-user "PREFIX=$work/prefix" DESTDIR="$work/stage"
ln -s "stage$work/prefix" prefix
check "the shared library exports what the header declares, and no more" exports_what_the_header_declares
check "the two headers go together, in C99 and C++" headers_go_together
check "rtpart.h has every status" header_has_every_status
check "programs build" build
check "they ask for the library by its soname" gives 0 'NEEDED +librtpart\.so\.0$' objdump -p draft
guests_prepare --arch x86_64 --add prefix/lib/librtpart.so.0 --add draft --add static --add xsr --add cxx \
	--with high_peer32 --with high_peer64 --with c_nodes32 --with c_nodes64 || exit
trap 'guests_clean_up; rm -rf "$work"' EXIT
check "the guest starts" guest_start 1
check "the five operations refuse bad pointers, with the shared library" guest_run 1 draft
check "and with gcc -static" guest_run 1 static
check "exception routines work with the shared library" guest_run 1 xsr
check "a C++ program runs" guest_run 1 cxx
check "a 32-bit process uses a 64-bit one's partition above 4 GiB" share high_peer64 high_peer32
check "and the other way round" share high_peer32 high_peer64
check "the node calls work from 64 bits" guest_run 1 c_nodes64
check "and from 32" guest_run 1 c_nodes32
check "the log is clean" guest_stop 1
finish
