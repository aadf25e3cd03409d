#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016,SC2317
# Blocks under a camera and under real DMA: plain, bounced and behind an IOMMU, on the kernel that is named or else on two.
. "$(dirname "$0")/../../tools/guest/guests.sh"
. "$top/tests/tap.sh"
. "$top/tests/host/lib/devices.sh"

narrow_edu=0000:00:13.0
parse_options
kernels=("$vm_kernel")
[[ ${RTPART_VM_ARGS:-} =~ --(kernel|series) ]] || kernels+=(debug)
selftest=$top/target/selftests/$default_series/dmabuf-heap

# As the kernel's own Makefile builds it, on the headers of its tree.
build_selftest() {
	local source headers=${selftest%/*}
	source=$("$top/tools/setup/kernel-source" "$default_series") && mkdir -p "$headers" || return
	[ -f "$headers/.made" ] || { make -s -C "$source" "O=$headers" ARCH=x86_64 headers && touch "$headers/.made"; } || return
	gcc -static -O3 -D_GNU_SOURCE -isystem "$headers/usr/include" -I"$source/tools/testing/selftests" \
		"$source/tools/testing/selftests/dmabuf-heaps/dmabuf-heap.c" -o "$selftest"
}

# It runs on every node, so the kernel's own are put out of its way.
selftest_passes() {
	in_guest 'rm /dev/dma_heap/*
		rtpart create frames --blocks 33 --block-size 1M --heap frames
		dmabuf-heap | tee output
		rtpart delete frames
		grep -E "^# Totals: pass:[1-9][0-9] fail:0 xfail:0 xpass:0 skip:1 error:0" output
		grep "# SKIP Could not open vgem" output'
}

# A full pipe keeps the sample from ending, until its reader goes.
info_explains_a_refusal() {
	in_guest '{ head -c 65536 /dev/zero; capture; } | sleep 600 &
		until rtpart info camera 2>&- | grep -E "^exports +11 standing, made by capture"; do sleep 0.1; done
		rtpart delete camera 2>&1 | grep "PARTITION_IN_USE: dma-bufs"
		kill $!
		until rtpart delete camera; do sleep 0.1; done'
}

# The blocks start as zeros, so only the device can have brought the greeting, whose first byte is 104.
sample_gets_dma() {
	in_guest 'insmod /lib/modules/rtpart_edu_pool.ko' && bind "$edu" rtpart_edu_pool &&
		in_guest 'read-frames edu 2 >frames 2>end &
			until [ "$(grep -c "^15 bytes, checksum 104," frames)" -ge 3 ]; do kill -0 $!; sleep 0.1; done
			rmmod rtpart_edu_pool
			! wait $!
			grep OBJECT_DELETED end
			[ "$(grep -vc "^15 bytes, checksum 104," frames)" = 0 ]
			! rtpart list | grep edu'
}

ends_clean() { guest_run 1 aftermath after && guest_stop 1; }

# Usage: boot LABEL OPTION...
boot() {
	label="$kernel, $1"
	guests_prepare --kernel "$kernel" --arch x86_64 "${@:2}" "${edu_options[@]}" --with edu_dmabuf --with edu_uio \
		--with rtpart_edu_pool.ko --with read-frames || exit
	check "$label: the guest starts" start_with_edu
}

# Usage: dma [VARIABLE=VALUE]...
dma() {
	cases "$label, dma-buf" "$@" edu_dmabuf
	bind "$edu" uio_pci_generic
	cases "$label, UIO" "$@" edu_uio
	check "$label: the sample driver's device fills its pool, which ends under a reader" sample_gets_dma
}

plain() {
	boot plain --append cma=4M --with camera --with capture --with edu_mask --add "$selftest" --qemu -device --qemu edu,addr=0x13
	in_guest 'modprobe vivid n_devs=2 allocators=0,1 node_types=1,1; aftermath before'
	cases "$label, camera with vmap" CAMERA=/dev/video0 camera
	cases "$label, camera with DMA" CAMERA=/dev/video1 camera
	check "$label: info explains a refused delete" info_explains_a_refusal
	check "$label: the name of the kernel's own heap is taken" gives 4 'has a heap of this name' \
		in_guest 'rtpart create x --blocks 1 --block-size 4K --heap "$(ls /dev/dma_heap | head -n 1)"'
	check "$label: the kernel's dmabuf-heaps selftest" selftest_passes
	dma
	in_guest 'echo 28 >/sys/module/rtpart_edu/parameters/mask_bits; rtpart create low --blocks 2048 --block-size 4K --below 256M >/dev/null'
	bind "$narrow_edu" rtpart_edu
	cases "$label, 28 bits" EDU="$narrow_edu" edu_mask
	in_guest 'rtpart delete --force low'
	check "$label: memory is back and the log is clean" ends_clean
}

bounced() {
	boot bounced --append swiotlb=force
	dma BOUNCED=1
	check "$label: the module unloads" guest_run 1 rmmod rtpart
	check "$label: the log is clean" guest_stop 1
}

translated() {
	boot IOMMU --append iommu.strict=1 --with edu_vfio --qemu -device --qemu virtio-iommu-pci,addr=0x02
	dma IOMMU=1
	in_guest 'modprobe vfio-pci; modprobe vfio_iommu_type1; echo 1 >/sys/module/vfio_iommu_type1/parameters/allow_unsafe_interrupts'
	bind "$edu" vfio-pci
	cases "$label, VFIO" "GROUP=$(in_guest 'echo /dev/vfio/[0-9]*')" on-one-cpu edu_vfio
	check "$label: the module unloads" guest_run 1 rmmod rtpart
	check "$label: the log is clean" guest_stop 1
}

check "the kernel's selftest builds" build_selftest
for kernel in "${kernels[@]}"; do
	for guest in plain bounced translated; do
		(($# == 0)) || [[ "$kernel $guest" = *$1* ]] || continue
		# The debug kernel is slow, and the plain guest takes the module down nearly all the paths that the others do.
		[[ $kernel = "${kernels[0]}" || $guest = plain || -n ${RTPART_TEST_ALL:-}${1:-} ]] || continue
		$guest
	done
done
finish
