# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154,SC2317
# Cases for two nodes that meet busy CPUs, a silent home, a rejoin or a window that is away.

set_up() { join_all; }
tidy() { on 1 "$both_reachable" delete-all 'count => 0'; }
both_reachable='await nodes => 1:Reachable 2:Reachable'

# Usage: pause_for FACTOR. Sleeps for that many time-outs.
pause_for() { sleep $(($1 * silence / 1000)); }

# Node 2's programs take every CPU, until node 1 writes 1 to its signal.
hog_node_2() {
	on 1 'create pool blocks=1 reclaim' 'create signal blocks=1' 'get signal 1'
	hog=$(begin 2/hog 'get pool 1' 'hog pool signal')
	on 1 'await written pool => true'
}

stays_reachable() {
	hog_node_2
	pause_for 2
	on 1 "$both_reachable" 'await written pool => true' 'write signal 1'
	await "$hog"
}

hogged_node_is_not_robbed() {
	hog_node_2
	on 1 'evict 2 => PARTITION_IN_USE/STILL_RUNNING' 'holders pool => 2:1' 'get pool 1 => NO_MORE_MEMORY'
	on 1 'write signal 1'
	await "$hog"
	on 1 'evict 2' 'whole pool'
	on 2 "$(join_step 2)"
}

evicted_node_has_stopped() {
	on 1 "create pool $1 blocks=1 reclaim"
	on 2/writer 'get pool 1' 'scribble pool'
	on 1 'await written pool => true' 'evict 2' 'written pool => false' 'get pool 1'
	on 2/writer die
	on 2 "$(join_step 2)"
}

formatted_node_has_stopped() {
	on 2/writer 'create pool blocks=1' 'get pool 1' 'scribble pool'
	on 1 'await written pool => true' leave 'format pci force' "$(join_step 1)" 'create pool blocks=1' \
		'written pool => false' 'contents pool => 0*1'
	on 2/writer die
	on 2 "$(join_step 2)"
}

delete_is_acknowledged() {
	local all
	all="size=$granule blocks=$((($(window_size) - metadata_size) / granule - 1))"
	on 1 "await create old $all"
	on 2 'get old 1' 'return old'
	on 1 'delete old' "create new $all"
}

waiters_are_served() {
	local first second
	on 1 "create pool $1 blocks=2" 'get pool 2'
	# The first sleeps on the CPU that the writer is about to take, and at a lower priority.
	first=$(begin 2/first 'run-on 1 15' 'wait pool 60000')
	on 2 'await waiters pool => 1'
	second=$(begin 2/second 'run-on 0 0' 'wait pool 60000')
	on 2/writer 'run-on 0 0' 'await waiters pool => 2' 'create own local' 'get own 1' 'scribble own'
	on 1 'return pool'
	await "$second" >/dev/null
	on 2/writer 'await written own => true' 'delete own force' die
	await "$first" >/dev/null
}

edges_cross_nodes() {
	local job
	on 1 "create pool $1 blocks=4" 'get pool 1'
	job=$(begin 2 'stream pool 300')
	on 1 'drain pool 300'
	await "$job"
	on 2 'whole pool'
}

dropped_blocks_come_back() {
	local job
	on 1 "create pool $1"
	job=$(begin 2/holder 'drop-when-unreachable pool 12')
	on 1 'await holders pool => 2:12'
	guest_pause 1
	await "$job"
	guest_resume 1
	on 1 'await out pool => 0'
	on 2 'whole pool'
}

leave_or_get_wins() {
	on 2 "create pool $1 size=8 blocks=$((1 << 17))"
	for _ in 1 2 3 4; do on 2 'leave-beside-gets pool' "$(join_step 2)" 'out pool => 0'; done
}

first_call_after_rejoin() {
	on 2 'create pool-% % reclaim' 'whole pool-%' leave "$(join_step 2)" 'get-in-new-thread pool-%' 'mappings => 3' \
		'return pool-%'
	on 2/parent "rejoin-in-child pool-% 2 $silence"
	on 1 'await whole pool-%'
}

short_outage() {
	local job
	on 2 'create pool-% % reclaim' 'get pool-% 1' 'write pool-% 42'
	on 2/victim 'get pool-% 3'
	job=$(begin 2/holder 'drop-when-unreachable pool-direct 4')
	on 1 'await holders pool-direct => 2:8'
	on 2 'window away' 'get pool-% 1 => NODE_NOT_REACHABLE' 'return pool-% => NODE_NOT_REACHABLE' \
		'delete pool-% force => NODE_NOT_REACHABLE' 'create new => NODE_NOT_REACHABLE/WINDOW_AWAY' \
		'leave => NODE_NOT_REACHABLE/WINDOW_AWAY' 'nodes => 2:Unreachable'
	on 2/victim die
	await "$job"
	on 2 'window back' 'peek pool-% => 42' 'await out pool-% => 1' 'return pool-%' 'whole pool-%'
}

flickering() {
	on 2 'create pool-% % blocks=4' 'flicker pool-% 25' 'await out pool-% => 0' 'await whole pool-%'
}

long_outage() {
	on 1 'create pool-% % reclaim'
	on 2 'get pool-% 2' 'window away' 'await nodes => 2:Evicted' 'window back' 'create new => NODE_NOT_REACHABLE/EVICTED'
	on 1 'await out pool-% => 0' 'await nodes => 1:Reachable 2:Left'
	on 2 'return pool-% => NODE_NOT_REACHABLE' "$(join_step 2)" 'whole pool-%'
}

# Usage: with_patience COMMAND... Node 2 gives a window that is away a minute, so that no case hangs on speed.
with_patience() {
	on 2 leave 'join 2 pci 60000'
	"$@"
	on 2 'leave force' "$(join_step 2)"
}

busy_cases() {
	local path
	case_of "${1}a node whose programs have every CPU stays reachable" stays_reachable
	case_of "${1}a node that runs has stopped when it has been evicted" evicted_node_has_stopped direct
	case_of "${1}or when its window has been formatted" formatted_node_has_stopped
	case_of "${1}a delete is acknowledged" delete_is_acknowledged
	for path in ioctl direct; do
		case_of "${1}another node's returns reach a waiter behind a preempted one ($path)" waiters_are_served $path
		case_of "${1}and an edge-triggered poller ($path)" edges_cross_nodes $path
	done
}

outage_cases() {
	local path
	for path in ioctl direct; do
		case_of "${1}blocks dropped while their home is silent come back ($path)" dropped_blocks_come_back $path
		case_of "${1}of a leave and a get, one wins ($path)" leave_or_get_wins $path
	done
	case_of "${1}after a rejoin first calls work, and old blocks do not" first_call_after_rejoin
	case_of "${1}a window that is away for a moment loses nothing" with_patience short_outage
	case_of "${1}nor when it flickers under gets and returns" with_patience flickering
	case_of "${1}one that is away for long is given up, and its blocks swept" long_outage
}
