#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# The examples of the demo do what they say.
# shellcheck disable=SC2317
# shellcheck source=tests/tap.sh
. "$(dirname "$0")/tap.sh"
# shellcheck source=tests/guest/lib/cli-common.sh
. "$(dirname "$0")/cli-common.sh"

check "frames cross to another process" has "verified 100 frames, 30720000 bytes; 2400 bytes went" frame-pipe
check "all buffers are back" has '"blocks":8,"free":8,"out":0' rtpart --json info frames
check "a second run opens the same partition" has "verified 100 frames" frame-pipe
check "and makes no other" prints "$(rtpart ident frames | cut -d' ' -f1)" ids
check "the consumer refuses a handle that names nothing" gives 1 INVALID_BLOCK sh -c 'head -c 24 /dev/zero | frame-pipe consume'

bar=$(sed -n '3s/ .*//p' "/sys/bus/pci/devices/$RTPART_TEST_BAR/resource")
text=$(printf 'written at %#x' $((bar + 4096)))
check "a partition lies on a PCI BAR" device-pool "$RTPART_TEST_BAR" 2
check "its second block holds its own address" prints "$text" rtpart dump device --block 1 --raw --length ${#text}
check "a BAR that is not there" gives 1 "no BAR 5" device-pool "$RTPART_TEST_BAR" 5
delete_all

check "a delete in use is refused" has "a delete in use is refused: PARTITION_IN_USE" five-operations
check "a second return is refused" has "a second return is refused: INVALID_BLOCK" five-operations
check "and that partition is gone" prints '' ids
check "ten async tasks share two blocks" prints "$(for task in $(seq 10); do echo "task $task still reads $task"; done | sort)" \
	sh -c 'async-pool >tasks && sort tasks'
check "frame-nodes says that it needs a window" gives 1 "rtpart node join" frame-nodes send
finish
