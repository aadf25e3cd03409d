// SPDX-License-Identifier: GPL-2.0
/* The C calls for stashes: their pointers, their checks, and a fork. */
#include "harness.h"

#include <linux/rtpart.h>

static rtpart_stash *stash;
static void *block;

static void a_bad_pointer_changes_nothing(void)
{
	part_id id = create_pool(4, 0);

	FOR_UNWRITABLE(bad)
		GIVES(INVALID_PARAMETER, rtpart_stash_open(id, 2, bad));
	GIVES(INVALID_PARAMETER, rtpart_stash_open(id, 0, &stash));
	EQUAL(rtpart_cause(RTPART_INVALID_PARAMETER), RTPART_CAUSE_EMPTY_STASH);
	GIVES(NO_MORE_MEMORY, rtpart_stash_open(id, 5, &stash));
	GIVES(INVALID_ID, rtpart_stash_open(NEVER_ISSUED, 1, &stash));
	REQUIRE(!stash);
	WORKS(rtpart_stash_open(id, 2, &stash));
	GIVES(INVALID_PARAMETER, rtpart_stash_get(stash, NULL));
	GIVES(INVALID_PARAMETER, rtpart_stash_get(NULL, &block));
	GIVES(INVALID_PARAMETER, rtpart_stash_ret(stash, NULL));
	GIVES(INVALID_PARAMETER, rtpart_stash_ret(NULL, &block));
	rtpart_stash_close(NULL);
	require_free(id, 2);
	rtpart_stash_close(stash);
	require_free(id, 4);
}

static void every_return_is_checked(void)
{
	part_id id = create_pool(8, 0);
	void *blocks[8];

	WORKS(rtpart_stash_open(id, 2, &stash));
	for (size_t i = 0; i < COUNT(blocks); i++)
		WORKS(rtpart_stash_get(stash, &blocks[i]));
	GIVES(NO_MORE_MEMORY, rtpart_stash_get(stash, &block));
	REQUIRE(!block);
	for (size_t i = 0; i < COUNT(blocks); i++) {
		GIVES(INVALID_BLOCK, rtpart_stash_ret(stash, (char *)blocks[i] + 8));
		WORKS(i % 4 ? rtpart_stash_ret(stash, blocks[i]) : partition_ret_blk(id, blocks[i]));
		for (size_t back = 0; back <= i; back++) {
			GIVES(INVALID_BLOCK, rtpart_stash_ret(stash, blocks[back]));
			GIVES(INVALID_BLOCK, partition_ret_blk(id, blocks[back]));
		}
	}
	WORKS(rtpart_stash_ret(stash, take(id)));
	GIVES(PARTITION_IN_USE, partition_delete(id, 0));
	rtpart_stash_close(stash);
	require_free(id, 8);
}

static void use_the_parents_stash(void)
{
	GIVES(ILLEGAL_USE, rtpart_stash_ret(stash, block));
	GIVES(ILLEGAL_USE, rtpart_stash_get(stash, &block));
	EQUAL(rtpart_cause(RTPART_ILLEGAL_USE), RTPART_CAUSE_INHERITED_STASH);
	rtpart_stash_close(stash);
}

static void a_child_gets_nothing(void)
{
	part_id id = create_pool(4, 0);

	WORKS(rtpart_stash_open(id, 3, &stash));
	WORKS(rtpart_stash_get(stash, &block));
	REQUIRE(succeeds(spawn(use_the_parents_stash)));
	require_free(id, 1);
	WORKS(rtpart_stash_ret(stash, block));
}

TESTS(BOTH_PATHS(a_bad_pointer_changes_nothing), BOTH_PATHS(every_return_is_checked),
      BOTH_PATHS(a_child_gets_nothing))
