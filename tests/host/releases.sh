#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# What was built with the last release, or stored with any, still works. Nothing of theirs is changed or left out.
# shellcheck disable=SC2016,SC2317
# shellcheck source=tests/host/lib/nodes.sh
. "$(dirname "$0")/lib/nodes.sh"
. "$top/tests/tap.sh"

parse_options
kdir=$("$top/tools/setup/kernel" "$vm_kernel" x86_64 "$vm_series") || exit
old=$("$top/tests/runner/release" "$kdir") || { echo "Bail out! the last release cannot be built"; exit 1; }
built=$old/built
work=$top/target/releases
configuration=$top/tests/fixtures/configuration-v1.toml

# Its command, tests and examples, on today's crate. Their raw ioctls keep the release's structures, which have since grown.
rust_sources_compile() {
	rm -rf "$work/source"
	mkdir -p "$work/source/tools" && cd "$work/source" && cp -a "$old"/{tests,uapi,Cargo.lock} . && cp -a "$old/tools/cli" tools &&
		cp -a "$old"/userlib/examples/* tests/examples &&
		sed -i "/^\[dev-dependencies/a $(grep ^tokio "$old/userlib/Cargo.toml")" tests/Cargo.toml &&
		sed -E -e 's|^members = .*|members = ["tools/cli", "tests"]|' -e "s|^rtpart = .*|rtpart.path = \"$top/userlib\"|" "$old/Cargo.toml" >Cargo.toml &&
		cargo check --quiet --workspace --bins --examples --target-dir "$work/target"
}

build_driver() {
	mkdir -p "$work/samples" && cp -a "$old"/{module,uapi} "$work" && cp -a "$old/samples/driver" "$work/samples/released-driver" -T &&
		cp "$("$top/tools/build/module" "$kdir" "$work/samples/released-driver")" "$work/rtpart_sampler.ko"
}

# Usage: in_guest SCRIPT. There $old is the directory of what the release built.
in_guest() { guest_run 1 env "old=$built" sh -ec "$1"; }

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

# Usage: peak_with HOLDER. Two blocks are out at once, first with two holders and then with one.
peak_with() {
	in_guest "rtpart create small --size 1M --block-size 4K --direct --reclaim >/dev/null
		for out in 1 2; do
			$1 small 1 >/dev/null & holders=\"\$holders \$!\"
			until rtpart --json info small | grep -q 'out\":'\$out,; do kill -0 \$!; sleep 0.1; done
		done; kill \$holders; wait" && die_holding rtpart "$1" small 2 &&
		in_guest "rtpart info small | grep 'high water'; rtpart delete small"
}

# Usage: window_opens FILE. It holds what tests/fixtures/make-window left in it.
window_opens() {
	local place=range=$((1 << 20))
	gzip -dc "$1" | write_window 0
	on_all "join @ $place $silence" 'await nodes => 1:Reachable 2:Reachable'
	on_all 'count => 3' 'ident frames-% 1 => home 1' 'ident named 2 => home 2' \
		'contents frames-% => 11*3 22*2 0*11' 'abandoned frames-% => 5' 'contents named => 33*4 0*12' 'out named => 0'
	on 2 'get frames-% 11' 'get frames-% 1 => NO_MORE_MEMORY' 'return frames-%' audit delete-all 'await create new'
	on_all leave
	end_sessions
}

beside_old_node() {
	local join='$old/rtpart node join --id 2 --window $RTPART_WINDOW'
	guest_run 2 env "old=$built" sh -ec "timeout 30 sh -c 'until rmmod rtpart; do sleep 1; done'
		RTPART_TEST_MODULES=\$old load-rtpart; $join" || return
	on 1 "$(join_step 1)" 'create plain' 'create pool readers=1 => INVALID_OPTIONS/OLD_NODE' \
		'create pool own-returns => INVALID_OPTIONS/OLD_NODE' 'give plain 1000 => INVALID_OPTIONS/OLD_NODE'
	guest_run 2 "$built/rtpart" node leave || return
	on 1 'create pool readers=1' 'give plain 1000'
	gives 9 'format version' guest_run 2 env "old=$built" sh -c "$join" || return
	on 1 delete-all leave
	end_sessions
}

apply_with() { in_guest "echo video:x:44: >>/etc/group; $1 apply $configuration"; }
stored() { in_guest 'for block in 0 1 2; do rtpart dump messages --block $block --raw --length 8; done'; }

is_as_declared() {
	gives 0 '"size":67108864,"block_size":1048576,.*"gid":44,"mode":"0660"' guest_run 1 rtpart --json info frames &&
		gives 0 '"physical":"0x380000000"' guest_run 1 rtpart --json info 'adc ring'
}

check "the release's Rust sources compile with today's crate" rust_sources_compile
check "its sample driver builds with its header and today's module" build_driver
check "today's shared library builds" "$top/tools/packaging/build-user"

# The machine has the window and the reserved memory that the configuration file names.
rm -f "$work/window"
options=(--arch x86_64 --window-size 2M --add "$top/target/user/librtpart.so.0" --add "$work/rtpart_sampler.ko" --with hold-blocks
	--qemu -object --qemu "memory-backend-file,id=declared,share=on,size=16M,mem-path=${work//,/,,}/window"
	--qemu -device --qemu "ivshmem-plain,memdev=declared,addr=0x04" --append 'memmap=1M$0x380000000')
truncate -s 16M "$work/window"
for file in "$built"/* "$configuration"; do options+=(--copy "$file"); done
boot_nodes 2 "${options[@]}"

for fixture in "$top"/tests/fixtures/window-v*.gz; do check "${fixture##*/} opens" window_opens "$fixture"; done
blank_window
check "a node with the release's module keeps readers out, and is kept out by them" beside_old_node
check "the second node's log is clean" guest_stop 2

for program in "$built"/{c_*64,five-operations,frame-pipe}; do
	check "the release's static ${program##*/} runs on today's module" guest_run 1 "$program"
done
for program in "$built"/c_*_shared; do check "its ${program##*/} runs with today's library too" guest_run 1 "$program"; done
check "its driver serves its program" gives 0 '^50 frames intact' \
	in_guest 'insmod /lib/modules/rtpart_sampler.ko; $old/sampler_consumer 50; rmmod rtpart_sampler'
check "its command and its program share a ledger with today's program" share '$old/rtpart' hold-blocks '$old/hold-blocks'
check "a small pool's peak is exact with today's library" gives 0 'high water +2$' peak_with hold-blocks
check "and says that it may be too high with the release's" gives 0 'high water +3, which may be up to [12] too high' peak_with '$old/hold-blocks'

check "the release's module loads" in_guest 'rtpart delete frames; timeout 30 sh -c "until rmmod rtpart; do sleep 1; done"
	RTPART_TEST_MODULES=$old load-rtpart'
check "the release applies ${configuration##*/}" gives 0 'created.*messages' apply_with '$old/rtpart'
check "its program writes in the window, and dies" die_holding '$old/rtpart' '$old/hold-blocks' messages 3
check "today's doctor says that this module is too old" gives 6 '^PROBLEM +module .*too old.*rtpart unload' guest_run 1 rtpart doctor
check "and so does any first use" gives 6 'NO_DEVICE: the loaded module is older' guest_run 1 rtpart list
check "today's command unloads it" guest_run 1 rtpart unload "$configuration"
check "the guest loses power, and starts with today's module" guest_reset 1
check "today's command applies that file, and keeps the window's partition" gives 0 'kept.*messages' apply_with rtpart
check "the others are as declared" is_as_declared
check "its blocks are still out" gives 0 '"out":3,"abandoned":3,' guest_run 1 rtpart --json info messages
check "with what was written" prints "held 001held 002held 003" stored
check "the log is clean" guest_stop 1
finish
