#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The guest runner: every other result rests on it, above all on its noticing failures.
# shellcheck disable=SC2016,SC2317
. "$(dirname "$0")/../../tools/guest/guests.sh"
. "$top/tests/tap.sh"

guests_prepare --nodes 2 --no-join --timeout 60 || exit
vm() { "$top/tools/vm" --no-build "$@"; }

passes_everything_through() {
	local words=('' "it's" '"$HOME" `id` \n *' $'two\nlines\r\xff' --)
	vm -- sh -c 'printf "%s\0" "$@"; printf oh >/dev/stderr; sleep 99 & exit 7' sh "${words[@]}" >"$vm_dir/out" 2>"$vm_dir/err"
	[ $? = 7 ] && printf '%s\0' "${words[@]}" | cmp - "$vm_dir/out" && prints oh cat "$vm_dir/err"
}

large_bar_is_high_and_sparse() {
	local start end
	read -r start end _ < <(vm --bar-size 8G --bar-file "$vm_dir/a,bar" -- sh -c 'sed -n 3p /sys/bus/pci/devices/$RTPART_TEST_BAR/resource')
	((start >= 1 << 32 && end - start + 1 == 8 << 30 && $(stat -c %b "$vm_dir/a,bar") < 1024))
}

nodes_run_side_by_side() {
	vm --nodes 2 --no-join -- sh -c 'printf "%s of %s" $RTPART_NODE $RTPART_NODES; exit $((RTPART_NODE - 1))' | sort >"$vm_dir/out"
	[ "${PIPESTATUS[0]}" = 1 ] && prints $'[1] 1 of 2\n[2] 2 of 2' cat "$vm_dir/out"
}

background_job_is_followed() {
	local job
	job=$(guest_spawn 1 sh -c 'echo ready; until [ -e go ]; do sleep 0.1; done; echo done; exit 3')
	prints ready guest_expect "$job" ^rea && guest_run 1 touch go && gives 3 "^done" guest_wait "$job"
}

paused_guest_stands_still() {
	local job
	guest_pause 1 || return
	job=$(guest_spawn 1 echo awake)
	gives 124 hangs guest_wait "$job" 1 && guest_run 2 true && guest_resume 1 && prints awake guest_wait "$job"
}

reset_guest_starts_afresh() {
	local job
	job=$(guest_spawn 1 sh -c 'touch old; echo ready; sleep 99')
	guest_expect "$job" ready && guest_reset 1 && guest_run 1 test ! -e old &&
		gives 125 "ended before" guest_wait "$job" && prints ready guest_output "$job"
}

check "arguments, both outputs and the status pass unchanged" passes_everything_through
check "a warning in the kernel's log fails the run" gives 125 "WARNING: staged" vm -- sh -c 'echo "WARNING: staged" >/dev/kmsg'
check "a guest that dies fails the run" gives 125 "ended before" vm -- reboot -f
check "a hang fails the run" gives 124 "sleep 99" vm --timeout 1 -- sleep 99
check "an 8 GiB BAR lies above 4 GiB and takes no disk" large_bar_is_high_and_sparse
check "nodes know their number, and one failure fails all" nodes_run_side_by_side
[ "$vm_arch" != "$(uname -m)" ] ||
	check "a dynamically linked program runs" gives 0 "GNU bash" vm --add "$BASH" -- bash --version
[ "$vm_arch" != x86_64 ] ||
	RTPART_ACCEL=tcg check "an emulated CPU can be set aside for a command" prints $'1\n2' vm -- sh -c 'on-one-cpu nproc; nproc'

check "two long-lived guests start" guest_start 1 2
check "a background job can be followed" background_job_is_followed
check "a paused guest stands still" paused_guest_stands_still
check "a reset guest starts afresh" reset_guest_starts_afresh
check "they stop with clean logs" guest_stop 1 2
finish
