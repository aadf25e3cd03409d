# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Counts results. A test passes only by saying so: a skip, a missing plan and a bad exit status are failures.

passed=0
failures=()

# Usage: judge STATUS <TAP. Prints "ok" for each pass, and a line about each failure.
judge() {
	awk -v status="$1" '
		function fail(why) { print "failed " why; failed++ }
		/^1\.\.[0-9]+/ { plan = substr($1, 4) + 0 }
		/^(not )?ok( |$)/ { results++; if (/^not/ || tolower($0) ~ /# *(skip|todo)/) fail($0); else print "ok" }
		/^Bail out!/ { fail($0) }
		END {
			if (status != 0 && !failed) fail("exit status " status)
			else if (!plan) fail("no plan")
			else if (plan != results) fail("planned " plan " results and gave " results + 0)
		}'
}

# Usage: tally TITLE COMMAND... Runs COMMAND, which prints TAP, shows its output and counts its results.
tally() {
	local log status verdict began=$SECONDS
	log=$(mktemp)
	echo "== $1"
	"${@:2}" </dev/null | tee "$log"
	status=${PIPESTATUS[0]}
	while IFS= read -r verdict; do
		if [ "$verdict" = ok ]; then passed=$((passed + 1)); else failures+=("$1: ${verdict#failed }"); fi
	done < <(judge "$status" <"$log")
	rm "$log"
	((SECONDS - began < 10)) || echo "# took $((SECONDS - began)) s"
	return "$status"
}

# Prints the failures and the closing line, and fails if there were any.
summarize() {
	echo
	((${#failures[@]} == 0)) || printf 'FAILED %s\n' "${failures[@]}"
	echo "$passed passed, ${#failures[@]} failed"
	((${#failures[@]} == 0 && passed > 0))
}
