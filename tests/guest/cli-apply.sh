#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# rtpart apply: idempotent, and all or nothing.
# shellcheck disable=SC2317
# shellcheck source=tests/tap.sh
. "$(dirname "$0")/tap.sh"
# shellcheck source=tests/guest/lib/cli-common.sh
. "$(dirname "$0")/cli-common.sh"

declare_partition() { printf '%s\n' '[[partition]]' "name = \"$1\"" "size = $2" "block_size = $3" "${4:-}"; }
declare_node() { printf '%s\n' '[node]' "id = $1" "window = \"$reserved_start+1M\""; }
state() { rtpart --json node list && rtpart --json list; }

# Usage: changes_nothing STATUS REGEX ARG...
changes_nothing() {
	before=$(state) && gives "$1" "$2" rtpart apply "$3" ${4:+"$4"} && prints "$before" state
}

{
	declare_partition größe '"1M"' 4096 'direct = true'
	echo 'readers = 3'
	declare_partition ring '"64 KiB"' '"1K"' "physical = $reserved_start"
	printf '%s\n' 'cache = "wc"' 'owner = "nobody"' 'mode = 640'
} >two.toml
said() { printf '%s\n' "$1 \"größe\": 1M in blocks of 4K" "$1 \"ring\": 64K in blocks of 1K"; }

check "a dry run says what it would do" prints "$(said "would create")" rtpart apply two.toml --dry-run
check "and does nothing" prints '' ids
check "apply creates" prints "$(said created)" rtpart apply two.toml
check "with the options" has '"direct":true' rtpart --json info größe
check "room for readers" has '"max_readers":3' rtpart --json info größe
check "the cache mode" has '"cache":"wc"' rtpart --json info ring
check "the owner and the mode" has '"uid":65534,"gid":0,"mode":"0640"' rtpart --json info ring
check "a second run keeps them" changes_nothing 0 '^kept "ring"' two.toml

windows_file() {
	printf '\377\376'
	declare_partition ring 0x10000 1024 "physical = $reserved_start" | sed -e '$a mode = "0640"' -e '$a owner = "65534"' | sed 's/$/\r/' |
		od -An -v -to1 | tr -s ' ' '\n' | while read -r byte; do [ -z "$byte" ] || printf '%b\000' "\\0$byte"; done
}
windows_file >windows.toml
id=$(rtpart ident ring | cut -d' ' -f1)
check "UTF-16 with CRLF and other spellings means the same" prints \
	'{"dry_run":false,"node":null,"partitions":[{"action":"keep","id":'"$id"',"name":"ring","name_hex":"72696e67","size":65536,"block_size":1024}]}' \
	rtpart --json apply windows.toml

{ declare_partition new 4096 8; declare_partition größe '"2M"' 4096; } >resize.toml
check "it resizes nothing" changes_nothing 4 \
	'^rtpart: resize.toml:6: CONFLICT: "größe" exists with size 1M, not 2M; readers 3, not 0; direct true, not false' resize.toml
check "a dry run finds the conflict" changes_nothing 4 CONFLICT resize.toml --dry-run
declare_partition größe '"1M"' 4096 "$(printf '%s\n' 'direct = true' 'below = "1M"' 'numa_node = 1')" >placed.toml
check "nor does it move anything" changes_nothing 4 'its end at 0x[0-9a-f]+, not below 0x100000; numa_node 0, not 1' placed.toml
declare_partition low '"8M"' 4096 'below = "8M"' >low.toml
check "an address limit reaches the module" changes_nothing 7 'below the address limit' low.toml
{ declare_partition new 4096 8; declare_partition bad 4096 12; } >mistake.toml
check "a mistake gives its line and cause" changes_nothing 2 '^rtpart: mistake.toml:9: INVALID_CONFIG: .*multiple of 8' mistake.toml
check "in JSON too" changes_nothing 2 '"line":9,"exit_code":2' mistake.toml --json
{ declare_partition new 4096 8; declare_partition huge '"1T"' '"1G"'; } >huge.toml
check "what the module refuses is taken back" changes_nothing 7 'huge.toml:6: create "huge": NO_MORE_MEMORY' huge.toml
check "a missing file" changes_nothing 1 'absent.toml: .*No such file' absent.toml
check "an endless file" changes_nothing 2 'larger than' /dev/zero
: >empty.toml
check "an empty file deletes nothing" changes_nothing 0 '"partitions":\[\]' empty.toml --json
delete_all

racers_agree() {
	# Large enough that one run is still creating when the other has made its plan.
	for n in $(seq 12); do declare_partition "p$n" 0x800000 4096; done >many.toml
	rtpart apply many.toml >first &
	rtpart apply many.toml >second && wait $! && [ "$(cat first second | grep -c ^created)" = 12 ] && [ "$(ids | wc -l)" = 12 ]
}
check "two runs at once create each partition once" racers_agree
delete_all

rtpart node format --window "$reserved_start+1M" --force
{ declare_node 2; declare_partition shared '"64K"' 64 'global = true'; } >node.toml
{ declare_node 2; declare_partition shared '"2M"' 64 'global = true'; } >full.toml
declare_node 5 >other.toml
check "a dry run does not join" changes_nothing 0 '^would join as node 2' node.toml --dry-run
check "a failure leaves the window again" changes_nothing 7 'full.toml:4: ' full.toml
check "apply joins and creates" gives 0 '^created "shared"' rtpart apply node.toml
check "in the window" has '"home":2' rtpart --json info shared
check "a second run stays" changes_nothing 0 '^kept node 2' node.toml
check "another id is a conflict" changes_nothing 4 'other.toml:1: CONFLICT: .*id 2, not 5' other.toml
rtpart node leave
check "after a restart the partition is found, not made" gives 0 '^kept "shared"' rtpart apply node.toml
delete_all
rtpart node leave
finish
