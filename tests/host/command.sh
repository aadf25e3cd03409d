#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# What the command's tests in one guest cannot see: other nodes, a terminal, and the machine's kind.
# shellcheck disable=SC2016,SC2317
. "$(dirname "$0")/../../tools/guest/guests.sh"
. "$top/tests/tap.sh"

# Usage: eventually COMMAND...
eventually() {
	local deadline=$((SECONDS + 120))
	until "$@" >/dev/null 2>&1; do
		((SECONDS < deadline)) || { "$@"; return; }
		sleep 0.2
	done
}

# Usage: sees NODE REGEX ARG of rtpart...
sees() { eventually gives 0 "$2" guest_run "$1" rtpart "${@:3}"; }

apply='printf "%s\n" "[node]" "id = $RTPART_NODE" "window = \"$RTPART_WINDOW\"" \
	"[[partition]]" "name = \"pool\"" "size = \"64K\"" "block_size = 4096" "global = true" >node.toml && rtpart apply node.toml'

apply_at_once() {
	local first second
	first=$(guest_spawn 1 sh -c "$apply") && second=$(guest_spawn 2 sh -c "$apply") && guest_wait "$first" && guest_wait "$second" &&
		prints 1 grep -c '^created "pool"' <(guest_output "$first"; guest_output "$second")
}

export RTPART_ACCEL=tcg
guests_prepare --nodes 2 --no-join --with hold-blocks || exit
check "two guests start" guest_start 1 2
check "both apply one file at once, and one creates the partition" apply_at_once
check "a window named by its device is recognised" gives 0 '^kept node 2' guest_run 2 sh -c "$apply"
check "bench says that it is emulated" gives 0 emulation guest_run 1 rtpart bench --samples 10

guest_run 2 rtpart create far --size 64K --block-size 4K --global >/dev/null
guest_spawn 1 hold-blocks far 1 >/dev/null
guest_spawn 2 hold-blocks far 3 >/dev/null
check "list shows the home and the holders' nodes" sees 1 ' far +4K +12 +4 +2 +1@node1,1@node2 ' list
check "info shows a holder on another node" sees 1 '^holder +a process on node 2 holds 3$' info far
guest_kill 2
check "top shows a silent node" sees 1 '^unreachable: 2 +reachable: 1$' top --count 1
check "doctor notes it" sees 1 '^note +node +node 2 is unreachable' doctor
check "its partition can still be looked at" sees 1 '^home +2\(unreachable\)$' info far
check "but not deleted" gives 8 NODE_NOT_REACHABLE guest_run 1 rtpart delete far --force
check "evict" gives 0 '\{"id":2,"state":"evicted"\}' guest_run 1 rtpart --json node evict 2
check "its blocks are abandoned" sees 1 '^abandoned +3$' info far
check "the kernel's log is clean" guest_stop 1

# Runs top on a terminal, and types each key once the screen shows what goes before it.
cat >"$vm_dir/watch" <<'END'
#!/bin/sh
stty rows 6 columns 80
for name in "$(printf 'a\033]0;x\007')" second third; do rtpart create "$name" --size 4K --block-size 8; done
before=$(stty -g)
trap : INT
rtpart top && echo "quit" && rtpart top && [ "$(stty -g)" = "$before" ] && echo "restored"
END
chmod +x "$vm_dir/watch"
screen=$vm_dir/screen
: >"$screen"
type_after() { eventually grep -qaF "$1" "$screen" && printf %b "$2"; }
has_begun_twice() { [ "$(grep -aoF $'\e[?1049h' "$screen" | wc -l)" = 2 ]; }
typist() {
	type_after "1 more below" '\e[B' && type_after "third " q && eventually has_begun_twice && printf '\3' &&
		type_after restored ''
}
watch_top() { typist | TERM=xterm script -qefc "$(quoted "$top/tools/vm" --tty --timeout 240 --add "$vm_dir/watch" -- watch)" "$screen"; }
check "top scrolls, and ends on q and on Ctrl-C" watch_top
check "it puts the terminal back" grep -qaF $'\e[?1049lrestored' "$screen"
check "a name's controls reach it as text" grep -qaF 'a\x1b]0;x\x07 ' "$screen"
finish
