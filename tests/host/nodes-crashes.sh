#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2317
# Two kernels race each other, and one is paused, evicted or killed at random points.
# An argument chooses the cases whose description contains it.
# shellcheck source=tests/host/lib/nodes.sh
. "$(dirname "$0")/lib/nodes.sh"
. "$top/tests/tap.sh"
only=${1:-}

seed=${RTPART_TEST_SEED:-1}
set_up() { join_all; }

# Nothing may be left in the window: one partition must fit that takes all of it.
tidy() {
	on 1 delete-all "await create all size=$granule blocks=$((($(window_size) - metadata_size) / granule - 1))" 'delete all'
}

# In rounds, since a guest that says nothing for minutes is taken to hang.
hammering() {
	on 1 "create pool $1 blocks=4" 'create gate blocks=10'
	for round in $(seq "$(repeats 1 5)"); do
		on_all 'get gate 1' "await out gate => $((2 * round))" 'hammer pool 200000'
	done
	on 2 'whole pool'
}

racing() {
	on 1 'create gate blocks=2'
	on_all "race gate $(repeats 20 60)"
	on 1 'count => 1'
}

# The victim is inside create, delete, get or return most of the time.
pause_at_random() {
	sleep "0.0$((RANDOM % 10))$((RANDOM % 10))"
	guest_pause 2
}

# Whatever the victim was doing, node 1 is not held up.
survivor_works() {
	on 1 'create own-% % unique' 'whole own-%' 'delete own-%' 'get pool-% 4' 'return pool-%'
}

start_victim() { on 2/victim churn; }
shared_pools() { RANDOM=$seed; on 1 'create pool-% % reclaim readers=1'; }

# The victim's last partition is absent or complete, and its name is free once that is deleted.
all_is_whole() {
	on 1 'await holders pool-% => none' 'await audit' delete-all 'create churned unique' 'delete churned' \
		'create pool-% % reclaim readers=1' 'count => 2'
}

paused() {
	shared_pools
	start_victim
	for _ in $(seq "$(repeats 8 20)"); do
		pause_at_random
		survivor_works
		guest_resume 2
	done
	on 2/victim die
	all_is_whole
}

evicted() {
	shared_pools
	for _ in $(seq "$(repeats 3 8)"); do
		start_victim
		pause_at_random
		on 1 'evict 2' 'whole pool-%'
		survivor_works
		guest_resume 2
		on 2/victim die
		on 2 "$(join_step 2)"
		all_is_whole
	done
}

killed() {
	shared_pools
	for _ in $(seq "$(repeats 2 6)"); do
		start_victim
		pause_at_random
		guest_kill 2
		survivor_works
		restart 2
		all_is_whole
	done
}

reset_while_holding() {
	on 1 'create kept-% %' 'create freed-% % reclaim' 'get kept-% 2' 'get freed-% 2' 'write kept-% 1'
	on 2 'get kept-% 5' 'get freed-% 5' 'write kept-% 2'
	guest_kill 2
	on 1 'await nodes => 1:Reachable 2:Unreachable' 'holders kept-% => 1:2 2:5' 'holders freed-% => 1:2 2:5'
	restart 2
	on 1 'abandoned kept-% => 5' 'out freed-% => 2' 'contents kept-% => 1*2 2*5 0*9' 'reclaim kept-% => 5'
	# The new holder has the old one's number, and must not be taken for it.
	on 2 'get kept-% 5' 'get freed-% 5'
	on 1 'abandoned kept-% => 0' 'reclaim kept-% => 0' 'holders freed-% => 1:2 2:5'
	on_all 'return kept-%' 'return freed-%'
	on 1 audit
}

all_restart() {
	local id
	on 1 'create first-% %' 'get first-% 3' 'write first-% 11'
	id=$(on 2 'create second-% % reclaim' 'get second-% 5' 'write second-% 22' 'id second-direct') || exit
	guest_kill 1 && guest_kill 2 && guest_start 1 2 || exit
	join_all
	on_all 'contents first-% => 11*3 0*13' 'contents second-% => 22*5 0*11' "id second-direct => $id" \
		'abandoned first-% => 3' 'out second-% => 0'
	on 2 audit
}

boot_nodes 2 --window-size 32M
check "two nodes join" set_up
for path in ioctl direct; do
	case_of "both get and return without a pause on four blocks ($path)" hammering $path
done
case_of "of racing creates and deletes, one wins" racing
case_of "a node paused at random holds nobody up" paused
case_of "a node evicted at random leaves all whole" evicted
case_of "a node killed at random leaves all whole" killed
case_of "a reset node's blocks are abandoned once" reset_while_holding
case_of "partitions and contents outlive a restart of all" all_restart
finish_nodes
