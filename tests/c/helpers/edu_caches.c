// SPDX-License-Identifier: GPL-2.0
/*
 * A device that is not coherent, under the importer. Lines "# wanted SIDE START LENGTH" give the
 * cache maintenance that is due, in order, within the line "# area START LENGTH".
 */
#include "devices.h"

static void want(const char *side, uint64_t start, size_t length)
{
	dprintf(1, "# wanted %s %#llx %#zx\n", side, (unsigned long long)start, length);
}

static void syncs_keep_to_their_range(void)
{
	size_t size = getpagesize();
	part_id id = create_frames(8, size, 0);
	uint64_t area = info_of(id).phys_addr, address;
	int dma_buf, edu;

	dprintf(1, "# area %#llx %#zx\n", (unsigned long long)area, 8 * size);
	WORKS(rtpart_map_device(id, getenv("EDU"), &address));
	want("device", area, 8 * size);
	WORKS(rtpart_sync(id, 2 * size, size, RTPART_SYNC_FOR_DEVICE));
	want("device", area + 2 * size, size);
	WORKS(rtpart_sync(id, 2 * size + 256, 1024, RTPART_SYNC_FOR_CPU));
	want("cpu", area + 2 * size + 256, 1024);
	WORKS(rtpart_unmap_device(id, getenv("EDU")));

	take(id);
	dma_buf = export_of(id, index_of(id, take(id)), 1);
	edu = edu_import(dma_buf);
	want("device", area + size, size);
	sync_dma_buf(dma_buf, DMA_BUF_SYNC_END);
	want("device", area + size, size);
	sync_dma_buf(dma_buf, DMA_BUF_SYNC_START);
	want("cpu", area + size, size);
	REQUIRE(!close(edu));
	edu_refuses(export_of(id, 0, 2), EOPNOTSUPP);
}

static void what_cannot_be_synced_is_refused(void)
{
	size_t page = getpagesize();
	part_id id = create_frames(page / 32, 32, 0);
	uint64_t address;

	REFUSED(INVALID_BLOCK_SIZE, PARTIAL_LINES, rtpart_map_device(id, getenv("EDU"), &address));
	id = create_frames(1, page, RTPART_CACHE_WRITE_BACK);
	REFUSED(INVALID_ADDRESS, NOT_COHERENT, rtpart_map_device(id, getenv("EDU"), &address));
	edu_refuses(export_of(id, 0, 1), EOPNOTSUPP);
}

static void uncached_memory_needs_no_sync(void)
{
	part_id id = create_frames(1, getpagesize(), RTPART_CACHE_WRITE_COMBINING);
	char *block = memset(memset(take(id), 0, 2 * EDU_BYTES), 1, EDU_BYTES);
	int edu = edu_import(export_of(id, 0, 1));

	edu_run(edu, EDU_READ, 0);
	edu_run(edu, EDU_WRITE, EDU_BYTES);
	REQUIRE(holds(block, 2 * EDU_BYTES, 1));
}

TESTS(ONCE(syncs_keep_to_their_range), ONCE(what_cannot_be_synced_is_refused),
      ONCE(uncached_memory_needs_no_sync))
