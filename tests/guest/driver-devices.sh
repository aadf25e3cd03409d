#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# Partitions on a device's memory end with its driver, or with the device. tests/kmod/device.c has both.
# shellcheck disable=SC2317
# shellcheck source=tests/tap.sh
. "$(dirname "$0")/tap.sh"
# shellcheck source=tests/guest/lib/cli-common.sh
. "$(dirname "$0")/cli-common.sh"

# Usage: run_case NAME NUMBER
run_case() {
	echo "$2" >"/sys/kernel/debug/rtpart_test/$1" && return
	dmesg | grep rtpart_test: | tail
	return 1
}

# Usage: ends_under_workers 'NAME...' COMMAND... Each worker must be told OBJECT_DELETED, and get no signal.
ends_under_workers() {
	workers=
	for name in $1; do
		pool-worker "$name" &
		workers="$workers $!"
		await has "pool-worker[$!] holds 1" rtpart info "$name"
	done
	shift
	"$@" && prints '' ids || return
	for worker in $workers; do wait "$worker" || return; done
}

# Usage: has_partitions DEVICE
has_partitions() {
	has '"uid":65534,"gid":44,"mode":"0640"' rtpart --json info own &&
		has '"uid":0,"gid":0,"mode":"0600"' rtpart --json info coherent || return
	for name in own coherent; do
		has "device $1" squeezed rtpart info "$name" && has "attached a driver" squeezed rtpart info "$name" &&
			prints " driver!" rtpart dump "$name" --block 1 --length 8 --raw &&
			gives 4 'its driver is bound' rtpart delete "$name" && gives 4 attached rtpart delete "$name" --unused --force || return
	done
}

check "the test module loads" insmod "$RTPART_TEST_MODULES/rtpart_test.ko"
check "a claim on reserved RAM outlives a platform device above it" device_removal
check "another driver's claim goes with its device, as ever" run_case leave_region "$reserved_start"
check "no claim is made on a device that is going" run_case claim_in_removal "$reserved_start"
check "a platform device comes" run_case add_device "$reserved_start"
rtpart create on-it --physical "$reserved_start" --size 16K --block-size 4K >/dev/null
check "its removal ends a partition on its memory" ends_under_workers on-it run_case remove_device 0
check "that memory can be used again" rtpart create again --physical "$reserved_start" --size 16K --block-size 4K
delete_all
check "the device comes again" run_case add_device "$reserved_start"
check "and so can its memory" rtpart create again --physical "$reserved_start" --size 16K --block-size 4K
delete_all

check "a probe that fails" run_case add_drivers 1
check "leaves no partition" prints '' ids
run_case remove_drivers 0
check "a platform driver makes partitions on its own memory and on coherent memory" run_case add_drivers 0
check "they are as it asked" has_partitions platform/driver-test
check "its unbinding ends them under running processes" ends_under_workers 'own coherent' run_case remove_drivers 0
run_case add_drivers 0
check "an owner can end one by force" rtpart delete coherent --force
check "the device's removal ends the other" ends_under_workers own run_case remove_device 0
run_case remove_drivers 0

echo driver-test >"/sys/bus/pci/devices/$RTPART_TEST_BAR/driver_override"
check "a PCI driver makes them on its BAR" run_case add_drivers 0
check "they are as that one asked" has_partitions "pci/$RTPART_TEST_BAR"
check "its unbinding ends them too" ends_under_workers 'own coherent' run_case remove_drivers 0
echo >"/sys/bus/pci/devices/$RTPART_TEST_BAR/driver_override"
check "the test module unloads" rmmod rtpart_test
finish
