#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016,SC2317
# Programs of both widths on one x86 kernel, with the scratch PCI memory, which lies above 4 GiB.
. "$(dirname "$0")/../../tools/guest/guests.sh"
. "$top/tests/tap.sh"

# Usage: share CREATOR PEER
share() {
	guest_run 1 sh -c '"$1" "$(sed -n "3s/ .*//p" "/sys/bus/pci/devices/$RTPART_TEST_BAR/resource")" "$2"' sh "$@"
}

guests_prepare --arch x86_64 --with high_peer32 --with high_peer64 --with c_nodes32 --with c_nodes64 || exit
check "the guest starts" guest_start 1
check "a 32-bit process uses a 64-bit one's partition above 4 GiB" share high_peer64 high_peer32
check "and the other way round" share high_peer32 high_peer64
check "the node calls work from 64 bits" guest_run 1 c_nodes64
check "and from 32" guest_run 1 c_nodes32
check "the log is clean" guest_stop 1
finish
