#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# The commands for a pool in service: blocks, change, reset-peak, delete --unused, and apply's changes.
# shellcheck disable=SC2317
# shellcheck source=tests/tap.sh
. "$(dirname "$0")/tap.sh"
# shellcheck source=tests/guest/lib/cli-common.sh
. "$(dirname "$0")/cli-common.sh"

id=$(rtpart create pool --blocks 8 --block-size 4K --scattered --own-returns --direct)
check "--scattered and --own-returns" has "kind scattered,direct,own-returns" squeezed rtpart info pool
check "no block is out" prints "{\"id\":$id,\"blocks\":[]}" rtpart --json blocks pool
hold pool 1
await has "holds 1" rtpart info pool
kill_holders
hold pool 1
await has "holds 1" rtpart info pool
check "blocks" prints "$(printf '%s\n' "BLOCK STATE HOLDER" "0 abandoned -" "1 held hold-blocks[$!]")" squeezed rtpart blocks pool
check "as JSON" has '{"block":1,"generation":2,"state":"held","holder":{"node":null,"pid":'$!',"command":"hold-blocks",' \
	rtpart --json blocks --id "$id" --stuck 0.1
check "a time that is none" gives 2 'number of seconds' rtpart blocks pool --stuck nan
check "info names who is attached" has "attached hold-blocks[$!]" squeezed rtpart info pool
check "--unused spares it, even with --force" gives 4 'PARTITION_IN_USE: .*attached' rtpart delete pool --unused --force
kill_holders
rtpart reclaim pool >/dev/null
check "the peak stays" has "high water 2" squeezed rtpart info pool
check "until it is reset" prints "{\"id\":$id}" rtpart --json reset-peak pool
check "to what is out" has "high water 0" squeezed rtpart info pool
check "change needs something to change" gives 2 USAGE rtpart change pool
check "a stranger cannot change it" gives 5 ACCESS_DENIED as_nobody "rtpart change --id $id --mode 666"
check "its owner can" prints '' rtpart change pool --owner nobody --group 44 --mode 640
check "and all three have changed" has '"uid":65534,"gid":44,"mode":"0640"' rtpart --json info pool
check "the new owner deletes it once it is unused" prints '' as_nobody "rtpart delete pool --unused"

rtpart create large --blocks 1024 --block-size 64 --direct >/dev/null
pool-worker large &
await has "holds 1" rtpart info large
hold large 2
await has "holds 2" rtpart info large
kill_holders
rtpart reclaim large >/dev/null
check "info says by how much a peak may be too high" gives 0 '^high water +3, which may be up to [12] too high' rtpart info large
check "and so does top" gives 0 '^  the peak may be up to [12] too high' rtpart top --count 1
delete_all
wait

rtpart create wide --blocks 2 --block-size 5M --align 8M >/dev/null
check "--align above 2M" has "alignment 8M" squeezed rtpart info wide
check "one that RAM does not allow" gives 7 'so aligned' rtpart create x --blocks 1 --block-size 8 --align 1G
check "a contiguous create that finds no range names --scattered" gives 7 '--scattered' rtpart create x --size 1T --block-size 1G
delete_all

declare_pool() { printf '%s\n' '[[partition]]' 'name = "frames"' 'blocks = 4' 'block_size = 4096' 'scattered = true' 'own_returns = true' "$@" >pool.toml; }
permissions() { rtpart --json info frames | grep -o '"uid":[0-9]*,"gid":[0-9]*,"mode":"[0-7]*"'; }
declare_pool 'owner = 1000'
check "apply creates" gives 0 '^created' rtpart apply pool.toml
hold frames 1
await has "holds 1" rtpart info frames
declare_pool 'owner = "nobody"' 'group = 44' 'mode = 660'
check "a dry run tells of a change" gives 0 '^would change the permissions of "frames"' rtpart apply pool.toml --dry-run
check "and makes none" prints '"uid":1000,"gid":0,"mode":"0600"' permissions
check "apply makes it" has '"action":"change"' rtpart --json apply pool.toml
check "to all three" prints '"uid":65534,"gid":44,"mode":"0660"' permissions
check "under its running user" has "hold-blocks[$!] holds 1" rtpart info frames
check "a second run keeps it" gives 0 '^kept' rtpart apply pool.toml
declare_pool 'mode = 666' '[[partition]]' 'name = "huge"' 'size = "1T"' 'block_size = "1G"'
check "a run that fails" gives 7 NO_MORE_MEMORY rtpart apply pool.toml
check "changes nothing" prints '"uid":65534,"gid":44,"mode":"0660"' permissions
kill_holders
delete_all
as_nobody "rtpart create frames --blocks 4 --block-size 4K --scattered --own-returns --mode 666" >/dev/null
declare_pool 'owner = 1000'
check "a stranger's partition is given to nobody" gives 4 'CONFLICT: another user' rtpart apply pool.toml
finish
