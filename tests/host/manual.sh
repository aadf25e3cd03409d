#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The code in the README, the quick start and the leak hunt does what they say, and the C reader compiles.
# shellcheck disable=SC2016,SC2317
. "$(dirname "$0")/../../tools/guest/guests.sh"
. "$top/tests/host/lib/manual.sh"
. "$top/tests/tap.sh"

work=$top/target/manual
quick_start=Documentation/quick-start.md
mkdir -p "$work/src/bin" && cd "$work" || exit

build_rust() {
	printf '%s\n' '[workspace]' '[package]' 'name = "manual"' 'edition = "2021"' '[dependencies]' 'rtpart.path = "../../userlib"' >Cargo.toml
	cp "$top/Cargo.lock" .
	{ echo 'fn main() -> rtpart::Result<()> {' && fragment README.md 'In a program' rust && echo 'println!("{message:?}"); Ok(()) }'; } >src/bin/readme-rust.rs &&
		fragment "$quick_start" 'From Rust' rust >src/bin/hello-rust.rs &&
		CARGO_PROFILE_DEV_DEBUG=false cargo build --quiet --target-dir build
}

build_c() {
	local name
	{ printf '%s\n' '#include <rtpart.h>' 'int main(void) {' && fragment README.md 'In a program' c && echo '}'; } >readme-c.c &&
		{ printf '#include <%s.h>\n' inttypes rtpart stdio && echo 'int main(void) {' && fragment Documentation/readers.md Readers c && echo '}'; } >reader-c.c &&
		fragment "$quick_start" 'From C' c >hello-c.c && "$top/tools/packaging/build-user" || return
	for name in readme-c hello-c reader-c; do
		gcc -Wall -Wextra -Werror -I"$top/userlib/capi/include" "$name.c" "$top/target/user/librtpart.a" -o "$name" || return
	done
}

# Of three workers the second leaks. What the last command lists must be its blocks, and nobody else's.
hunt_finds_the_leak() {
	local hunt leaker
	hunt=$(fragment Documentation/running.md 'Finding a leak' sh) || return
	leaker=$(guest_run 1 sh -ec 'rtpart create frames --blocks 32 --block-size 4K $1 >/dev/null
		for leaks in 0 3 0; do pool-worker frames $leaks >/dev/null 2>&1 & [ $leaks = 0 ] || echo $!; done
		until rtpart info frames | grep -q "holds [34]"; do sleep 0.1; done
		sleep 1' sh "$1") || return
	guest_run 1 sh -ec "$hunt" >hunt.txt && guest_run 1 rtpart delete --force frames || return
	prints "3 pool-worker[$leaker]" awk 'listed { count[$3]++ } $2 == "STATE" { listed = 1 } END { for (it in count) print count[it], it }' hunt.txt
}

check "the Rust compiles" build_rust
check "the C compiles" build_c
guests_prepare --arch x86_64 --add readme-c --add hello-c --add build/debug/readme-rust --add build/debug/hello-rust \
	--with pool-worker || exit
check "the guest starts" guest_start 1
check "the quick start's commands" gives 0 ' frames ' guest_run 1 sh -ec "$(fragment "$quick_start" 'From the shell' sh)"
check "its Rust" prints "255 of 256 blocks free" guest_run 1 hello-rust
check "its C" prints $'OK\nINVALID_BLOCK' guest_run 1 hello-c
check "the README's Rust" prints '[104, 101, 108, 108, 111]' guest_run 1 readme-rust
check "its C makes a partition, and leaves none" gives 0 '^1$' guest_run 1 sh -c 'readme-c && rtpart list | tail -n +2 | wc -l'
check "the quick start's pool goes" guest_run 1 rtpart delete frames
check "the leak hunt finds the one of three processes that leaks" hunt_finds_the_leak ''
check "and on the DIRECT path" hunt_finds_the_leak --direct
check "the log is clean" guest_stop 1
finish
