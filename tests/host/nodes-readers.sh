#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2317
# Publishers and readers on two nodes. An argument chooses the cases whose description contains it.
# shellcheck source=tests/host/lib/nodes.sh
. "$(dirname "$0")/lib/nodes.sh"
. "$top/tests/tap.sh"
only=${1:-}

set_up() { join_all; }
tidy() { on 1 delete-all 'await count => 0'; }
version() { od -An -tu2 -j4 -N2 "$vm_window_file" | tr -d ' '; }

raises_version() {
	on 1 'create plain'
	prints 1 version || exit
	on 2 'create pool readers=1'
	prints 2 version || exit
	on 1 'whole plain' 'whole pool' leave "$(join_step 1)" 'count => 2'
}

crosses() {
	local job
	on 1 'create pool-% % readers=2' 'read pool-% 0'
	on 2 'read pool-% 2'
	job=$(begin 2 'next pool-% 60000 => 1')
	on 1 'publish pool-% 1 => 2'
	await "$job"
	on 2 'publish pool-% 2 => 2' 'publish pool-% 3 => 2' 'publish pool-% 4 => 2'
	on 1 'readers pool-% => 1:4+0-0 2:2+1-1' 'next pool-% 0 => 1' 'done pool-%' 'unread pool-%' 'out pool-% => 3'
	on 2 'done pool-%' 'next pool-% 0 => 3' 'next pool-% 0 => 4' 'next pool-% 0 => TIMEOUT' 'done pool-%' 'whole pool-%'
}

# Node 2 still has the partitions mapped, as the last step shows, and must refuse all the same.
deleted_elsewhere() {
	local call calls=()
	on 1 'create pool-% % readers=1'
	on 2 'read pool-% 0' 'publish pool-% 1' 'publish pool-% 2' 'next pool-% 0' 'stash pool-% 2' 'get pool-% 3' \
		'write pool-% 7' starve-housekeeping
	on 1 'delete pool-% force'
	for call in 'done @' 'next @ 0' 'poll-reader @' 'read @ 0' 'readers @' 'get @ 1' 'wait @ 0' 'return @ 0' 'handle @' \
		'poll @' 'physical @' 'stash-get @ 1' 'stash @ 1' 'out @' 'holders @' 'reclaim @' 'give @ 5' 'delete @'; do
		calls+=("${call/@/pool-%} => OBJECT_DELETED")
	done
	on 2 "${calls[@]}" 'peek pool-% => 7'
}

serves_waiter() {
	local job
	on 1 "create pool $1 blocks=1 readers=1"
	on 2 'read pool 0'
	on 1 'publish pool 5 => 1'
	job=$(begin 1/waiter 'wait pool 60000 => 5')
	on 1 'await waiters pool => 1'
	on 2 'next pool 0 => 5' 'done pool'
	await "$job"
}

# Node 2 has published a block, and has one in hand and one waiting that node 1's reader is done with.
entangle() {
	on 1 'create pool-% % readers=2' 'read pool-% 0'
	on 2 'read pool-% 0'
	on 1 'publish pool-% 1' 'publish pool-% 2' 'next pool-% 0' 'next pool-% 0' 'done pool-%'
	on 2 'next pool-% 0 => 1' 'publish pool-% 3 => 2'
}

# Node 2 has lost its part, and what it had published is still there.
is_disentangled() {
	on 1 'await readers pool-% => 1:1+0-0' 'out pool-% => 1' 'next pool-% 0 => 3' 'done pool-%' 'whole pool-%'
}

evicted() {
	entangle
	guest_pause 2
	on 1 'evict 2'
	is_disentangled
	guest_resume 2
	on 2 'await next pool-% 0 => NODE_NOT_REACHABLE'
	on 2/new "await $(join_step 2)" 'read pool-% 1' 'publish pool-% 4 => 2'
	on 2 'unread pool-%'
	on 1 'readers pool-% => 1:1+0-0 2:1+0-0'
}

reset() {
	entangle
	restart 2
	is_disentangled
}

leaves() {
	entangle
	on 2 'leave => PARTITION_IN_USE' 'leave force'
	is_disentangled
	on 2/new "$(join_step 2)"
}

away() {
	on 1 'create pool-% % readers=1'
	on 2 'read pool-% 1' 'publish pool-% 1' 'next pool-% 0 => 1' 'window away' 'done pool-%' 'window back'
	on 1 'await out pool-% => 0' 'publish pool-% 2 => 1'
	on 2 'await next pool-% 0 => 2' 'done pool-%' 'whole pool-%'
}

# The reader is unharmed. A block whose publish was cut short is back once its publisher has ended.
flickers() {
	on 1 "create pool $1 blocks=256 reclaim readers=1"
	on 2 'read pool 2' "flicker-frames pool $(repeats 40 1500)"
	on 1 'publish pool 1 => 1' 'publish pool 2 => 1'
	on 2 'next pool 0 => 1' 'next pool 0 => 2' die
	on 1 'await out pool => 0' 'whole pool'
}

killed() {
	on 1 "create pool $1 reclaim readers=16"
	for _ in $(seq "$(repeats 1 50)"); do on_all 'kills pool 100'; done
	on 1 'await readers pool => none' 'await out pool => 0' 'whole pool'
}

boot_nodes 2 --window-size 4M
check "two nodes join" set_up
case_of "the first partition with readers raises the window's version" raises_version
case_of "blocks cross both ways, and wake a reader" crosses
case_of "an evicted node's readers keep nothing" evicted
case_of "nor do those of one that is reset" reset
case_of "a node with readers leaves only by force" leaves
for path in ioctl direct; do
	case_of "a reader's return serves a waiter on the other node ($path)" serves_waiter $path
done
# A starved guest must not pass for a silent one.
silence=600000
check "they join again, with more patience" on_all leave "$(join_step @)"
case_of "every call is refused as soon as another node's delete has completed" deleted_elsewhere
case_of "a return while the window is away is made when it is back" away
for path in ioctl direct; do
	case_of "outages inside publishes, gets and returns lose no block ($path)" flickers $path
	case_of "random kills on both leave the pool whole ($path)" killed $path
done
finish_nodes
