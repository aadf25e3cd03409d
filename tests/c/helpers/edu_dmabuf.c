// SPDX-License-Identifier: GPL-2.0
/* Real DMA through dma-bufs. BOUNCED is set under swiotlb=force. */
#include "devices.h"

/* More than one segment of 64 KiB. */
#define SIZE	(128 << 10)
#define FAR	(SIZE - EDU_BYTES)

static part_id pool;

/* Has the device copy the block's start to its end, and tells whether that arrived. */
static bool copies(int dma_buf, char *block, bool ends, bool starts)
{
	static unsigned char value;
	int edu;
	bool arrived;

	memset(block, 0, SIZE);
	edu = edu_import(dma_buf);
	sync_dma_buf(dma_buf, DMA_BUF_SYNC_START);
	memset(block, ++value, EDU_BYTES);
	if (ends)
		sync_dma_buf(dma_buf, DMA_BUF_SYNC_END);
	edu_run(edu, EDU_READ, 0);
	edu_run(edu, EDU_WRITE, FAR);
	if (starts)
		sync_dma_buf(dma_buf, DMA_BUF_SYNC_START);
	arrived = holds(block + FAR, EDU_BYTES, value);
	REQUIRE(holds(block + EDU_BYTES, FAR - EDU_BYTES, 0) && !close(edu));
	return arrived;
}

static void a_standing_export_is_read_and_written(void)
{
	part_id id = create_frames(3, SIZE, 0);
	char *before = take(id), *block = take(id), *after = take(id);
	int dma_buf = export_of(id, index_of(id, block), 1);

	REQUIRE(copies(dma_buf, block, true, true));
	REQUIRE(holds(before, SIZE, 0) && holds(after, SIZE, 0));
}

static void each_sync_is_needed_just_where_the_kernel_bounces(void)
{
	part_id id = create_frames(1, SIZE, 0);
	char *block = take(id);

	EQUAL(copies(export_of(id, 0, 1), block, false, true), !guest_has("BOUNCED"));
	EQUAL(copies(export_of(id, 0, 1), block, true, false), !guest_has("BOUNCED"));
}

static void scattered_own_memory_is_read_and_written(void)
{
	char *area = mmap(NULL, SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	uint64_t address;
	part_id id;

	/* Every other page first, since free frames come in rising or in falling order. */
	for (int at = 0; at < SIZE; at += 2 * getpagesize())
		area[at] = 0;
	WORKS(partition_create(NAME, area, SIZE, SIZE, 0, &id));
	REQUIRE(take(id) == area);
	GIVES(INVALID_ADDRESS, rtpart_phys_addr(id, area, &address));
	REQUIRE(copies(export_of(id, 0, 1), area, true, true));
}

static void what_is_never_synced_works_unless_it_would_be_bounced(void)
{
	const uint32_t caches[] = { RTPART_CACHE_WRITE_BACK, RTPART_CACHE_WRITE_COMBINING, 0 };

	for (size_t i = 0; i < COUNT(caches); i++) {
		uint32_t blocks = caches[i] ? 1 : 2;
		part_id id = create_frames(blocks, SIZE / blocks, caches[i]);
		int dma_buf = export_of(id, 0, blocks);
		char *start = take(id);

		if (guest_has("BOUNCED"))
			edu_refuses(dma_buf, EOPNOTSUPP);
		else
			REQUIRE(copies(dma_buf, start, false, false) && !close(dma_buf));
		WORKS(partition_ret_blk(id, start));
		WORKS(partition_delete(id, 0));
	}
}

static void an_unmap_brings_in_what_the_device_wrote(void)
{
	part_id id = create_frames(1, SIZE, 0);
	char *block = memset(take(id), 1, EDU_BYTES);
	int edu = edu_import(export_of(id, 0, 1));

	edu_run(edu, EDU_READ, 0);
	edu_run(edu, EDU_WRITE, FAR);
	REQUIRE(!close(edu) && holds(block + FAR, EDU_BYTES, 1));
}

static void an_owning_export_keeps_a_frame_that_follows_a_read(void)
{
	part_id id = create_frames(1, SIZE, 0);
	char *block = memset(take(id), 1, EDU_BYTES);
	int dma_buf, edu;

	WORKS(rtpart_into_dmabuf(id, block, &dma_buf));
	edu = edu_import(dma_buf);
	for (uint64_t step = DMA_BUF_SYNC_START; step <= DMA_BUF_SYNC_END; step += DMA_BUF_SYNC_END)
		REQUIRE(!ioctl(dma_buf, DMA_BUF_IOCTL_SYNC, &(struct dma_buf_sync){ step | DMA_BUF_SYNC_READ }));
	edu_run(edu, EDU_READ, 0);
	edu_run(edu, EDU_WRITE, FAR);
	REQUIRE(!close(edu) && holds(block + FAR, EDU_BYTES, 1));
}

static void an_unmap_leaves_the_next_holder_s_bytes(void)
{
	part_id id = create_frames(1, SIZE, 0);
	char *block = take(id);
	int edu = edu_import(export_of(id, 0, 1));

	WORKS(partition_ret_blk(id, block));
	memset(take(id), 2, SIZE);
	REQUIRE(!close(edu) && holds(block, SIZE, 2));
}

static void so_it_does_if_the_block_has_been_through_a_stash(void)
{
	/* The device is given the block while it is out, and while it lies in the stash. */
	for (int is_out = 0; is_out < 2; is_out++) {
		part_id id = create_frames(1, SIZE, 0);
		rtpart_stash *stash;
		void *block = NULL;
		int edu;

		WORKS(rtpart_stash_open(id, 1, &stash));
		if (is_out)
			WORKS(rtpart_stash_get(stash, &block));
		edu = edu_import(export_of(id, 0, 1));
		if (is_out)
			WORKS(rtpart_stash_ret(stash, block));
		WORKS(rtpart_stash_get(stash, &block));
		memset(block, 2, SIZE);
		REQUIRE(!close(edu) && holds(block, SIZE, 2));
	}
}

static void a_sync_waits_for_the_fences_of_every_export_of_the_block(void)
{
	/* The device's own export, another of that block, and one of both blocks. */
	for (uint32_t other = 0; other < (guest_has("BOUNCED") ? 1 : 3); other++) {
		part_id id = create_frames(2, SIZE, 0);
		char *block = take(id) + SIZE;
		int dma_buf, edu;

		REQUIRE(memset(take(id), 1, EDU_BYTES) == block);
		edu = edu_import(dma_buf = export_of(id, 1, 1));
		if (other)
			dma_buf = export_of(id, 2 - other, other);
		edu_run(edu, EDU_READ, 0);
		REQUIRE(!ioctl(edu, EDU_WRITE, FAR) && !ioctl(edu, EDU_FENCE));
		sync_dma_buf(dma_buf, DMA_BUF_SYNC_START);
		REQUIRE(holds(block + FAR, EDU_BYTES, 1) && !close(edu));
	}
}

static void an_importer_finds_the_pages_of_reserved_memory(void)
{
	part_id id = create_frames(1, SIZE, guest_has("BOUNCED") ? 0 : RTPART_CACHE_WRITE_COMBINING);
	int edu = edu_import(export_of(id, 0, 1)), bytes = ioctl(edu, EDU_PAGE_BYTES);

	REQUIRE(bytes == SIZE || (bytes < 0 && errno == EOPNOTSUPP));
}

static void die_in_a_transfer(bool owns)
{
	char *block = memset(take(pool), 3, EDU_BYTES);
	int dma_buf, edu;

	if (owns)
		WORKS(rtpart_into_dmabuf(pool, block, &dma_buf));
	else
		dma_buf = export_of(pool, 0, 1);
	edu = edu_import(dma_buf);
	edu_run(edu, EDU_READ, 0);
	REQUIRE(!ioctl(edu, EDU_WRITE, FAR));
	raise(SIGKILL);
}

/* Whoever gets the block next finds the transfer over. */
static void a_death_in_mid_transfer_frees_the_block_after_it(void)
{
	for (int owns = 0; owns < 2; owns++) {
		void *block;
		pid_t child;

		pool = create_frames(1, SIZE, 0);
		WORKS(rtpart_prepare(pool));
		child = fork();
		if (!child)
			die_in_a_transfer(owns);
		while (!info_of(pool).high_water)
			usleep(1000);
		WORKS(rtpart_get_wait(pool, -1, &block));
		REQUIRE(holds((char *)block + FAR, EDU_BYTES, 3));
		REQUIRE(waitpid(child, NULL, 0) == child);
	}
}

TESTS(BOTH_PATHS(a_standing_export_is_read_and_written),
      ONCE(each_sync_is_needed_just_where_the_kernel_bounces),
      ONCE(scattered_own_memory_is_read_and_written),
      ONCE(what_is_never_synced_works_unless_it_would_be_bounced),
      ONCE(an_unmap_brings_in_what_the_device_wrote),
      ONCE(a_sync_waits_for_the_fences_of_every_export_of_the_block),
      ONCE(an_importer_finds_the_pages_of_reserved_memory),
      ONCE(an_owning_export_keeps_a_frame_that_follows_a_read),
      BOTH_PATHS(an_unmap_leaves_the_next_holder_s_bytes),
      BOTH_PATHS(so_it_does_if_the_block_has_been_through_a_stash),
      BOTH_PATHS(a_death_in_mid_transfer_frees_the_block_after_it))
