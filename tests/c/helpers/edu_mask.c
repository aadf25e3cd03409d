// SPDX-License-Identifier: GPL-2.0
/* An edu with 28 address bits, under the importer. The partition "low" was created below 256M. */
#include "devices.h"

static void low_memory_is_reached(void)
{
	uint64_t address;
	size_t size;
	part_id id;
	char *block;
	int edu;

	WORKS(partition_ident("low", RTPART_LOCAL_NODE, &id, &size));
	block = memset(take(id), 1, EDU_BYTES);
	edu = edu_import(export_of(id, 0, 1));
	edu_run(edu, EDU_READ, 0);
	edu_run(edu, EDU_WRITE, EDU_BYTES);
	REQUIRE(holds(block, 2 * EDU_BYTES, 1));
	WORKS(rtpart_map_device(id, getenv("EDU"), &address));
	EQUAL(address, info_of(id).phys_addr);
	WORKS(rtpart_unmap_device(id, getenv("EDU")));
}

static void high_memory_is_refused(void)
{
	/* Large areas are taken from the top of RAM. */
	part_id ids[] = { create_frames(2048, 4096, 0), create_frames(1, 4096, RTPART_CACHE_WRITE_BACK) };
	uint64_t address;

	for (size_t i = 0; i < COUNT(ids); i++) {
		REQUIRE(info_of(ids[i]).phys_addr >= 1 << 28);
		edu_refuses(export_of(ids[i], 0, 1), ERANGE);
		REFUSED(INVALID_ADDRESS, BEYOND_MASK, rtpart_map_device(ids[i], getenv("EDU"), &address));
	}
}

TESTS(ONCE(low_memory_is_reached), ONCE(high_memory_is_refused))
