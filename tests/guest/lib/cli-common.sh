# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=dash disable=SC2034
# For the tests of the command, after tap.sh. They run in a scratch directory, and leave no partition.

scratch=$(mktemp -d)
chmod 755 "$scratch"
cd "$scratch" || exit
trap 'kill_holders; delete_all; rm -rf "$scratch"' EXIT

reserved_start=${RTPART_TEST_RESERVED%+*}
escape=$(printf '\033')
# An escape sequence, a line break, a byte that is not UTF-8 and a C1 control.
odd_name=$(printf 'a\033[2J\nb\377\302\233')
odd_name_shown='a\x1b[2J\nb\xff\xc2\x9b'

# Usage: eventually COMMAND...
eventually() {
	local deadline=$(($(date +%s) + 120))
	until "$@" >/dev/null 2>&1; do
		[ "$(date +%s)" -lt "$deadline" ] || { "$@"; return; }
		sleep 0.1
	done
}

# Usage: await COMMAND... For a state that the checks after it depend on.
await() { eventually "$@" || { echo "Bail out! never true: $*"; exit 1; }; }

# Usage: has TEXT COMMAND... Succeeds if COMMAND does and prints TEXT somewhere.
has() {
	local wanted="$1" output
	shift
	output=$("$@") && case $output in *"$wanted"*) return ;; esac
	printf '%s\n' "wanted $wanted in:" "$output"
	return 1
}

# Usage: squeezed COMMAND... Prints its output with one space between columns.
squeezed() { "$@" >"$scratch/wide" && sed 's/  */ /g; s/^ //' "$scratch/wide"; }

# Usage: as_nobody SCRIPT
as_nobody() { su -s /bin/sh nobody -c "PATH='$PATH'; $1"; }

# Usage: hold NAME COUNT. Starts a holder, whose process id is then $!.
hold() {
	hold-blocks "$@" >/dev/null 2>&1 &
	holders="${holders:-} $!"
}

kill_holders() {
	local pid
	for pid in ${holders:-}; do
		kill -KILL "$pid"
		wait "$pid"
	done 2>/dev/null
	holders=
}

ids() { rtpart list | awk 'NR > 1 { print $1 }'; }
delete_all() { for id in $(ids); do rtpart delete --force --id "$id"; done; }
