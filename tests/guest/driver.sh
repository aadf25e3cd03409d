#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2317
# The driver API, through the cases of tests/kmod.
# shellcheck source=../tap.sh
. "$(dirname "$0")/tap.sh"

cases=/sys/kernel/debug/rtpart_test
direct=8

# Usage: run_case NAME NUMBER
run_case() {
	echo "$2" >"$cases/$1" && return
	dmesg | grep rtpart_test: | tail
	return 1
}

on_both_paths() {
	check "$1" run_case "$2" 0
	check "$1 (DIRECT)" run_case "$2" $direct
}

heap_goes_in_open() {
	run_case delete_in_open "$(rtpart create heap --blocks 1 --block-size 64K --heap driver-test)" &&
		timeout 60 sh -c 'while [ -e /dev/dma_heap/driver-test ]; do sleep 0.1; done'
}

leaves_nothing() { rmmod rtpart_test && rtpart ident driver-test 2>&1 | grep NAME_NOT_FOUND; }

check "the test module loads" insmod "$RTPART_TEST_MODULES/rtpart_test.ko"
on_both_paths "the five operations work on static, kmalloc and vmalloc memory" own_memory
on_both_paths "each fault has its status" statuses
check "a physical area's blocks can be written" run_case physical "${RTPART_TEST_RESERVED%+*}"
check "create, ident and delete work in probe, open and mmap" run_case under_locks 0
check "on reserved memory too" run_case under_locks "${RTPART_TEST_RESERVED%+*}"
check "and on a device's" run_case under_locks "$(sed -n '3s/ .*//p' "/sys/bus/pci/devices/$RTPART_TEST_BAR/resource")"
check "a heap can be deleted in a misc device's open" heap_goes_in_open
on_both_paths "all five are ILLEGAL_USE in a hard interrupt" hardirq
[ "$(uname -m)" != x86_64 ] || on_both_paths "and in an NMI" nmi
on_both_paths "only get and return work in a softirq" softirq
on_both_paths "and where sleeping is not allowed" atomic_sections
on_both_paths "a reference works in a hard interrupt" reference_in_hardirq
on_both_paths "it publishes there" publish_in_hardirq
on_both_paths "it keeps the area past a forced delete" reference_after_delete
on_both_paths "interrupts inside get and return lose no block" interrupt_storm
check "a driver and a process share partitions" driver_peer
check "the test module unloads, and leaves no partition" leaves_nothing
finish
