// SPDX-License-Identifier: GPL-2.0
/* The five operations from task context, on each kind of area. */
#include <linux/io.h>
#include <linux/mm.h>
#include <linux/slab.h>
#include <linux/vmalloc.h>

#include "test.h"

#define AREA_BYTES (BLOCKS * BLOCK_BYTES)

static u64 static_area[AREA_BYTES / 8];

static u64 phys_of(void *address)
{
	if (virt_addr_valid(address))
		return virt_to_phys(address);
	return PFN_PHYS(vmalloc_to_pfn(address)) + offset_in_page(address);
}

static void five_operations_on(void *area, u32 options)
{
	u64 pid, found = 0, phys = 0;
	struct rtpart_ref *ref;
	void *block = NULL;
	size_t size = 0;

	if (!WORKS(rtpart_create(NAME, area, AREA_BYTES, BLOCK_BYTES, options, &pid)))
		return;
	GIVES(PARTITION_OVERLAP, rtpart_create(NAME, area + 8, 8, 8, options, &found));
	WORKS(rtpart_ident(NAME, RTPART_LOCAL_NODE, &found, &size));
	EXPECT(found == pid && size == BLOCK_BYTES);
	for (int i = 0; i < BLOCKS; i++) {
		WORKS(rtpart_get_blk(pid, &block));
		EXPECT(block == area + i * BLOCK_BYTES);
	}
	if (WORKS(rtpart_ref_get(pid, &ref))) {
		WORKS(rtpart_ref_phys_addr(ref, block, &phys));
		EQUAL(phys, phys_of(block));
		rtpart_ref_put(ref);
	}
	GIVES(NO_MORE_MEMORY, rtpart_get_blk(pid, &block));
	GIVES(PARTITION_IN_USE, rtpart_delete(pid, 0));
	for (int i = 0; i < BLOCKS; i++)
		WORKS(rtpart_ret_blk(pid, area + i * BLOCK_BYTES));
	WORKS(rtpart_delete(pid, 0));
	GIVES(NAME_NOT_FOUND, rtpart_ident(NAME, RTPART_LOCAL_NODE, &found, &size));
}

void own_memory(u64 options)
{
	void *slab = kmalloc(AREA_BYTES, GFP_KERNEL), *pages = vmalloc(2 * PAGE_SIZE);

	EXPECT(slab && pages);
	five_operations_on(static_area, options);
	five_operations_on(slab, options);
	/* Across two pages, which need not be neighbours. */
	five_operations_on(pages + PAGE_SIZE - AREA_BYTES / 2, options);
	kfree(slab);
	vfree(pages);
}

static void refusals_of_create_and_ident(u32 options)
{
	char too_long[RTPART_NAME_SIZE + 1] = "";
	void *area = static_area;
	size_t size = 0;
	u64 pid = 0;

	memset(too_long, 'x', RTPART_NAME_SIZE);
	GIVES(INVALID_PARAMETER, rtpart_create(NULL, area, 64, 8, options, &pid));
	GIVES(INVALID_PARAMETER, rtpart_create("", area, 64, 8, options, &pid));
	GIVES(INVALID_PARAMETER, rtpart_create(too_long, area, 64, 8, options, &pid));
	GIVES(INVALID_PARAMETER, rtpart_create(NAME, area, 64, 8, BIT(31), NULL));
	GIVES(INVALID_OPTIONS, rtpart_create(NAME, area, 64, 12, BIT(31), &pid));
	GIVES(INVALID_BLOCK_SIZE, rtpart_create(NAME, NULL, 64, 12, options, &pid));
	GIVES(INVALID_ADDRESS, rtpart_create(NAME, NULL, 64, 8, options, &pid));
	GIVES(INVALID_ADDRESS, rtpart_create(NAME, area + 4, 64, 8, options, &pid));
	GIVES(INVALID_ADDRESS, rtpart_create(NAME, (void *)PAGE_SIZE, 64, 8, options, &pid));
	GIVES(INVALID_ADDRESS, rtpart_create(NAME, area, 64, 8, RTPART_CONTIGUOUS, &pid));

	GIVES(INVALID_PARAMETER, rtpart_ident(NULL, RTPART_LOCAL_NODE, &pid, &size));
	GIVES(INVALID_PARAMETER, rtpart_ident(NAME, RTPART_LOCAL_NODE, NULL, &size));
	GIVES(INVALID_PARAMETER, rtpart_ident(NAME, RTPART_LOCAL_NODE, &pid, NULL));
	GIVES(INVALID_NODE, rtpart_ident(NAME, 7, &pid, &size));
	GIVES(NAME_NOT_FOUND, rtpart_ident(NAME, RTPART_ALL_NODES, &pid, &size));
	EXPECT(!pid && !size);
}

void statuses(u64 options)
{
	struct rtpart_ref *ref = NULL;
	void *block, *none = NULL;
	struct pool pool;

	refusals_of_create_and_ident(options);
	if (!pool_create(&pool, options) || !WORKS(rtpart_get_blk(pool.pid, &block)))
		return;
	GIVES(INVALID_PARAMETER, rtpart_get_blk(pool.pid, NULL));
	GIVES(INVALID_PARAMETER, rtpart_ret_blk(pool.pid, NULL));
	GIVES(INVALID_PARAMETER, rtpart_ref_get(pool.pid, NULL));
	GIVES(INVALID_OPTIONS, rtpart_delete(pool.pid, RTPART_GLOBAL));
	GIVES(INVALID_ID, rtpart_get_blk(0, &none));
	GIVES(INVALID_ID, rtpart_ret_blk(U64_MAX, block));
	GIVES(INVALID_ID, rtpart_delete(0, 0));
	GIVES(INVALID_ID, rtpart_ref_get(0, &ref));
	GIVES(INVALID_BLOCK, rtpart_ret_blk(pool.pid, block + 8));
	GIVES(INVALID_BLOCK, rtpart_ret_blk(pool.pid, block + BLOCK_BYTES));
	GIVES(INVALID_BLOCK, rtpart_ret_blk(pool.pid, static_area));
	WORKS(rtpart_ret_blk(pool.pid, block));
	GIVES(INVALID_BLOCK, rtpart_ret_blk(pool.pid, block));
	pool_finish(&pool);

	GIVES(OBJECT_DELETED, rtpart_get_blk(pool.pid, &none));
	GIVES(OBJECT_DELETED, rtpart_ret_blk(pool.pid, block));
	GIVES(OBJECT_DELETED, rtpart_delete(pool.pid, 0));
	GIVES(OBJECT_DELETED, rtpart_ref_get(pool.pid, &ref));
	EXPECT(!none && !ref);
}

/* A block of a physical area comes as a pointer that reaches that memory. */
void physical(u64 address)
{
	u64 pid, *block, *same;

	if (!WORKS(rtpart_create(NAME, (void *)address, PAGE_SIZE, BLOCK_BYTES, RTPART_PHYSICAL,
				 &pid)))
		return;
	same = memremap(address, PAGE_SIZE, MEMREMAP_WB);
	EXPECT(same);
	if (same && WORKS(rtpart_get_blk(pid, (void **)&block))) {
		u64 before = *block;

		WRITE_ONCE(*block, pid);
		EQUAL(READ_ONCE(*same), pid);
		*block = before;
		WORKS(rtpart_ret_blk(pid, block));
	}
	if (same)
		memunmap(same);
	WORKS(rtpart_delete(pid, 0));
}

static void *published_area;
static u64 published_pid;

/* Leaves a partition of vmalloc memory for a process, with each page a block that holds the id. */
void publish(u64 options)
{
	unpublish();
	published_area = vzalloc(BLOCKS * PAGE_SIZE);
	if (!WORKS(rtpart_create(NAME, published_area, BLOCKS * PAGE_SIZE, PAGE_SIZE, options,
				 &published_pid)))
		return;
	for (int i = 0; i < BLOCKS; i++)
		*(u64 *)(published_area + i * PAGE_SIZE) = published_pid + i;
}

void unpublish(void)
{
	/* The process has usually deleted it. */
	rtpart_delete(published_pid, RTPART_FORCED_DELETE);
	vfree(published_area);
	published_area = NULL;
}
