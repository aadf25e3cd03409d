// SPDX-License-Identifier: GPL-2.0
/* For a module that was built for a kernel without dma-buf. */
#include "devices.h"

static void exports_and_heaps_say_why_they_fail(void)
{
	struct rtpart_attr attr = frames_attr(1, getpagesize(), 0);
	part_id id = create_frames(1, getpagesize(), 0);
	void *block = take(id);
	int fd;

	REFUSED(NO_DEVICE, NO_DMA_BUF, rtpart_export(id, 0, 1, &fd));
	REFUSED(NO_DEVICE, NO_DMA_BUF, rtpart_into_dmabuf(id, block, &fd));
	WORKS(partition_ret_blk(id, block));
	WORKS(partition_delete(id, 0));
	strcpy(attr.heap, NAME);
	REFUSED(NO_DEVICE, NO_DMA_BUF, rtpart_create_attr(NAME, &attr, &id));
}

static void a_device_mapping_needs_none(void)
{
	uint64_t address;

	/* The guest's console. */
	WORKS(rtpart_map_device(create_frames(1, getpagesize(), 0), "0000:00:1d.0", &address));
}

TESTS(ONCE(exports_and_heaps_say_why_they_fail), ONCE(a_device_mapping_needs_none))
