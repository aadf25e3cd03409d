#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Debian 13's libcamera and GStreamer take their frames from a heap, by the commands of the manual.
# shellcheck disable=SC2016,SC2317
. "$(dirname "$0")/../../../tools/guest/guests.sh"
. "$top/tests/host/lib/manual.sh"
. "$top/tests/tap.sh"

debian=$("$top/tools/setup/libcamera") || exit
# Debian's kernel has a system heap and udmabuf, which libcamera could take instead.
guests_prepare --kernel debian --arch x86_64 --timeout 120 \
	--qemu -virtfs --qemu "local,path=${debian//,/,,},mount_tag=debian,security_model=none,readonly=on" || exit

in_guest() { guest_run 1 sh -ec "$1"; }

# Usage: follow HEADING [NUMBER [OPTION]...]. Runs a block of the page, with other values for those options of its command.
follow() {
	local commands option
	commands=$(fragment Documentation/libcamera.md "$1" sh "${2:-1}") || return
	for option in "${@:3}"; do commands=$(sed -E "s/${option% *} [^ ]+/$option/" <<<"$commands"); done
	in_guest "$commands"
}

new_pool() { in_guest '! rtpart ident camera 2>&- || rtpart delete camera' && follow 'Making the pool' 1 "$@"; }

# Usage: pool_has LINE... Each is a pattern for a whole line of `rtpart info`.
pool_has() {
	local info line
	info=$(follow 'Checking that the pool is used' | tr -s ' ')
	for line; do grep -qxE "$line" <<<"$info" || { printf '%s\n' "wanted /$line/ in:" "$info"; return 1; }; done
}

was_used_and_is_whole() { pool_has 'high water 4' 'failed gets 0' 'free 8' 'abandoned 0'; }

# The guest's own programs are static, so these paths are free.
install_programs() {
	in_guest 'modprobe -a 9pnet_virtio 9p; mkdir /debian
		mount -t 9p -o ro,trans=virtio,version=9p2000.L,msize=512000,cache=loose debian /debian
		ln -s /debian/usr/lib64 /; ln -s /debian/usr/lib /debian/usr/libexec /usr
		ln -s /debian/usr/bin/cam /debian/usr/bin/gst-launch-1.0 /usr/local/bin'
}

# Four frames of 640x480 in NV12, and not blank.
record_without_pool() {
	follow Capturing 2 && in_guest 'mv frames.nv12 expected.nv12
		[ "$(wc -c <expected.nv12)" = $((4 * 640 * 480 * 3 / 2)) ]; [ "$(tr -d "\0" <expected.nv12 | wc -c)" -gt 0 ]'
}

cam_captures() {
	local output
	new_pool && output=$(follow Capturing 1) && prints 5 grep -c 'cam0-stream0 seq:' <<<"$output"
}

gstreamer_captures() { new_pool && follow Capturing 2; }

start_stream() {
	in_guest 'cam --camera 1 --capture >stream.log 2>&1 &
		until grep -qs "cam0-stream0 seq:" stream.log; do kill -0 $! || { cat stream.log; exit 1; }; sleep 0.1; done'
}

exporters() { in_guest 'cat /proc/"$(pidof cam)"/fdinfo/* | sed -n "s/^exp_name:\t//p" | sort -u'; }
kill_stream() { in_guest 'kill -KILL "$(pidof cam)"; while pidof cam; do sleep 0.1; done'; }
# Usage: streams_from EXPORTER. The kernel names it for each dma-buf that is open.
streams_from() { start_stream && prints "$1" exporters; }
streams_from_system_heap() { streams_from system; local verdict=$?; kill_stream && return "$verdict"; }
streams_from_pool() { new_pool && streams_from rtpart; }

# A process loses its name before its last thread has closed its files.
whole_after_kill() {
	kill_stream || return
	for _ in {1..50}; do pool_has 'free 8' >/dev/null && break; sleep 0.1; done
	was_used_and_is_whole
}

refused_with() { new_pool "$1" && gives 1 'dma-heap allocation failure' follow Capturing 1; }

check "the guest starts" guest_start 1
check "it gets Debian's programs" install_programs
in_guest 'cam --list 2>&1 | grep -o "libcamera v.*"; gst-launch-1.0 --version | grep ^GStreamer' | sed 's/^/# /'
check "and a virtual camera" follow 'Setting up'
check "without a pool, cam takes the system heap" streams_from_system_heap
check "and GStreamer records frames to compare with" record_without_pool

check "with the pool, cam captures five frames" cam_captures
check "it took four blocks, and gave them back" was_used_and_is_whole
check "GStreamer captures from a new pool" gstreamer_captures
check "it took four blocks too, and gave them back" was_used_and_is_whole
check "its frames are the same as without the pool" in_guest 'cmp frames.nv12 expected.nv12'

check "every dma-buf of a running cam is rtpart's" streams_from_pool
check "info names the holder" pool_has 'free 4' 'holder .* cam\[[0-9]+\] holds 4'
check "killed in mid-stream, it leaves the pool whole" whole_after_kill

check "a frame that is larger than a block is refused" refused_with '--block-size 256K'
check "info counts a failed get, and no block was taken" pool_has 'failed gets 1' 'high water 0' 'free 8'
check "a pool with too few blocks is refused" refused_with '--blocks 3'
check "info counts that too, and the blocks are back" pool_has 'failed gets 1' 'high water 3' 'free 3'

check "the pool goes, and the module unloads" in_guest 'rtpart delete camera; rmmod rtpart'
check "the log is clean" guest_stop 1
finish
