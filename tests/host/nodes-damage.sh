#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2317
# The host writes random bytes over a window's metadata while two debug kernels use it.
# An argument chooses the cases whose description contains it.
# shellcheck source=tests/host/lib/nodes.sh
. "$(dirname "$0")/lib/nodes.sh"
. "$top/tests/tap.sh"
only=${1:-}

seed=${RTPART_TEST_SEED:-1}
rounds=${RTPART_TEST_ROUNDS:-$(repeats 1 2)}
set_up() { :; }
tidy() { on_all 'nodes => none'; }

random_bytes() {
	LC_ALL=C awk -v count="$1" -v seed="$2" 'BEGIN { srand(seed); while (count--) printf "%c", int(rand() * 256) }'
}

# Usage: scribble START SIZE COUNT LENGTH. Writes COUNT runs of LENGTH random bytes into that part of the window.
scribble() {
	local count offset bytes
	for ((count = $3; count > 0; count--)); do
		offset=$(($1 + (RANDOM << 15 | RANDOM) % ($2 - $4 + 1))) bytes=$RANDOM
		random_bytes "$4" $bytes | write_window $offset
	done
}

# Each ledger has a granule at the top of the window, and is smaller than a page without its shelves.
scribble_on_ledgers() {
	local number
	for number in 1 2 3 4; do scribble $(($(window_size) - number * granule)) "$@"; done
}

# Usage: survives COMMAND... The command does the damage.
survives() {
	local round node
	RANDOM=$seed
	for ((round = 0; round < rounds; round++)); do
		blank_window
		on_all "$(join_step @)" 'create pool-@-% % reclaim readers=@' 'get pool-@-% 3' 'await count => 4' churn
		"$@"
		on_all survey die
		# A newcomer reads it all afresh. It may well be refused.
		for node in "${nodes[@]}"; do
			guest_run "$node" sh -c "node-agent last 'leave force'; node-agent last '$(join_step "$node")' survey
				node-agent last 'leave force'; node-agent last 'nodes => none' die" || exit
			guest_check "$node" || exit
		done
	done
}

repaired() {
	scribble 0 $metadata_size 1 $metadata_size
	on 1 'format pci force'
	on_all "$(join_step @)" 'create pool-@-% %' 'whole pool-@-%' 'await count => 4'
	on_all leave
}

# A session has the device open until it has exited.
unloads() {
	local node
	end_sessions
	for node in "${nodes[@]}"; do
		guest_run "$node" timeout 30 sh -c 'until rmmod rtpart; do sleep 1; done' || return
	done
}

RTPART_VM_ARGS="--kernel debug ${RTPART_VM_ARGS:-}"
boot_nodes 2 --window-size 2M
case_of "single bytes in the entries in use" survives scribble 8192 1536 24 1
case_of "the header and the table of nodes" survives scribble 8 4400 8 300
case_of "single bytes in the ledgers" survives scribble_on_ledgers 512 8 1
if [ -n "${RTPART_TEST_ALL:-}$only" ]; then
	case_of "whole entries" survives scribble 8192 2048 4 200
	case_of "whole ledgers" survives scribble_on_ledgers $granule 1 $granule
fi
case_of "all but the label" survives scribble 16 $((metadata_size - 16)) 1 $((metadata_size - 16))
case_of "a format makes it usable again" repaired
check "the module unloads" unloads
finish_nodes
