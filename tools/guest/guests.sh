# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Drives guests from a bash script on the host. Documentation/testing.md has an example.
#
# Guests are numbered from 1. All state is in files, so every function but guests_prepare works in a subshell too.

. "$(dirname "${BASH_SOURCE[0]}")/../setup/common.sh"
. "$top/tools/guest/options.sh"
. "$top/tools/guest/image.sh"
. "$top/tools/guest/machine.sh"
. "$top/tools/guest/jobs.sh"

kernel_reports='BUG:|kernel BUG|WARNING:|Oops|Kernel panic|general protection fault|Unable to handle|Internal error'
kernel_reports+='|cut here|UBSAN:|rust_kernel: panicked|suspected memory leak|INFO: .*(stall|blocked for|non-static key)'
kernel_reports+='|Trying to free nonexistent resource'

# Usage: guests_prepare [OPTION of tools/vm]...
# Builds what is stale, and sets a trap on EXIT that calls guests_clean_up. $vm_dir is scratch space until then.
guests_prepare() {
	guests_clean_up
	parse_options "$@"
	vm_dir=$(mktemp -d "${TMPDIR:-/tmp}/rtpart-vm.XXXXXX") || exit
	trap guests_clean_up EXIT
	: "${vm_window_file:=$vm_dir/window}"
	make_image || return 125
}

guests_clean_up() {
	local link
	[ -n "${vm_dir:-}" ] || return 0
	for link in "$vm_dir"/node*; do
		[ ! -L "$link" ] || guest_kill "${link##*/node}"
	done
	rm -rf "$vm_dir"
	vm_dir=
}

# Keeps QEMU from outliving a script that was killed, and out of the way of the script's own `wait`.
supervise() {
	"${qemu[@]}" <&0 &
	echo $! >"$1/pid"
	exec </dev/null >/dev/null 2>&1
	while kill -0 $!; do
		kill -0 $$ || { kill -KILL $!; rm -rf "$vm_dir"; }
		sleep 1
	done
}

power_on() {
	local dir qemu
	[ ! -L "$vm_dir/node$1" ] || ! is_running "$(boot_of "$1")" || die "guest $1 is running already"
	dir=$vm_dir/guest$1.${EPOCHREALTIME//[^0-9]/}
	mkdir "$dir"
	mkfifo "$dir"/{jobs,monitor}.in
	touch "$dir"/{jobs.out,monitor.out,stdout,stderr,kernel.log}
	describe_machine "$1" "$dir"
	ln -sfn "${dir##*/}" "$vm_dir/node$1"
	if $vm_tty; then
		(supervise "$dir" <&0 2>"$dir/qemu.log" &)
	else
		(supervise "$dir" </dev/null >"$dir/qemu.log" 2>&1 &)
	fi
	until [ -s "$dir/pid" ]; do sleep 0.01; done
	# What is written to a pipe is lost unless someone has it open, and QEMU opens these before it greets its monitor.
	while [ ! -s "$dir/monitor.out" ] && is_running "${dir##*/}"; do sleep 0.02; done
}

# Whether an emulated CPU has lost its timer, which can stop the boot too. Documentation/testing.md has the cause.
has_dead_timer() {
	local job
	# shellcheck disable=SC2016
	job=$(guest_spawn "$1" sh -c 'echo booted; for cpu in /sys/devices/system/cpu/cpu[0-9]*; do taskset -c "${cpu##*cpu}" sleep 0.001; done')
	guest_expect "$job" booted $longest_silence >/dev/null 2>&1 && guest_wait "$job" 30 >/dev/null 2>&1 && return 1
	# The other CPU may report the loss as a stall or a blocked task.
	[ "$vm_arch" = x86_64 ] && is_running "${job%/*}" &&
		! grep -av 'INFO: ' "$vm_dir/node$1/kernel.log" | grep -aE "$kernel_reports" >/dev/null
}

# Whether an emulated CPU ran a breakpoint that the booting kernel had already taken out of its code. That page has this cause too.
ran_stale_code() { [ "$vm_arch" = x86_64 ] && grep -aq 'Oops: int3' "$vm_dir/node$1/kernel.log"; }

# Usage: guest_boot NODE... Boots the guests, and loads nothing.
guest_boot() {
	local node
	for node; do power_on "$node"; done
	for node; do
		if has_dead_timer "$node"; then
			note_retry "guest $node lost a timer as it booted, and boots again"
		elif ran_stale_code "$node"; then
			note_retry "guest $node ran stale code as it booted, and boots again"
		else
			continue
		fi
		guest_kill "$node"
		rm "$vm_dir/node$node/kernel.log"
		power_on "$node"
	done
}

# Usage: guest_start NODE... Boots the guests, loads the module and, with --nodes, joins the window.
guest_start() {
	local node steps=load-rtpart
	# shellcheck disable=SC2016
	((vm_nodes == 0)) || ! $vm_join || steps+=' && rtpart node join --id $RTPART_NODE --window $RTPART_WINDOW >/dev/null'
	guest_boot "$@"
	for node; do
		guest_wait "$(guest_spawn "$node" sh -c "$steps")" $longest_silence && continue
		guest_report "$node" "did not start"
		return 125
	done
}

# Usage: guest_monitor NODE COMMAND. Gives QEMU's monitor a command, and waits until it is carried out.
guest_monitor() {
	local boot before
	boot=$(boot_of "$1") || return
	before=$(count_prompts "$boot")
	echo "$2" 1<>"$vm_dir/$boot/monitor.in"
	while (($(count_prompts "$boot") == before)); do
		is_running "$boot" || return 125
		sleep 0.01
	done
}

count_prompts() { grep -c '^(qemu)' "$vm_dir/$1/monitor.out"; }

# A paused guest's clock stands still, as that of a suspended virtual machine does.
guest_pause() { guest_monitor "$1" stop; }
guest_resume() { guest_monitor "$1" cont; }

# Usage: guest_kill NODE. Cuts the power.
guest_kill() {
	local boot
	boot=$(boot_of "$1") || return
	! is_running "$boot" || kill -KILL "$(<"$vm_dir/$boot/pid")" 2>/dev/null || true
	while is_running "$boot"; do sleep 0.01; done
}

# Usage: guest_reset NODE. Cuts the power and boots again; the window and the scratch PCI memory keep their contents.
guest_reset() { guest_kill "$1" && guest_start "$1"; }

# Usage: guest_log NODE. Prints the kernel's messages from every boot that has not been reported on.
guest_log() { find "$vm_dir/guest$1".* -name kernel.log -exec cat {} + | tr -d '\r'; }

# Usage: guest_report NODE WHAT. Says what went wrong, with the logs.
guest_report() {
	say "guest $1 $2; its log follows"
	cat "$vm_dir/node$1/qemu.log" >&2
	# Without the unwinder's guesses and the registers, a whole stack fits in the end of a CI log.
	guest_log "$1" | grep -avE '\]  \? |\] R[A-D0-9][XP0-9]: ' >&2
	find "$vm_dir/guest$1".* -name kernel.log -delete
}

has_faulted() { [ "$(guest_log "$1" | grep -acE "$kernel_reports")" != 0 ]; }

# Usage: guest_check NODE. Fails, and prints the log, if the kernel has reported a fault.
guest_check() {
	has_faulted "$1" || return 0
	guest_report "$1" "has a kernel that reported a fault"
	return 125
}

# Usage: give_up JOB. Ends the job's guest, which hangs, and prints what its threads were doing.
give_up() {
	local node=${1%%.*} deadline
	node=${node#guest}
	guest_wait "$(guest_spawn "$node" stacks)" 20 >&2
	# A panic shows what the processors are running, even if they answer nothing else.
	if [ "$vm_arch" = x86_64 ] && guest_monitor "$node" nmi; then
		deadline=$((SECONDS + 10))
		while is_running "${1%/*}" && ((SECONDS < deadline)); do sleep 0.1; done
	fi
	guest_kill "$node"
	guest_report "$node" "hangs, and has been given up"
}

# Usage: await_job JOB SECONDS HANDLER. As follow_job, and it says what went wrong.
# With no SECONDS, the limits are those of the options, and a guest that exceeds them is given up.
await_job() {
	local status began=$SECONDS
	# A boot may be silent for longer than the user's command.
	[ -z "$2" ] || local vm_silence=0
	follow_job "$1" "${2:-$vm_timeout}" "$3" && return
	status=$?
	if ((status == 124)); then
		say "a command hangs in ${1%%.*}: no end after $((SECONDS - began)) s"
		[ -n "$2" ] || give_up "$1"
	else
		say "${1%%.*} ended before its command did"
	fi
	return $status
}

# Usage: guest_wait JOB [SECONDS]. Prints the job's output and returns its status: 124 if it hangs, 125 if its guest ends.
guest_wait() {
	local job_status
	await_job "$1" "${2:-}" relay_reply || return
	return "$job_status"
}

# Usage: guest_run NODE COMMAND...
guest_run() { guest_wait "$(guest_spawn "$@")"; }

# Usage: guest_expect JOB REGEX [SECONDS]. Waits for the job to print a line that matches, and prints that line.
guest_expect() {
	local pattern=$2 found=false
	await_job "$1" "${3:-}" match_reply && $found
}

# Usage: guest_stop NODE... Shuts the guests down, which flushes their logs, and checks those.
guest_stop() {
	local node job verdict=0
	for node; do
		job=$(guest_spawn "$node" poweroff -fn) || return
		vm_silence=0 follow_job "$job" 60 true || (($? == 125)) || {
			guest_report "$node" "does not shut down"
			verdict=124
		}
		guest_kill "$node"
		guest_check "$node" || verdict=125
	done
	return $verdict
}
