#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# The command's operations on partitions and nodes: text, JSON and exit codes. Holders are hold-blocks.
# shellcheck disable=SC2317
# shellcheck source=tests/tap.sh
. "$(dirname "$0")/tap.sh"
# shellcheck source=tests/guest/lib/cli-common.sh
. "$(dirname "$0")/cli-common.sh"

# The ledger's size and the area's place are the module's choice.
json_of() { rtpart --json "$@" | sed -E 's/"physical":"0x[0-9a-f]+"/"physical":P/; s/"ledger_size":[1-9][0-9]*/"ledger_size":L/'; }
standard_output() { "$@" 2>/dev/null || true; }

id=$(rtpart create pool --size 64K --block-size 4K --direct --owner nobody --group 44 --mode 640)
check "create prints the id that ident finds" prints "$id 4096" rtpart ident pool
check "ident as JSON" prints "{\"id\":$id,\"block_size\":4096}" rtpart ident pool --node local --json

hold pool 5
first=$!
check "a holder appears" eventually has "hold-blocks[$first] holds 5" rtpart info pool
kill_holders
hold pool 3
second=$!
await has "[$second] holds 3" rtpart info --id "$id"
snapshot='{"id":'$id',"name":"pool","name_hex":"706f6f6c","area":"contiguous","size":65536,"block_size":4096,'
snapshot=$snapshot'"physical":P,"numa_node":0,"cache":"wb","global":false,"direct":true,"reclaim":false,'
snapshot=$snapshot'"uid":65534,"gid":44,"mode":"0640","home":null,"reachable":true,"ledger_size":L,'
snapshot=$snapshot'"blocks":16,"free":8,"out":8,"abandoned":5,"high_water":8,"failed_gets":0,"waiters":0,'
snapshot=$snapshot'"holders":[{"node":null,"pid":'$second',"command":"hold-blocks","driver":false,"dmabuf":false,"readers":false,"blocks":3,'
snapshot=$snapshot'"heap":false,"ended":false}],'
snapshot=$snapshot'"heap":null,"exports":[],"device_mappings":[],"max_readers":0,"readers":[],'
snapshot=$snapshot'"own_returns":false,"align":4096,"high_water_excess":0,"slept_waits":0,'
snapshot=$snapshot'"attached":[{"node":null,"pid":'$second',"command":"hold-blocks","driver":false,"read_only":false}],"makers":[],"device":null}'
check "info as JSON" prints "$snapshot" json_of info pool
check "list as JSON" prints "{\"partitions\":[$snapshot]}" json_of list
check "info shows the counters and the holder" has "$(printf '%s\n' "blocks 16" "free 8" "out 8" "abandoned 5" \
	"high water 8" "failed gets 0" "waiters 0" "waits that slept 0" "readers 0 of 0" "attached hold-blocks[$second]" \
	"holder hold-blocks[$second] holds 3")" squeezed rtpart info pool
check "list" has "$id pool 4K 8 8 - 1,dead contiguous,direct" squeezed rtpart list
check "reclaim frees the dead holder's blocks alone" prints 5 rtpart reclaim pool
check "and then none" prints "{\"id\":$id,\"reclaimed\":0}" rtpart --json reclaim --id "$id"
check "a delete in use is refused" gives 4 '^rtpart: delete "pool": PARTITION_IN_USE: ' rtpart delete pool
check "a forced one is not" prints "{\"id\":$id}" rtpart --json delete pool --force
kill_holders

check "a deleted id" gives 3 OBJECT_DELETED rtpart info --id "$id"
check "an id never issued" gives 3 INVALID_ID rtpart delete --id 0
check "an unknown name" gives 3 NAME_NOT_FOUND rtpart reclaim pool
check "an unknown node" gives 3 INVALID_NODE rtpart ident pool --node 7
rtpart create counted --blocks 10 --block-size 100 --align 64 --cache WB >/dev/null
check "--blocks and --align" has '"size":1280,"block_size":128' rtpart --json info counted
rtpart create decimal --size 1.5m --block-size 0.5M >/dev/null
check "a size with a fraction" has '"size":1572864,"block_size":524288' rtpart --json info decimal
delete_all
check "an ambiguous size" gives 2 "may separate thousands" rtpart create x --size 1.500M --block-size 4K
check "both a size and a count" gives 2 'cannot be used with' rtpart create x --size 1M --blocks 4 --block-size 4K
check "an address limit that cannot be met" gives 7 'below the address limit' rtpart create x --size 8M --block-size 1M --below 4M
check "a NUMA node that is not there" gives 9 'no NUMA node' rtpart create x --size 4K --block-size 8 --numa-node 63
check "a bad block size" gives 9 INVALID_BLOCK_SIZE rtpart create x --size 4K --block-size 12
check "more than there is" gives 7 NO_MORE_MEMORY rtpart create x --size 1T --block-size 1G
check "a doubtful size" gives 2 'USAGE: .*64MB.*1024s' rtpart create x --size 64MB --block-size 8
check "a name and an id at once" gives 2 USAGE rtpart delete x --id 1
check "a failure as JSON" prints '{"error":{"status":"INVALID_PARAMETER","cause":"BAD_NAME","message":"ident \"\": INVALID_PARAMETER: a name is 1 to 63 bytes, none of them zero","line":null,"exit_code":9}}' \
	standard_output rtpart --json ident ''
check "a usage mistake as JSON" gives 2 '^\{"error":\{"status":"USAGE",.*"exit_code":2\}\}$' rtpart --json crate
check "a usage mistake echoes no control" gives 2 'x\\x1b\[2J' rtpart list "x${escape}[2J"
check "an unwritable output" gives 1 'writing the output' sh -c 'rtpart list >/dev/full'

older=$(rtpart create twin --size 4K --block-size 8)
newer=$(rtpart create twin --size 4K --block-size 16 --duplicate)
check "--unique" gives 4 NAME_EXISTS rtpart create twin --size 4K --block-size 8 --unique
check "delete does not guess between namesakes" gives 4 "AMBIGUOUS_NAME.* $older, $newer" rtpart delete twin
check "another user may not delete" gives 5 ACCESS_DENIED as_nobody "rtpart delete --id $older"
check "and sees nothing" prints '{"partitions":[]}' as_nobody "rtpart --json list"
delete_all

id=$(rtpart create "$odd_name" --size 4K --block-size 8)
check "list escapes a name" has "$id $odd_name_shown 8 " squeezed rtpart list
check "info does" has "name $odd_name_shown" squeezed rtpart info "$odd_name"
check "JSON keeps its bytes" has '"name":"a\u001b[2J\nb�\u009b","name_hex":"611b5b324a0a62ffc29b"' rtpart --json list
check "it can be deleted by name" prints '' rtpart delete "$odd_name"

rtpart create reserved --physical "$reserved_start" --size 64K --block-size 1K --cache wc >/dev/null
check "a physical area" has "\"physical\":\"$(printf %#x "$reserved_start")\",\"numa_node\":null,\"cache\":\"wc\"" rtpart --json info reserved
check "an overlap" gives 4 PARTITION_OVERLAP rtpart create x --physical "$reserved_start" --size 64K --block-size 8
delete_all

alone='{"node":null,"window_start":null,"window_size":null,"timeout_ms":null,"nodes":[]}'
window=$(printf %#x "$reserved_start")
check "a node that has not joined" prints "$alone" rtpart --json node list
check "format" prints '' rtpart node format --window "$window+1M" --force
check "join" prints '' rtpart node join --id 3 --window "$window+1M" --timeout 60000
check "node list" prints "$(printf '%s\n' "this is node 3 of window $window+1M, time-out 60000 ms" "NODE STATE" "3 reachable")" \
	squeezed rtpart node list
check "node list as JSON" prints \
	'{"node":3,"window_start":"'"$window"'","window_size":1048576,"timeout_ms":60000,"nodes":[{"id":3,"state":"reachable"}]}' \
	rtpart --json node list
check "evict needs a node that joined" gives 3 'evict node 9: INVALID_NODE' rtpart node evict 9
id=$(rtpart create shared --size 64K --block-size 4K --global)
hold shared 2
check "list shows the home and the holders' nodes" eventually has "$id shared 4K 14 2 3 1@node3 " squeezed rtpart list
check "leave is refused while blocks are held" gives 4 '^rtpart: leave: ' rtpart node leave
check "unless forced" prints "$alone" rtpart --json node leave --force
finish
