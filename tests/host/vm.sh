#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The guest runner: every other result rests on it, above all on its noticing failures.
# shellcheck disable=SC2016,SC2317
. "$(dirname "$0")/../../tools/guest/guests.sh"
. "$top/tests/tap.sh"

# A program, a library of its own and a file, all where the guest mounts something else.
work=$(mktemp -d -p /tmp) || exit
echo 'int answer(void) { return 42; }' | gcc -shared -fPIC -xc - -o "$work/libanswer.so" &&
	echo 'int answer(void); int main(void) { return answer(); }' |
	gcc -xc - -o "$work/ask" -L"$work" -lanswer -Wl,-rpath,"$work" && echo kept >"$work/a file" || exit

guests_prepare --arch x86_64 --nodes 2 --no-join --timeout 60 --add "$BASH" --copy "$work/ask" --copy "$work/a file" \
	--bar-size 8G --bar-file "$work/a,bar" || exit
trap 'guests_clean_up; rm -rf "$work"' EXIT
vm() { "$top/tools/vm" --no-build "$@"; }

passes_everything_through() {
	local words=('' "it's" '"$HOME" `id` \n *' $'two\nlines\r\xff' --)
	vm -- sh -c 'printf "%s\0" "$@"; printf oh >/dev/stderr; sleep 99 & exit 7' sh "${words[@]}" >"$vm_dir/out" 2>"$vm_dir/err"
	[ $? = 7 ] && printf '%s\0' "${words[@]}" | cmp - "$vm_dir/out" && prints oh cat "$vm_dir/err"
}

large_bar_is_high_and_sparse() {
	local start end
	read -r start end _ < <(guest_run 1 sh -c 'sed -n 3p /sys/bus/pci/devices/$RTPART_TEST_BAR/resource')
	((start >= 1 << 32 && end - start + 1 == 8 << 30 && $(stat -c %b "$work/a,bar") < 1024))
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

output_keeps_a_guest() {
	vm_silence=3 guest_run 2 sh -c 'for second in 1 2 3 4 5 6; do echo; sleep 1; done'
}

retries_are_counted() {
	RTPART_TEST_RETRIES=$vm_dir/retries guest_run 1 echo "# retry: staged" >/dev/null && prints "# retry: staged" cat "$vm_dir/retries"
}

# Not even the guest's server answers.
stuck_guest_is_given_up() {
	vm_silence=2 gives 124 "NMI backtrace for cpu" guest_run 2 sh -c 'kill -STOP -1; while :; do :; done' &&
		! is_running "$(boot_of 2)"
}

# A guest that stands still looks like one whose boot a lost timer has stopped.
stall_is_a_lost_timer() {
	local longest_silence=1 log=$vm_dir/node2/kernel.log
	power_on 2 && guest_pause 2 && echo 'rcu: INFO: rcu_preempt detected stalls on CPUs/tasks:' >>"$log" &&
		has_dead_timer 2 && echo 'Oops: staged' >>"$log" && ! has_dead_timer 2
}

check "arguments, both outputs and the status pass unchanged" passes_everything_through
check "a warning in the kernel's log fails the run" gives 125 "WARNING: staged" vm -- sh -c 'echo "WARNING: staged" >/dev/kmsg'
check "a guest that dies fails the run" gives 125 "ended before" vm -- reboot -f
check "a silent guest is given up, with its stacks" gives 124 "do_nanosleep|hrtimer_nanosleep" vm --silence 2 -- sleep 999
check "so is one that talks for too long" gives 124 "has been given up" vm --timeout 2 -- sh -c 'while sleep 0.2; do echo; done'
check "nodes know their number, and one failure fails all" nodes_run_side_by_side

RTPART_ACCEL=tcg check "two long-lived guests start" guest_start 1 2
check "an 8 GiB BAR lies above 4 GiB and takes no disk" large_bar_is_high_and_sparse
check "an added program has its libraries" gives 0 "GNU bash" guest_run 1 bash --version
check "so has a copied one" gives 42 '' guest_run 1 "$work/ask"
check "a file under /tmp is copied" prints kept guest_run 1 cat "$work/a file"
check "an emulated CPU can be set aside for a command" prints $'1\n2' guest_run 1 sh -c 'on-one-cpu nproc; nproc'
check "a retry is counted, even if its test hides the output" retries_are_counted
check "a background job can be followed" background_job_is_followed
check "a paused guest stands still" paused_guest_stands_still
check "a guest that prints is not given up" output_keeps_a_guest
check "one that answers nothing is, with what its processors run" stuck_guest_is_given_up
check "a boot that only stalls has lost a timer, and one that crashes has not" stall_is_a_lost_timer
check "a reset guest starts afresh" reset_guest_starts_afresh
check "it stops with a clean log" guest_stop 1
finish
