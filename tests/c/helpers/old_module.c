// SPDX-License-Identifier: GPL-2.0
/* For the module of the last release. */
#include "devices.h"

#define TOO_OLD(call) REFUSED(NO_DEVICE, OLD_MODULE, call)

static void newer_calls_say_so(void)
{
	part_id id = create_frames(4, getpagesize(), 0);
	void *block = take(id);
	uint64_t address;
	size_t count;
	int fd;

	TOO_OLD(rtpart_poll_fd(id, &fd));
	TOO_OLD(rtpart_export(id, 0, 1, &fd));
	TOO_OLD(rtpart_into_dmabuf(id, block, &fd));
	TOO_OLD(rtpart_map_device(id, "0000:00:1d.0", &address));
	TOO_OLD(rtpart_unmap_device(id, "0000:00:1d.0"));
	TOO_OLD(rtpart_abandon_on_exit(id, 1));
	TOO_OLD(rtpart_loans(id, NULL, 0, &count));
	WORKS(partition_ret_blk(id, block));
	WORKS(partition_delete(id, 0));
}

static void newer_attributes_say_so(void)
{
	struct rtpart_attr plain = frames_attr(1, getpagesize(), 0), attrs[] = { plain, plain, plain };
	part_id id;

	attrs[0].below = 1ULL << 32;
	attrs[1].has_numa_node = 1;
	strcpy(attrs[2].heap, NAME);
	for (size_t i = 0; i < COUNT(attrs); i++)
		TOO_OLD(rtpart_create_attr(NAME, &attrs[i], &id));
}

static void waiting_works(void)
{
	part_id id = create_frames(1, getpagesize(), 0);
	void *block, *other;

	WORKS(rtpart_get_wait(id, 1000000, &block));
	GIVES(TIMEOUT, rtpart_get_wait(id, 1000000, &other));
}

static void a_stash_works(void)
{
	part_id id = create_frames(8, getpagesize(), 0);
	void *blocks[8], *ordinary = take(id);
	rtpart_stash *stash;

	WORKS(rtpart_stash_open(id, 2, &stash));
	for (size_t i = 0; i < 7; i++)
		WORKS(rtpart_stash_get(stash, &blocks[i]));
	for (size_t i = 0; i < 7; i++)
		WORKS(rtpart_stash_ret(stash, blocks[i]));
	GIVES(INVALID_BLOCK, rtpart_stash_ret(stash, blocks[0]));
	/* A block from elsewhere needs a newer call, unless the library has the ledger. */
	if (path) {
		WORKS(rtpart_stash_ret(stash, ordinary));
	} else {
		TOO_OLD(rtpart_stash_ret(stash, ordinary));
		WORKS(partition_ret_blk(id, ordinary));
	}
	rtpart_stash_close(stash);
	WORKS(partition_delete(id, 0));
}

TESTS(BOTH_PATHS(newer_calls_say_so), ONCE(newer_attributes_say_so), BOTH_PATHS(waiting_works),
      BOTH_PATHS(a_stash_works))
