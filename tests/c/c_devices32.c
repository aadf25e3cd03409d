// SPDX-License-Identifier: GPL-2.0
/* The C calls for devices: their pointers, their structures, and a heap's ioctl. */
#include "devices.h"

#include <linux/dma-heap.h>

static void a_bad_pointer_changes_nothing(void)
{
	part_id id = create_frames(2, getpagesize(), 0);
	void *block = take(id);
	uint64_t address = UNTOUCHED;
	int fd = UNTOUCHED;
	size_t count;

	FOR_UNWRITABLE(bad) {
		GIVES(INVALID_PARAMETER, rtpart_export(id, 0, 1, bad));
		GIVES(INVALID_PARAMETER, rtpart_into_dmabuf(id, block, bad));
		GIVES(INVALID_PARAMETER, rtpart_map_device(id, "0000:00:00.0", bad));
		GIVES(INVALID_PARAMETER, rtpart_loans(id, NULL, 0, bad));
	}
	GIVES(INVALID_PARAMETER, rtpart_index_of(id, block, NULL));
	GIVES(INVALID_PARAMETER, rtpart_into_dmabuf(id, NULL, &fd));
	GIVES(INVALID_BLOCK, rtpart_export(id, 2, 1, &fd));
	GIVES(INVALID_ID, rtpart_export(NEVER_ISSUED, 0, 1, &fd));
	GIVES(INVALID_PARAMETER, rtpart_map_device(id, UNMAPPED, &address));
	GIVES(INVALID_PARAMETER, rtpart_unmap_device(id, NULL));
	GIVES(INVALID_PARAMETER, rtpart_sync(id, 0, 8, 3));
	REFUSED(INVALID_PARAMETER, NOT_MAPPED, rtpart_sync(id, 0, 8, RTPART_SYNC_FOR_CPU));
	REQUIRE(fd == UNTOUCHED && address == UNTOUCHED);
	WORKS(rtpart_loans(id, NULL, 0, &count));
	EQUAL(count, 0);
	WORKS(partition_ret_blk(id, block));
}

static void loans_are_listed(void)
{
	struct rtpart_loan loans[3] = { { .size = sizeof(loans[0]) } };
	struct rtpart_holder holder = { .size = sizeof(holder) };
	part_id id = create_frames(2, getpagesize(), 0);
	int standing = export_of(id, 1, 1), owning;
	size_t count;

	WORKS(rtpart_into_dmabuf(id, take(id), &owning));
	WORKS(rtpart_loans(id, loans, COUNT(loans), &count));
	REQUIRE(count == 2 && loans[0].kind == RTPART_LOAN_STANDING && loans[0].pid == (uint32_t)getpid());
	REQUIRE(loans[1].kind == RTPART_LOAN_OWNING && loans[1].count == 1);
	WORKS(rtpart_holders(id, &holder, 1, &count));
	REQUIRE(count == 1 && holder.flags == RTPART_HOLDER_DMABUF);
	REQUIRE(fcntl(standing, F_GETFD) == FD_CLOEXEC && !close(standing) && !close(owning));
	WORKS(partition_delete(id, 0));
}

static void a_heap_gives_a_buffer(void)
{
	struct dma_heap_allocation_data request = { .len = 100, .fd_flags = O_RDWR };
	struct rtpart_attr attr = frames_attr(1, getpagesize(), 0);
	part_id id;

	memset(attr.heap, 'a', sizeof(attr.heap));
	REFUSED(INVALID_PARAMETER, BAD_HEAP_NAME, rtpart_create_attr(NAME, &attr, &id));
	strcpy(attr.heap, NAME);
	WORKS(rtpart_create_attr(NAME, &attr, &id));
	REQUIRE(!strcmp(info_of(id).heap, NAME));
	REQUIRE(!ioctl(open("/dev/dma_heap/" NAME, O_RDONLY), DMA_HEAP_IOCTL_ALLOC, &request));
	require_free(id, 0);
	REQUIRE(!close(request.fd));
	require_free(id, 1);
}

TESTS(BOTH_PATHS(a_bad_pointer_changes_nothing), BOTH_PATHS(loans_are_listed),
      BOTH_PATHS(a_heap_gives_a_buffer))
