# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154
# Runs commands in a guest; tools/guest/root/sbin/serve is the other end.
#
# A job is named BOOT/NUMBER, where $vm_dir/BOOT holds the files of one boot of one guest.

# Prints its arguments as words that the guest's shell reads back exactly.
quoted() {
	local word
	for word; do printf "'%s' " "${word//\'/\'\\\'\'}"; done
}

# The guest's shell prefers its own applets to PATH, so a file that was added is called by its full name.
guest_path() { if [ -f "$vm_dir/root/usr/local/bin/$1" ]; then echo "/usr/local/bin/$1"; else printf '%s\n' "$1"; fi; }

boot_of() { readlink "$vm_dir/node$1" || die "guest $1 was never started"; }
is_running() { [ -s "$vm_dir/$1/pid" ] && kill -0 "$(<"$vm_dir/$1/pid")" 2>/dev/null; }

# Usage: job=$(guest_spawn NODE COMMAND...). Starts COMMAND and does not wait for it.
guest_spawn() {
	local boot number=${EPOCHREALTIME//[^0-9]/}$BASHPID
	boot=$(boot_of "$1") || return
	# Opened for reading too, the pipe takes the request even if the guest is gone.
	echo "$number $({ printf 'exec '; quoted "$(guest_path "$2")" "${@:3}"; } | base64 -w0)" 1<>"$vm_dir/$boot/jobs.in"
	echo "$boot/$number"
}

# Usage: follow_job JOB SECONDS HANDLER. Calls HANDLER out|err|exit TEXT for each reply as it comes, until that fails.
follow_job() {
	local boot=${1%/*} number=${1#*/} deadline=$((SECONDS + $2)) chunk line='' gone=false
	while :; do
		while IFS= read -r chunk; do
			line+=$chunk
			if [[ $line = "$number "* ]]; then
				line=${line#* }
				"$3" "${line%% *}" "${line#* }" || return 0
			fi
			line=
		done
		line+=$chunk
		! $gone || return 125
		(($2 == 0 || SECONDS <= deadline)) || return 124
		if is_running "$boot"; then sleep 0.05; else gone=true; fi
	done <"$vm_dir/$boot/jobs.out"
}

relay_reply() {
	case $1 in
	out) printf '%s\n' "$2" ;;
	err) printf '%s\n' "$2" >&2 ;;
	exit) job_status=$2; return 1 ;;
	esac
}

# Usage: guest_wait JOB [SECONDS]. Prints the job's output and returns its status: 124 if it hangs, 125 if its guest ends.
guest_wait() {
	local job_status seconds=${2:-$vm_timeout}
	follow_job "$1" "$seconds" relay_reply || {
		job_status=$?
		if ((job_status == 124)); then
			say "a command hangs in ${1%%.*}: no end after $seconds s"
		else
			say "${1%%.*} ended before its command did"
		fi
	}
	return "$job_status"
}

# Usage: guest_run NODE COMMAND...
guest_run() { guest_wait "$(guest_spawn "$@")"; }

match_reply() {
	[ "$1" != exit ] || return 1
	[[ $2 =~ $pattern ]] || return 0
	printf '%s\n' "$2"
	found=true
	return 1
}

# Usage: guest_expect JOB REGEX [SECONDS]. Waits for the job to print a line that matches, and prints that line.
guest_expect() {
	local pattern=$2 found=false
	follow_job "$1" "${3:-$vm_timeout}" match_reply && $found
}

# Usage: guest_output JOB. Prints the job's standard output so far, even if its guest is gone.
guest_output() { sed -n "s/^${1#*/} out //p" "$vm_dir/${1%/*}/jobs.out"; }
