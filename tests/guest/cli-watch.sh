#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# rtpart top, dump, doctor, bench and generate. Holders are hold-blocks.
# shellcheck disable=SC2317
# shellcheck source=tests/tap.sh
. "$(dirname "$0")/tap.sh"
# shellcheck source=tests/guest/lib/cli-common.sh
. "$(dirname "$0")/cli-common.sh"

rtpart create "$odd_name" --size 128K --block-size 128 >/dev/null
rtpart create pool --size 512K --block-size 128K >/dev/null
hold pool 1
await has "holds 1" rtpart info pool
kill_holders
hold pool 4
holder=$!

row() { printf '%-21s [%-21s]%7s%7s%7s%7s' "$@"; }
check "top shows fill, counters and a waiter" eventually has "$(row pool '################xxxxx' 4 4 4 1)" rtpart top --count 1
check "holders and abandoned blocks" has "$(printf '%s\n' "  3 held by hold-blocks[$holder]" "  1 abandoned")" rtpart top --count 1
check "an escaped name, cut to fit" has "$(row 'a\x1b[2J\nb\xff\xc2\>' '' 0 1024 0 0)" rtpart top --count 1
json_frames() { rtpart --json top --count 3 --interval 1 | grep -c '^{"node":null,.*"partitions":.*"waiters":1,.*}$'; }
check "a line of JSON for each frame" prints 3 json_frames
check "it ends when its reader does" gives 0 'not joined' sh -c 'rtpart top --interval 1 | head -n 1'

dump_matches_hexdump() { rtpart dump pool --block 2 --raw >raw && prints "$(hexdump -C raw)" rtpart dump pool --block 2; }
check "dump shows what a holder wrote" prints "held 002" rtpart dump pool --block 2 --raw --length 8
check "its listing is that of hexdump -C" dump_matches_hexdump
check "--raw gives the whole block" prints 131072 stat -c %s raw
check "an excerpt as JSON" has '"block":3,"offset":5,"hex":"303033"}' rtpart --json dump pool --block 3 --offset 5 --length 3
check "a block past the end" gives 9 'INVALID_BLOCK: its blocks are 0 to 3' rtpart dump pool --block 4
check "an offset past the end" gives 9 INVALID_PARAMETER rtpart dump pool --block 0 --offset 128K
kill_holders
delete_all
rtpart create frames --blocks 4 --block-size 4K --readers 2 >/dev/null
read-frames frames 3 &
holders=$!
reader="read-frames[$!]: depth 3, 0 waiting, 0 in hand, 0 missed"
check "top shows a reader" eventually has "  read by $reader" rtpart top --count 1
check "so does info" has "$(printf '%s\n' "reader $reader")" squeezed rtpart info frames
check "as JSON too" has '"max_readers":2,"readers":[{"node":null,"pid":'$!',"command":"read-frames","depth":3,"waiting":0,"in_hand":0,"missed":0}]' \
	rtpart --json info frames
check "17 readers are refused" gives 2 '17 is not in 0..=16' rtpart create crowd --blocks 1 --block-size 4K --readers 17
kill_holders
delete_all
rtpart create readable --size 4K --block-size 8 --mode 604 >/dev/null
check "read permission is enough for a dump" has '"hex":"0000000000000000"' as_nobody "rtpart --json dump readable --block 0"

reserved=$(printf '{"start":"%#x","size":%d,' "$reserved_start" "${RTPART_TEST_RESERVED#*+}")
bar=$(sed -n '3s/ .*//p' "/sys/bus/pci/devices/$RTPART_TEST_BAR/resource")
check "doctor finds all well" has '{"ok":true,' rtpart --json doctor
check "it offers the reserved memory" has "$reserved" rtpart --json doctor
check "and the spare device, as a window too" gives 0 "$(printf %#x "$bar") .* no +$RTPART_TEST_BAR +PCI .* BAR 2" rtpart doctor
rtpart create bar --physical "$bar" --size 64K --block-size 8 >/dev/null
check "it tells what is in use" gives 0 "$(printf %#x "$bar") .* yes " rtpart doctor
check "a user's memory-lock limit" gives 0 '^note +memory lock .* 64K ' as_nobody "ulimit -l 64; rtpart doctor"
mode=$(stat -c %a /dev/rtpart)
chmod 600 /dev/rtpart
check "a closed device" gives 5 '^PROBLEM +device .* 0600: .*rtpart group' as_nobody "rtpart doctor"
delete_all
rmmod rtpart
release=$(uname -r)
explains() { gives 6 "^PROBLEM +module +not loaded: $1" rtpart doctor; }
check "a missing module" explains 'there is none for Linux .*install rtpart-dkms'
mkdir -p /var/lib/dkms/rtpart/1.0/build
check "DKMS without headers" explains '.*apt install linux-headers-[0-9]'
log_for() {
	printf '%s\n' "DKMS make.log for rtpart/1.0 for kernel $1 (x86_64)" "rtpart: making it" \
		"rtpart: cannot build: no$escape source." "rtpart: Run 'this'." "make: Error 1" >/var/lib/dkms/rtpart/1.0/build/make.log
}
log_for "$release"
check "a failed DKMS build, with its cause and cure" explains "its DKMS build failed, see /var/.*make.log: cannot build: no.x1b source. Run 'this'.$"
log_for "$release-other"
check "but not another kernel's" explains 'there is none'
rm -r /var/lib/dkms
mv "/lib/modules/$release/modules.dep" dependencies
echo updates/dkms/rtpart.ko.xz: >"/lib/modules/$release/modules.dep"
check "a module that is installed" explains 'run .modprobe rtpart'
mount -t tmpfs firmware /sys/firmware
mkdir -p /sys/firmware/efi/efivars /var/lib/dkms
printf '\6\0\0\0\1' >/sys/firmware/efi/efivars/SecureBoot-8be4df61-93ca-11d2-aa0d-00e098032b8c
touch /var/lib/dkms/mok.pub
check "Secure Boot" explains 'Secure Boot allows only signed modules.*mokutil --import /var/lib/dkms/mok.pub'
umount /sys/firmware
rm -r /var/lib/dkms
mv dependencies "/lib/modules/$release/modules.dep"
check "in one JSON document" prints 1 sh -c 'rtpart --json doctor | wc -l'
check "other commands say what to do" gives 6 'NO_DEVICE: .*modprobe rtpart' rtpart list
load-rtpart
chmod "$mode" /dev/rtpart

# Prints the sum of each histogram.
samples_counted() {
	rtpart --json bench --samples 1500 | sed 's/"path":/\n/g' | tail -n +2 |
		awk -F'"count":' '{ sum = 0; for (i = 2; i <= NF; i++) sum += $i; split($1, words, "\""); print words[2], words[6], sum }'
}
policy_of() { cut -d' ' -f40,41 "/proc/$1/stat"; }
check "bench counts every call on each path" prints "$(printf '%s get 1500\n%s return 1500\n' direct direct ioctl ioctl stash stash)" \
	samples_counted
check "it says that a user may not have SCHED_FIFO" gives 5 'ulimit -r' as_nobody "rtpart bench"
check "and does without" gives 0 '^ioctl return( +[0-9]+){5}$' as_nobody "rtpart bench --priority 0 --samples 10 --blocks 1"
rtpart bench --samples 5000000 --priority 7 --cpu 0 >/dev/null &
holders=$!
check "it runs under SCHED_FIFO" eventually prints "7 1" policy_of $!
check "on its CPU" gives 0 'Cpus_allowed_list:.0$' cat "/proc/$!/status"
check "on a partition that others can watch" eventually has "rtpart bench" rtpart list
kill_holders
check "killed, it leaves no partition" eventually prints '' ids

generates() {
	rtpart generate . && grep -q 'block\\-size' man/rtpart-create.1 && grep -q 'Exit codes' man/rtpart.1 &&
		grep -q 'timeout' man/rtpart-node-join.1 &&
		[ "$(grep -l 'block-size' completions/rtpart.bash completions/_rtpart completions/rtpart.fish | wc -l)" = 3 ] &&
		! grep -rw generate man completions
}
check "generate writes man pages and completions, and keeps itself out" generates
finish
