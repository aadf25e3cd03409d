#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016,SC2317
# The installed library in plug-ins, and under sanitizers, valgrind and strace.
. "$(dirname "$0")/../../tools/guest/guests.sh"
. "$top/tests/tap.sh"

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work" || exit
sources=$top/tests/c/hosted

compile() { gcc -O1 -g -Wall -Wextra -Werror -pthread "-I$top/tests/c" -Iusr/include "$@"; }

build() {
	local shared=(-Lusr/lib -lrtpart) own=(usr/lib/librtpart.a '-Wl,--exclude-libs,ALL')
	compile "$sources/checked.c" -o checked "${shared[@]}" &&
		compile "$sources/checked.c" -o asan -fsanitize=address "${shared[@]}" &&
		compile "$sources/checked.c" -o tsan -fsanitize=thread "${shared[@]}" &&
		compile "$sources/plug_in.c" -o linked.so -shared -fPIC "${shared[@]}" &&
		compile "$sources/plug_in.c" -o embedded.so -shared -fPIC "${own[@]}" &&
		compile "$sources/plug_in_host.c" -o plug_in_host "${own[@]}"
}

# Valgrind does not start without the loader's symbols.
files_of_tools() {
	printf '%s\n' /usr/libexec/valgrind/{memcheck-amd64-linux,vgpreload_{core,memcheck}-amd64-linux.so,default.supp}
	readelf -n /lib64/ld-linux-x86-64.so.2 | sed -nE 's|.*Build ID: (..)(.*)|/usr/lib/debug/.build-id/\1/\2.debug|p'
}

memcheck() { guest_run 1 env VALGRIND_LIB=/usr/libexec/valgrind valgrind.bin --quiet --error-exitcode=9 "$@"; }

is_quiet() { prints "" with_errors "$@"; }
with_errors() { "$@" 2>&1; }

traced_waiter_goes_on() {
	guest_run 1 sh -c 'waits() { until rtpart --json info c-test 2>&1 | grep -q "\"waiters\":1"; do kill -0 $waiter || exit; done; }
		checked wait "$0" & waiter=$!
		waits
		: >trace
		strace -o trace -p $waiter & tracer=$!
		until grep -q ^ioctl trace; do kill -0 $tracer || exit; sleep 0.1; done
		waits
		kill $tracer; wait $tracer
		waits
		rtpart delete --force c-test && wait $waiter' "$1"
}

check "make install-user" env -u SUDO_USER make -C "$top" install-user PREFIX=/usr DESTDIR="$work"
check "programs and plug-ins build" build
options=()
for file in usr/lib/librtpart.so.0 checked asan tsan linked.so embedded.so plug_in_host /usr/bin/{strace,valgrind.bin}; do options+=(--add "$file"); done
while read -r file; do [ ! -f "$file" ] || options+=(--copy "$file"); done < <(files_of_tools)
guests_prepare --arch x86_64 "${options[@]}" || exit
trap 'guests_clean_up; rm -rf "$work"' EXIT

check "the guest starts" guest_start 1
check "a plug-in that links the shared library" guest_run 1 env PLUG_IN=linked.so plug_in_host
check "a plug-in that contains the library" guest_run 1 env PLUG_IN=embedded.so plug_in_host
for path in ioctl direct; do
	check "AddressSanitizer is quiet on a right program ($path)" is_quiet guest_run 1 asan right $path
	check "and catches a write after a return ($path)" gives 1 use-after-poison guest_run 1 asan late $path
	check "also to a stash ($path)" gives 1 use-after-poison guest_run 1 asan stashed $path
	check "ThreadSanitizer is quiet on a right program ($path)" is_quiet guest_run 1 tsan right $path
	check "and still catches a race ($path)" gives 66 'data race' guest_run 1 tsan race $path
	check "valgrind is quiet on a right program ($path)" is_quiet memcheck checked right $path
	check "and catches a write after a return ($path)" gives 9 'Invalid write' memcheck checked late $path
	check "strace comes and goes, and a wait goes on ($path)" traced_waiter_goes_on $path
done
check "valgrind is quiet on the process backend too" is_quiet env RTPART_BACKEND=process LD_LIBRARY_PATH=usr/lib \
	valgrind --quiet --error-exitcode=9 ./checked right direct
check "and catches a write to a stashed block there" gives 9 'Invalid write' env RTPART_BACKEND=process LD_LIBRARY_PATH=usr/lib \
	valgrind --quiet --error-exitcode=9 ./checked stashed direct
check "the log is clean" guest_stop 1
finish
