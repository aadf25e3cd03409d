#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# What `make demo` runs: both demos, from the boot to the last line.
# shellcheck disable=SC2016
. "$(dirname "$0")/../../tools/setup/common.sh"
. "$top/tests/tap.sh"

transcript=$(mktemp)
trap 'rm -f "$transcript"' EXIT
shows() { check "$1" gives 0 "$2" cat "$transcript"; }

check "the demos run" bash -o pipefail -c '"$0" | tee "$1"' "$top/tools/demo/run" "$transcript"
shows "frames cross between processes" '^consumer: verified 100 frames'
shows "the BAR holds what was written" '\|written at 0x'
shows "the camera fills blocks" '^frame 2: [0-9]{6} bytes in block [0-9]+, the first of them 0x'
shows "a restarted reader gets them" '^[0-9]{6} bytes, checksum [1-9]'
shows "a hung one misses them" '^reader +read-frames.*: depth 1, 1 waiting, [01] in hand, [1-9][0-9]* missed'
shows "and the camera never lacks a block" '^failed gets +0$'
shows "all come back" ' camera +[0-9]+K +11 +0 '
shows "a delete in use is refused" 'refused: PARTITION_IN_USE'
shows "a double return is refused" 'refused: INVALID_BLOCK'
shows "the list has the RAM partition" ' frames +300K +8 +0 .* contiguous,direct,reclaim$'
shows "and the device's" ' device +4K +4096 +0 .* physical$'
shows "frames cross between guests" '^\[2\] verified 100 frames from node 1'
shows "and every buffer comes back" '^\[1\] sent 100 frames .* all came back'
finish
