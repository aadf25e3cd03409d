#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2317
# A block of a partition on a PCI BAR is the device's memory: the host sees it in the ivshmem file.
# shellcheck source=tests/host/lib/nodes.sh
. "$(dirname "$0")/lib/nodes.sh"
. "$top/tests/tap.sh"

# Usage: crosses PATH OFFSET. The agent takes its areas from the BAR's start, one after the other.
crosses() {
	local value=$((RANDOM + 1))
	printf '\1%.0s' {1..4096} | dd of="$vm_dir/bar1" bs=4096 seek=$(($2 / 4096 + 2)) conv=notrunc status=none
	on 1 "create pool bar local $1" 'get pool 2' "write pool $value" \
		"contents pool => $value*2 $((0x0101010101010101))*1 0*13"
	prints $value sort -u < <(od -An -v -tu8 -w8 -j "$2" -N 8192 "$vm_dir/bar1" | tr -d ' ')
}

guests_prepare --with node-agent && guest_start 1 || exit
check "host and guest read what the other wrote (ioctl)" crosses ioctl 0
check "host and guest read what the other wrote (DIRECT)" crosses direct 65536
check "the kernel's log is clean" guest_stop 1
finish
