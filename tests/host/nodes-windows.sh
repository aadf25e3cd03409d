#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2317
# What can be a window, and what joining does to it.
# An argument chooses the cases whose description contains it.
# shellcheck source=tests/host/lib/nodes.sh
. "$(dirname "$0")/lib/nodes.sh"
. "$top/tests/tap.sh"
only=${1:-}

set_up() { :; }
tidy() { on_all 'nodes => none' && blank_window; }

# Usage: refused_untouched OUTCOME. Both nodes try at once.
refused_untouched() {
	cp "$vm_window_file" "$vm_dir/before"
	on_all "$(join_step @) => $1" 'nodes => none'
	cmp "$vm_dir/before" "$vm_window_file" || exit
}

# Usage: usable_by_both WINDOW
usable_by_both() {
	on_all "join @ $1 $silence" 'await nodes => 1:Reachable 2:Reachable' 'create from-@-% % blocks=2' \
		'get from-@-% 1' 'write from-@-% @' 'return from-@-%' 'await count => 4' \
		'await contents from-1-% => 1*1 0*1' 'await contents from-2-% => 2*1 0*1'
	on_all leave
}

blank() {
	for _ in 1 2 3; do
		blank_window
		usable_by_both pci
		end_sessions
	done
}

foreign() {
	printf x | write_window $(($(window_size) - 1))
	refused_untouched INVALID_ADDRESS/FOREIGN_WINDOW
	head -c "$(window_size)" /dev/urandom | write_window 0
	refused_untouched INVALID_ADDRESS/FOREIGN_WINDOW
	on 1 'format pci'
	usable_by_both pci
}

other_version() {
	on 1 "$(join_step 1)" 'create pool' leave
	printf '\3' | write_window 4
	refused_untouched INVALID_ADDRESS/WINDOW_VERSION
}

one_id_twice() {
	local first second
	on 1 "$(join_step 1)" 'create pool' 'get pool 2' "$(join_step 3) => PARTITION_IN_USE/ALREADY_JOINED"
	on 2 'join 1 pci 60000 => INVALID_NODE/ID_IN_USE' 'nodes => none'
	on 1 'holders pool => 1:2' 'return pool' leave

	first=$(begin 1 'join 5 pci 60000') second=$(begin 2 'join 5 pci 60000')
	prints 1 grep -c IdInUse < <(guest_wait "$first" 2>&1; guest_wait "$second" 2>&1) || exit
	for node in 1 2; do (on $node leave); done
	return 0
}

bad_requests() {
	local cause=INVALID_ADDRESS
	on 1 "$(join_step 0) => INVALID_NODE/NODE_RANGE" "$(join_step 33) => INVALID_NODE/NODE_RANGE" \
		"join 1 0000:00:0f.0 $silence => NO_DEVICE/NO_PCI_DEVICE" "join 1 0000:00:1d.0 $silence => $cause" \
		"join 1 range=$((3 * granule)) $silence => $cause/WINDOW_SIZE" \
		"join 1 $((512 << 20))+$((1 << 20)) $silence => $cause/SYSTEM_RAM" \
		"format $((512 << 20))+$((1 << 20)) force => $cause/SYSTEM_RAM" \
		'join 1 pci 99 => INVALID_PARAMETER' 'evict 2 => INVALID_NODE/NOT_JOINED'
	cmp -n "$(window_size)" "$vm_window_file" /dev/zero
}

physical_range() {
	local size=$((1 << 20))
	printf 'not ours' | write_window $size
	usable_by_both range=$size
	on 1 "$(join_step 1) => INVALID_ADDRESS/WINDOW_SIZE"
	prints 'not ours' tr -d '\0' < <(tail -c +$((size + 1)) "$vm_window_file")
}

reserved_memory() {
	local range
	range=$(guest_run 1 env | sed -n 's/^RTPART_TEST_RESERVED=//p') || exit
	range=$((${range%+*}))+$((4 * granule))
	on 1 "format $range" "join 32 $range $silence" 'create pool direct' 'whole pool' 'cache pool => WriteBack' \
		'ident pool 32 => home 32' 'create more => NO_MORE_MEMORY/WINDOW_FULL' leave
}

formatting() {
	local id
	id=$(on 1 "$(join_step 1)" 'create pool-% %' 'get pool-% 1' 'write pool-% 7' 'id pool-ioctl') || exit
	on 2 'format pci => PARTITION_IN_USE/WINDOW_IN_USE'
	on 1 'contents pool-% => 7*1 0*15'
	on 2 'format pci force' "$(join_step 2)" 'count => 0' 'create new-% %' "get $id 1 => INVALID_ID"
	on 1 'await peek pool-% => 0' 'write pool-% 7' 'create more => NODE_NOT_REACHABLE/EVICTED' "$(join_step 1)" \
		'contents new-% => 0*16' audit
	on_all leave
}

device_removed() {
	join_all
	on 1 'create pool-% % reclaim' 'get pool-% 1' 'write pool-% 1'
	on 2 'get pool-% 2' 'write pool-% 2'
	on 2/busy churn
	# shellcheck disable=SC2016
	guest_run 2 sh -c 'echo 1 >/sys/bus/pci/devices/$RTPART_WINDOW/remove' || exit
	on 2 'write pool-% 9' 'get pool-% 1 => NODE_NOT_REACHABLE' 'return pool-% => NODE_NOT_REACHABLE' \
		"$(join_step 2) => NO_DEVICE/NO_PCI_DEVICE" 'create new => NODE_NOT_REACHABLE/EVICTED' \
		'ident pool-% others => NODE_NOT_REACHABLE' 'nodes => 2:Evicted' 'count => 0'
	on 2/busy die
	on 1 'contents pool-% => 1*1 2*2 0*13' 'return pool-%'
	guest_run 2 on-one-cpu sh -c 'echo 1 >/sys/bus/pci/rescan' || exit
	on 2 "$(join_step 2)" 'contents pool-% => 1*1 2*2 0*13' audit
	on_all leave
}

leaving_after_removal() {
	on 2 "$(join_step 2)"
	# shellcheck disable=SC2016
	guest_run 2 on-one-cpu sh -c 'echo 1 >/sys/bus/pci/devices/$RTPART_WINDOW/remove && echo 1 >/sys/bus/pci/rescan' || exit
	on 2 'create pool => NODE_NOT_REACHABLE' leave 'create pool' 'ident pool all => local' 'delete pool'
}

# The copy has the same realm, so its first partition gets the id that the original's has.
copied_window() {
	local id
	on 1 "$(join_step 1)" leave
	cp "$vm_window_file" "$vm_dir/copy"
	id=$(on 1 "$(join_step 1)" 'create large' 'id large') || exit
	on 1 'keep large' 'leave force' "$(join_step 1)" 'get-from-kept => 4096' leave
	write_window 0 <"$vm_dir/copy"
	on 1 "$(join_step 1)" 'create small size=64 blocks=1024' "id small => $id" 'get-from-kept => OBJECT_DELETED' \
		'get small 1' 'adopt-kept => INVALID_BLOCK' 'return small' 'whole small' leave
}

subordinate_ids() {
	on 1 "$(join_step 1)" 'as-subordinate 1 OK create first blocks=160' \
		'as-subordinate 2 NO_MORE_MEMORY create second blocks=160' 'create third blocks=160' leave
}

# Usage: bar_is_shared PATH OFFSET. The agent takes its areas from the BAR's start, one after the other.
bar_is_shared() {
	local value=$((RANDOM + 1))
	printf '\1%.0s' {1..4096} | dd of="$vm_dir/bar1" bs=4096 seek=$(($2 / 4096 + 2)) conv=notrunc status=none
	on 1 "create pool-$1 bar local $1" "get pool-$1 2" "write pool-$1 $value" \
		"contents pool-$1 => $value*2 $((0x0101010101010101))*1 0*13"
	prints $value sort -u < <(od -An -v -tu8 -w8 -j "$2" -N 8192 "$vm_dir/bar1" | tr -d ' ')
}

local_bar() { bar_is_shared ioctl 0 && bar_is_shared direct 65536 && on 1 delete-all; }

boot_nodes 2 --window-size 2M
case_of "two nodes join a blank window at once" blank
case_of "a foreign window is left untouched until it is formatted" foreign
case_of "a window of another version is left untouched" other_version
case_of "of two nodes with one id, one joins" one_id_twice
case_of "a bad id or place is refused" bad_requests
case_of "a physical range is a window, and no byte past it" physical_range
case_of "256 KiB of reserved memory are a window" reserved_memory
case_of "formatting a window in use takes force, and stops its nodes" formatting
case_of "the window's PCI device goes and comes back" device_removed
case_of "a node whose device has gone can leave" leaving_after_removal
case_of "a Partition from one window is refused in another that has the same ids" copied_window
case_of "subordinate ids share their user's limit in a window" subordinate_ids
case_of "a BAR that is no window holds local partitions, which the host reads and writes" local_bar
finish_nodes
