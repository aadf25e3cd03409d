#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2317
# Three kernels share a window: each status that has to do with nodes, on both paths.
# An argument chooses the cases whose description contains it.
# shellcheck source=tests/host/lib/nodes.sh
. "$(dirname "$0")/lib/nodes.sh"
. "$top/tests/tap.sh"
only=${1:-}

all_reachable='await nodes => 1:Reachable 2:Reachable 3:Reachable'
set_up() { join_all; }
tidy() { on 1 delete-all 'count => 0'; }

finding() {
	on 1 'create one-% %' 'create twice' 'create mine local' \
		'ident one-% local => home 1' 'ident one-% 1 => home 1' 'ident one-% others => NAME_NOT_FOUND' \
		'ident mine 1 => local'
	on 2 'ident one-% others => home 1' 'ident one-% 1 => home 1' 'ident one-% all => home 1' \
		'ident one-% local => NAME_NOT_FOUND' 'ident one-% 2 => NAME_NOT_FOUND' 'ident one-% 3 => NAME_NOT_FOUND' \
		'ident one-% 4 => INVALID_NODE' 'ident absent 32 => INVALID_NODE' 'ident one-% 33 => INVALID_NODE' \
		'create twice' 'ident twice all => home 2' 'ident twice others => home 1' 'cache twice => WriteBack'
	on 3 'ident twice others => home 1' 'ident twice 2 => home 2' 'create twice unique => NAME_EXISTS' \
		'create twice local' 'ident twice all => local' 'delete twice'
}

local_is_invisible() {
	local id
	id=$(on 1 'create mine-% local %' 'get mine-% 1' 'id mine-direct') || exit
	on 2 'count => 0' 'ident mine-% others => NAME_NOT_FOUND' 'ident mine-% 1 => NAME_NOT_FOUND' \
		'ident mine-% all => NAME_NOT_FOUND' "get $id 1 => INVALID_ID" "delete $id force => INVALID_ID" \
		'create mine-% unique' 'count => 2'
}

areas() {
	local size mebibyte=$((1 << 20))
	size=$(window_size)
	on 1 'create bad own % => INVALID_ADDRESS/OUTSIDE_WINDOW' 'create bad reserved % => INVALID_ADDRESS/OUTSIDE_WINDOW' \
		'create bad at=0 => INVALID_ADDRESS' "create bad at=$granule => INVALID_ADDRESS" \
		"create bad blocks=32 at=$((size - granule)) => INVALID_ADDRESS" \
		"create bad at=$((mebibyte + 8)) => INVALID_ADDRESS" 'create bad uncached => INVALID_OPTIONS' \
		"create bad local at=$mebibyte => INVALID_ADDRESS" \
		"create bad size=$size blocks=1 => NO_MORE_MEMORY/WINDOW_FULL" 'count => 0' \
		"create named blocks=32 at=$((16 * mebibyte))" 'get named 1' 'write named 77'
	prints 77 bash -c "od -An -tu8 -j $((16 * mebibyte)) -N8 '$vm_window_file' | xargs" || exit
	on 2 "create rival % at=$((16 * mebibyte + granule)) => PARTITION_OVERLAP" \
		"create touching direct at=$((16 * mebibyte + 2 * granule))" 'whole touching'
}

sharing() {
	local id
	id=$(on 1 'create pool-% %' 'get pool-% 3' 'write pool-% 1' 'id pool-ioctl') || exit
	on 2 "id pool-ioctl => $id" 'get pool-% 13' 'write pool-% 2' 'get pool-% 1 => NO_MORE_MEMORY'
	on 3 'contents pool-% => 1*3 2*13' 'holders pool-% => 1:3 2:13' 'get pool-% 1 => NO_MORE_MEMORY' \
		'delete pool-% => PARTITION_IN_USE' 'return pool-% 0 => INVALID_BLOCK' \
		"get $((id + (1 << 30))) 1 => INVALID_ID" "return $((id + (1 << 30))) 0 => INVALID_ID" \
		"delete $((id + (1 << 30))) => INVALID_ID"
	on 1 'return pool-% 3' 'return pool-% 3 => INVALID_BLOCK' 'return pool-%'
	on 2 'return pool-% 0 => INVALID_BLOCK' 'holders pool-% => 2:12'
	on 3 'get pool-% 4' 'get pool-% 1 => NO_MORE_MEMORY' 'delete pool-% force' 'count => 0'
	on_all 'get pool-% 1 => OBJECT_DELETED' 'return pool-% 1 => OBJECT_DELETED' 'delete pool-% => OBJECT_DELETED' \
		'ident pool-% all => NAME_NOT_FOUND'
	on 2 'create pool-ioctl' "get $id 1 => OBJECT_DELETED" 'contents pool-ioctl => 0*16'
	on 3 'ident pool-ioctl 2' 'whole pool-ioctl' 'delete pool-ioctl' >/dev/null
}

handles() {
	local kept stale
	kept=$(on 1/sender "create pool $1 reclaim" 'get pool 3' 'write pool 42' 'handle pool') || exit
	stale=$(on 1/sender 'handle pool') || exit
	on 2 "adopt $kept => 42" "adopt $kept => INVALID_BLOCK" 'holders pool => 1:2 2:1'
	on 1/sender die
	on 3 'await holders pool => 2:1' 'out pool => 1' "adopt $kept => INVALID_BLOCK" 'get pool 15' \
		"adopt $stale => INVALID_BLOCK" 'return pool'
	on 2 'peek pool => 42' 'return pool' 'whole pool'
}

in_service() {
	on 1 'create pool-% % own-returns' 'create idle-% %' 'create left-% %' 'get pool-% 1' 'whole idle-%'
	on 2/user 'become 1000' 'ident pool-% 1 => ACCESS_DENIED'
	on 3 'give pool-% 1000' 'delete idle-% unused => PARTITION_IN_USE/ATTACHED'
	on_all 'owner pool-% => 1000'
	on 2/user 'get pool-% 1'
	on 1 'return pool-% 1 => INVALID_BLOCK' 'delete left-% unused'
	on 3 'holders pool-% => 1:1 2:1'
}

holder_dies() {
	on 1 'create kept-% %' 'create freed-% % reclaim' 'get kept-% 2' 'get freed-% 2'
	on 2/holder 'get kept-% 5' 'get freed-% 5' die
	on 3 'await out freed-% => 2' 'await abandoned kept-% => 5' 'out kept-% => 7' 'reclaim kept-% => 5' \
		'holders kept-% => 1:2'
	on 1 'return kept-%' 'return freed-%' audit
}

waiting() {
	local job
	on 1 "create pool $1 blocks=1 reclaim" 'get pool 1' 'write pool 5'
	job=$(begin 2/waiter 'wait pool 20 => TIMEOUT' 'wait pool 60000 => 5' 'write pool 6')
	on 2 'await waiters pool => 1'
	on 1 'return pool'
	await "$job"

	job=$(begin 3/waiter 'wait pool 60000 => 6' 'wait pool 60000 => OBJECT_DELETED')
	on 3 'await waiters pool => 1'
	on 2/waiter die
	on 3 'await holders pool => 3:1' 'await waiters pool => 1'
	on 1 'delete pool force'
	await "$job"
}

silent_home() {
	local id job
	id=$(on 1 'create pool-% % reclaim' 'get pool-% 4' 'write pool-% 1' 'create empty blocks=1' 'get empty 1' \
		'id pool-ioctl') || exit
	on 2 'get pool-% 2' 'create other-% %'
	job=$(begin 2/waiter 'id empty' 'wait empty 60000 => NODE_NOT_REACHABLE')
	on 2 'await waiters empty => 1'
	guest_pause 1
	await "$job"
	on 2 'await nodes => 1:Unreachable 2:Reachable 3:Reachable' 'await reachable pool-% => false' \
		'get pool-% 1 => NODE_NOT_REACHABLE' 'return pool-% => NODE_NOT_REACHABLE' \
		'return pool-% 99 => NODE_NOT_REACHABLE' 'get empty 1 => NODE_NOT_REACHABLE' \
		'delete pool-% => NODE_NOT_REACHABLE' 'delete pool-% force => NODE_NOT_REACHABLE' \
		'ident pool-% 1 => NODE_NOT_REACHABLE' 'ident absent 1 => NODE_NOT_REACHABLE' \
		'ident pool-% others => NODE_NOT_REACHABLE' 'ident absent others => NAME_NOT_FOUND' \
		"get $((id + (1 << 30))) 1 => INVALID_ID"
	on 3 'await reachable '"$id"' => false' "get $id 1 => NODE_NOT_REACHABLE" 'whole other-%' 'create new' 'delete new'
	# Far past the time-out, time alone has freed nothing.
	sleep $((3 * silence / 1000))
	on 2 'holders pool-% => 1:4 2:2' 'abandoned pool-% => 0'
	guest_resume 1
	on 2 "$all_reachable" 'return pool-%'
	on 1 'peek pool-% => 1' 'return pool-%' 'whole pool-%'
}

stashes() {
	on 1 'create pool-% % reclaim'
	on 3/holder 'stash pool-% 5' 'stash-get pool-% 2'
	on 2 'stash pool-% 12 => NO_MORE_MEMORY' 'stash pool-% 2' 'holders pool-% => 2:2 3:5'
	on 3/holder die
	on 2 'await out pool-% => 2' 'stash-get pool-% 6' 'holders pool-% => 2:6'
	guest_pause 1
	# A silent home stops a refill, but neither a surplus nor a close.
	on 2 'await reachable pool-% => false' 'stash-get pool-% 1 => NODE_NOT_REACHABLE' 'stash-return pool-%' \
		'holders pool-% => 2:4' 'stash-get pool-% 4' 'stash-return pool-%' 'stash-close pool-%' 'out pool-% => 0'
	guest_resume 1
	on 2 "$all_reachable" 'whole pool-%' 'stash pool-% 1'
	on 1 'delete pool-% => PARTITION_IN_USE' 'delete pool-% force'
	on 2 'stash-get pool-% 1 => OBJECT_DELETED' 'stash-close pool-%'
}

eviction() {
	on 1 'create kept-% %' 'create freed-% % reclaim' 'evict 1 => INVALID_NODE/EVICT_SELF' 'evict 9 => INVALID_NODE'
	on 3 'get kept-% 3' 'get freed-% 3' 'write freed-% 3' 'create mine local' 'stash freed-% 2'
	guest_pause 3
	on 1 'evict 3' 'await nodes => 1:Reachable 2:Reachable 3:Evicted' 'ident absent 3 => INVALID_NODE' \
		'abandoned kept-% => 3' 'out freed-% => 0' 'get freed-% 16' 'write freed-% 1'
	guest_resume 3
	on 3 'stash-get freed-% 1 => NODE_NOT_REACHABLE' 'stash-close freed-%'
	on 3 'return freed-% => NODE_NOT_REACHABLE' 'get kept-% 1 => NODE_NOT_REACHABLE' \
		'delete kept-% force => NODE_NOT_REACHABLE' 'create new => NODE_NOT_REACHABLE' \
		'await ident kept-% others => NODE_NOT_REACHABLE' 'await peek freed-% => 0' 'write freed-% 3' \
		'whole mine' 'delete mine'
	on 1 'contents freed-% => 1*16' 'holders freed-% => 1:16' 'return freed-%'
	on 3 "$(join_step 3)" 'whole freed-%' 'reclaim kept-% => 3' 'whole kept-%'
}

leaving() {
	on 1 'create pool-% %'
	on 3 'get pool-% 1' 'leave => PARTITION_IN_USE' 'return pool-%' leave 'nodes => none' 'count => 0' \
		'leave => INVALID_NODE/NOT_JOINED' 'ident pool-% others => NAME_NOT_FOUND' 'ident pool-% 1 => INVALID_NODE'
	on 2 'await nodes => 1:Reachable 2:Reachable 3:Left' 'ident absent 3 => INVALID_NODE' 'whole pool-%'
	on 3 "$(join_step 3)" 'get pool-% 2' 'create orphan-% %' 'leave force'
	on 2 'abandoned pool-% => 2' 'await ident absent 3 => NODE_NOT_REACHABLE' 'ident orphan-% 3 => NODE_NOT_REACHABLE'
	on 3 "$(join_step 3)"
	on 2 audit 'count => 4'
}

module_reload() {
	on 3 'create pool-% %' 'get pool-% 2' 'write pool-% 9' 'return pool-%' die
	guest_run 3 sh -c 'until rmmod rtpart; do sleep 0.1; done; load-rtpart' || exit
	on 1 'await nodes => 1:Reachable 2:Reachable 3:Left'
	on 3 "$(join_step 3)" 'contents pool-% => 9*2 0*14' audit
}

# Usage: space_waits COMMAND... The command lets node 3 off.
space_waits() {
	local whole_heap
	whole_heap="size=$granule blocks=$((($(window_size) - metadata_size) / granule - 1))"
	on 1 "await create old $whole_heap"
	on 3 'get old 1' 'write old 3'
	guest_pause 3
	on 1 'delete old force' 'await nodes => 1:Reachable 2:Reachable 3:Unreachable' \
		'create new => NO_MORE_MEMORY/UNACKNOWLEDGED' 'count => 0'
	on 2 "create new at=$metadata_size => PARTITION_OVERLAP/UNACKNOWLEDGED"
	"$@"
	on 1 'await create new' 'contents new => 0*16'
}

acknowledged() {
	space_waits guest_resume 3
	on 3 'write old 3' 'contents new => 0*16' 'get old 1 => OBJECT_DELETED'
}

evicted_instead() {
	space_waits on 1 'evict 3'
	guest_resume 3
	on 3 'await peek old => 0' 'write old 3' "$(join_step 3)" 'contents new => 0*16'
}

full_directory() {
	on 1 'create first'
	on 2 'await create-many blocks=1 => 255'
	on 3 'create more % => TOO_MANY_PARTITIONS' 'create mine local' 'delete mine' 'delete first' 'await create more'
}

privileges() {
	on 1 'create pool'
	on 2/user 'become 1000' 'leave force => ACCESS_DENIED/NEEDS_ADMIN' 'evict 1 => ACCESS_DENIED/NEEDS_ADMIN' \
		'format pci force => ACCESS_DENIED' "$(join_step 4) => ACCESS_DENIED" 'ident pool others => ACCESS_DENIED'
	on 2 "$all_reachable"
}

boot_nodes 3
check "three nodes join a blank window at once" set_up
case_of "ident, by node" finding
case_of "a local partition is invisible to other nodes" local_is_invisible
case_of "a GLOBAL area lies in the window" areas
case_of "any node gets, returns and deletes" sharing
for path in ioctl direct; do
	case_of "a handle crosses nodes, once ($path)" handles $path
	case_of "another node's return, reclaim or delete ends a wait ($path)" waiting $path
done
case_of "a change of owner, OWN_RETURNS and an unused delete reach every node" in_service
case_of "a holder's death shows on every node" holder_dies
case_of "a paused home is unreachable, and loses nothing" silent_home
case_of "a stash beside a death, a silent home and a delete" stashes
case_of "an evicted node that wakes stops, and can join again" eviction
case_of "leaving" leaving
case_of "rmmod leaves the window, and its partitions stay" module_reload
case_of "freed space waits for an acknowledgement" acknowledged
case_of "freed space waits for an eviction" evicted_instead
case_of "the directory holds 256 partitions" full_directory
case_of "managing nodes needs privilege" privileges
finish_nodes
