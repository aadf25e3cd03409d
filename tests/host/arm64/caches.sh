#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2317
# An emulator has no caches, so this watches the calls that would maintain them, in QEMU's log of registers.
. "$(dirname "$0")/../../../tools/guest/guests.sh"
. "$top/tests/tap.sh"
. "$top/tests/host/lib/devices.sh"

guests_prepare --arch arm64 --non-coherent "${edu_options[@]}" --with edu_caches || exit
address_of() { sed -n "s/ T arch_sync_dma_for_$1\$//p" "$vm_kernel_dir/System.map"; }
for_cpu=$(address_of cpu) for_device=$(address_of device)
vm_qemu+=(-D "$vm_dir/calls" -dfilter "0x$for_cpu+4,0x$for_device+4")

# QEMU logs a call before it looks for an interrupt. If there is one, it says so, and logs the call again later.
calls_made() {
	awk '/^ ?PC=/ { calls[++n] = $0 } /^Stopped execution/ { n-- } END { for (i = 1; i <= n; i++) print calls[i] }' "$vm_dir/calls"
}

# Usage: calls_within START LENGTH
calls_within() {
	local at start length
	calls_made | sed -nE 's/^ ?PC=(\w+) X00=(\w+) X01=(\w+).*/\1 \2 \3/p' | while read -r at start length; do
		((0x$start < $1 + $2 && 0x$start + 0x$length > $1)) || continue
		printf '%s %#x %#x\n' "$([ "$at" = "$for_cpu" ] && echo cpu || echo device)" "0x$start" "0x$length"
	done
}

just_the_wanted_calls_were_made() {
	local start length
	read -r start length < <(sed -n 's/^# area //p' "$vm_dir/output") &&
		diff <(sed -n 's/^# wanted //p' "$vm_dir/output") <(calls_within "$start" "$length")
}

check "the guest starts" start_with_edu
guest_monitor 1 "log cpu,exec,nochain"
cases "not coherent" edu_caches >"$vm_dir/output"
guest_monitor 1 "log none"
cat "$vm_dir/output"
check "the caches are maintained for just those ranges" just_the_wanted_calls_were_made
check "the log is clean" guest_stop 1
finish
