# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2016,SC2034,SC2154,SC2317
# For guests with QEMU's edu device.

edu=0000:00:12.0
edu_options=(--with rtpart_edu.ko --add "$top/tests/tap.sh" --add "$top/tests/runner/aftermath"
	--qemu -device --qemu "edu,addr=0x12,dma_mask=0xffffffff")

in_guest() { guest_run 1 sh -ec "$@"; }

# Usage: bind DEVICE DRIVER
bind() {
	in_guest 'cd /sys/bus/pci/devices/$1
		[ ! -e driver ] || echo $1 >driver/unbind
		echo $2 >driver_override
		echo $1 >/sys/bus/pci/drivers_probe
		[ -e driver ]' sh "$@"
}

# Usage: cases LABEL [VARIABLE=VALUE]... PROGRAM. Reports each case of a C test as one of this script's.
cases() {
	local line output status
	output=$(guest_run 1 env "EDU=$edu" "${@:2}" 2>&1)
	status=$?
	while IFS= read -r line; do
		case $line in
		"ok "*) check "$1: ${line#ok * }" true ;;
		"not ok "*) check "$1: ${line#not ok * }" false ;;
		"#"*) echo "$line" ;;
		esac
	done <<<"$output"
	((status == 0)) || check "$1: runs to its end" false
}

start_with_edu() {
	guest_start 1 && in_guest 'insmod /lib/modules/rtpart_edu.ko; modprobe uio_pci_generic' && bind $edu rtpart_edu
}
