# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=sh
# TAP for test scripts, in a guest or on the host: source this, call `check` for each case, end with `finish`.

tap_count=0
tap_failures=0
echo "TAP version 13"

# Usage: check DESCRIPTION COMMAND... Passes if COMMAND succeeds; shows its output if not. COMMAND runs in a subshell.
check() {
	tap_count=$((tap_count + 1))
	tap_description=$1
	shift
	tap_log=$(mktemp)
	if ("$@") >"$tap_log" 2>&1; then
		echo "ok $tap_count $tap_description"
	else
		awk '{ print "#", $0 }' "$tap_log"
		echo "not ok $tap_count $tap_description"
		tap_failures=$((tap_failures + 1))
	fi
	rm -f "$tap_log"
}

# Usage: gives STATUS REGEX COMMAND... Succeeds if COMMAND exits with STATUS and a line of its output matches.
gives() (
	wanted=$1 pattern=$2
	shift 2
	output=$("$@" 2>&1)
	status=$?
	[ "$status" = "$wanted" ] && printf '%s\n' "$output" | grep -Eq -e "$pattern" && return
	printf '%s\n' "wanted status $wanted and /$pattern/, got status $status and:" "$output"
	return 1
)

# Usage: prints TEXT COMMAND... Succeeds if COMMAND does and its standard output is TEXT.
prints() (
	wanted=$1
	shift
	output=$("$@") && [ "$output" = "$wanted" ] && return
	printf '%s\n' "status $?; wanted:" "$wanted" "got:" "$output"
	return 1
)

# Usage: repeats FEW MANY. Prints how often to do something: MANY times under `make test-all`.
repeats() { if [ -n "${RTPART_TEST_ALL:-}" ]; then echo "$2"; else echo "$1"; fi; }

finish() {
	echo "1..$tap_count"
	exit $((tap_failures > 0))
}
