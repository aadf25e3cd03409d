#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# CONTIGUOUS partitions in a guest with two NUMA nodes.
options=(--qemu -smp --qemu sockets=2)
for node in 0 1; do
	options+=(--qemu -object --qemu "memory-backend-ram,id=ram$node,size=512M"
		--qemu -numa --qemu "node,nodeid=$node,cpus=$node,memdev=ram$node")
done
exec "$(dirname "$0")/../../tools/vm" --arch x86_64 --memory 1G "${options[@]}" --with special_guest -- special_guest NUMA:
