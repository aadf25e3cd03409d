#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016,SC2317
# Over half of RAM in SCATTERED pools, wherever the kernel has placed itself: that differs from boot to boot.
. "$(dirname "$0")/../../tools/guest/guests.sh"
. "$top/tests/tap.sh"

pools_come_up() {
	guest_start 1 && guest_run 1 sh -ec 'for pool; do
			printf "[[partition]]\nname = \"%s\"\nblock_size = %s\nblocks = %s\ndirect = true\nscattered = true\n" $pool ${pool%x*} ${pool#*x}
		done >pools.toml
		rtpart apply pools.toml
		for pool; do rtpart --json info $pool | grep "\"block_size\":${pool%x*},.*\"free\":${pool#*x},"; done
		rtpart dump $1 --block 69 --raw | wc -c | grep -x ${1%x*}
		for pool; do rtpart delete $pool; done' sh 46489736x70 2096776x50 563336x50 43336x50 && guest_stop 1
}

guests_prepare --arch x86_64 --memory 6G || exit
for boot in {1..10}; do
	check "boot $boot: four pools of 3.2 GiB in all come up in 6 GiB" pools_come_up
	guest_kill 1
done
finish
