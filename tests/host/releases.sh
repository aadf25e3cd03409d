#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# What was built or stored with the last release still works, and today's library works with that release's module.
# shellcheck disable=SC2016,SC2317
. "$(dirname "$0")/../../tools/guest/guests.sh"
. "$top/tests/tap.sh"

kdir=$("$top/tools/setup/kernel" rt) || exit
old=$("$top/tests/runner/release" "$kdir") || { echo "Bail out! the last release cannot be built"; exit 1; }
built=$old/built
work=$top/target/releases

# Its command, tests and examples, in a workspace whose two crates are today's.
# The ioctls' structures have always been declared to grow, and one test of the module spells out every field.
rust_sources_compile() {
	rm -rf "$work/source"
	mkdir -p "$work/source/tools" && cd "$work/source" && cp -a "$old"/{tests,Cargo.lock} . && cp -a "$old/tools/cli" tools &&
		cp -a "$old"/userlib/examples/* tests/examples &&
		sed -E -e 's|^members = .*|members = ["tools/cli", "tests"]|' -e "s|path = \"(uapi\|userlib)\"|path = \"$top/\1\"|" "$old/Cargo.toml" >Cargo.toml &&
		sed -i '/^        ioctl::Create {$/,/^        }$/s/^        }$/..rtpart_uapi::plain::Plain::zeroed() }/' tests/src/bin/operations/create.rs &&
		cargo check --quiet --workspace --bins --examples --target-dir "$work/target"
}

build_driver() {
	mkdir -p "$work/samples" && cp -a "$old"/{module,uapi} "$work" && cp -a "$old/samples/driver" "$work/samples/released-driver" -T &&
		cp "$("$top/tools/build/module" "$kdir" "$work/samples/released-driver")" "$work/rtpart_sampler.ko"
}

# Usage: in_guest SCRIPT. There $old is the directory of what the release built.
in_guest() { guest_run 1 env "old=$built" sh -ec "$1"; }

# Its own example, with this guest's addresses and group.
apply_example() {
	in_guest 'sed -e "s/0000:00:04.0/$RTPART_WINDOW/; s/0x3_8000_0000/${RTPART_TEST_RESERVED%+*}/; s/video/rtpart/" \
		$old/../tools/cli/rtpart.toml >/tmp/released.toml; '"$1"' apply /tmp/released.toml'
}

# Usage: die_holding COMMAND HOLDER NAME COUNT. The holder marks its blocks, and is killed once the command has seen it.
die_holding() {
	in_guest "$2 $3 $4 >/dev/null 2>&1 &
		until $1 info $3 | grep -q 'holds $4'; do kill -0 \$!; sleep 0.1; done; kill \$!; wait"
}

# Usage: share COMMAND FIRST SECOND. On one ledger, the second holder gets all that the first has had.
share() {
	in_guest "$1 create shared --size 1M --block-size 4K --direct --reclaim" &&
		die_holding "$1" "$2" shared 100 && die_holding "$1" "$3" shared 256 &&
		in_guest "$1 dump shared --block 255 --raw --length 8 | grep ^held; $1 delete shared"
}

# Two of its cases pose as a later program, with fields where today's library has some.
manages() {
	local results
	results=$(in_guest '$old/c_manage_shared' | grep -E '^(not )?ok' | grep -v longer)
	echo "$results"
	[ "$(grep -c ^ok <<<"$results")" = 12 ]
}

stored() { in_guest "for block in 0 1 2; do $1 dump messages --block \$block --raw --length 8; done"; }

check "the release's Rust sources compile with today's crates" rust_sources_compile
check "its sample driver builds with its header and today's module" build_driver
check "today's shared library builds" "$top/tools/packaging/build-user"

options=(--kernel rt --arch x86_64 --series 7.3 --nodes 1 --no-join --add "$top/target/user/librtpart.so.0" --add "$work/rtpart_sampler.ko")
for file in "$built"/* "$old/tools/cli/rtpart.toml"; do options+=(--copy "$file"); done
for name in c_draft64 c_blocks64 old_module five-operations frame-pipe hold-blocks; do options+=(--with "$name"); done
guests_prepare "${options[@]}" || exit
check "the guest starts" guest_start 1

for name in c_{draft,blocks,manage,xsr}64 five-operations frame-pipe; do
	check "the release's static $name runs on today's module" in_guest "\$old/$name"
done
for name in c_{draft,blocks}_shared; do check "its $name runs with today's library too" in_guest "\$old/$name"; done
check "which takes its shorter structures" manages
check "its driver serves its program" gives 0 '^50 frames intact' \
	in_guest 'insmod /lib/modules/rtpart_sampler.ko; $old/sampler_consumer 50; rmmod rtpart_sampler'
check "its command and its program share a ledger with today's program" share '$old/rtpart' hold-blocks '$old/hold-blocks'

check "the release's module loads" in_guest 'rtpart delete frames; timeout 30 sh -c "until rmmod rtpart; do sleep 1; done"
	RTPART_TEST_MODULES=$old load-rtpart'
for name in c_{draft,blocks}64 five-operations frame-pipe; do check "today's $name runs on it" guest_run 1 "$name"; done
check "newer calls say that it is too old, and stashes work" guest_run 1 old_module
guest_run 1 rtpart delete frames
check "today's command works on it" share rtpart '$old/hold-blocks' hold-blocks
check "and says what it lacks" gives 6 'load a newer one' guest_run 1 rtpart create new --size 4K --block-size 4K --heap new

check "the release applies its configuration file" gives 0 'created.*messages' apply_example '$old/rtpart'
check "its program writes in the window, and dies" die_holding '$old/rtpart' '$old/hold-blocks' messages 3
check "the guest loses power, and starts with today's module" guest_reset 1
check "today's command applies that file, and keeps the partition" gives 0 'kept.*messages' apply_example rtpart
check "its blocks are still out" gives 0 '"out":3,"abandoned":3,' guest_run 1 rtpart --json info messages
check "with what was written" prints "held 001held 002held 003" stored rtpart
check "the log is clean" guest_stop 1
finish
