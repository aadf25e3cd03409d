/* SPDX-License-Identifier: GPL-2.0 */
/* Pools and pointers that the C tests have in common. */
#ifndef HARNESS_H
#define HARNESS_H

#include "cases.h"

static inline part_id create_pool(size_t blocks, uint32_t options)
{
	part_id id;

	WORKS(partition_create(NAME, NULL, blocks * BLOCK_SIZE, BLOCK_SIZE,
			       RTPART_CONTIGUOUS | path | options, &id));
	return id;
}

/* Inlined, its result looks like a dangling pointer to GCC 12. */
static __attribute__((noinline, unused)) void *take(part_id id)
{
	void *block;

	WORKS(partition_get_blk(id, &block));
	return block;
}

/* Exactly that many different blocks can be had. */
static inline void require_free(part_id id, size_t blocks)
{
	void *taken[blocks + 1];

	for (size_t i = 0; i < blocks; i++) {
		taken[i] = take(id);
		for (size_t earlier = 0; earlier < i; earlier++)
			REQUIRE(taken[earlier] != taken[i]);
	}
	GIVES(NO_MORE_MEMORY, partition_get_blk(id, &taken[blocks]));
	for (size_t i = 0; i < blocks; i++)
		WORKS(partition_ret_blk(id, taken[i]));
}

static inline struct rtpart_partition_info info_of(part_id id)
{
	struct rtpart_partition_info info = { .size = sizeof(info) };

	WORKS(rtpart_info(id, &info));
	return info;
}

static inline void await_waiter(part_id id)
{
	while (!info_of(id).waiters)
		usleep(1000);
}

static inline int count_mappings(void)
{
	FILE *maps = fopen("/proc/self/maps", "r");
	int count = 0;

	for (int byte; (byte = getc(maps)) != EOF;)
		count += byte == '\n';
	fclose(maps);
	return count;
}

static inline long mapped_pages(void)
{
	FILE *file = fopen("/proc/self/statm", "r");
	long pages;

	REQUIRE(fscanf(file, "%ld", &pages) == 1 && !fclose(file));
	return pages;
}

/* The start of a page with that protection, which follows a writable one. */
static inline char *page_after_writable(int protection)
{
	size_t page = getpagesize();
	char *start = mmap(NULL, 3 * page, PROT_READ | PROT_WRITE,
			   MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	REQUIRE(start != MAP_FAILED && !mprotect(start + page, page, protection));
	return start + page;
}

/* Below mmap_min_addr, so that no later mapping lands there. */
#define UNMAPPED ((void *)256)

/* Runs the statement that follows for each kind of pointer that cannot be written through. */
#define FOR_UNWRITABLE(bad)							\
	for (void *all_[] = { NULL, UNMAPPED, (void *)-16, page_after_writable(PROT_NONE), \
			      page_after_writable(PROT_READ),			\
			      page_after_writable(PROT_READ) - 2 },		\
	     **at_ = all_, *bad; at_ < all_ + COUNT(all_) && (bad = *at_, true); at_++)

#endif /* HARNESS_H */
