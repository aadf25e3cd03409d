// SPDX-License-Identifier: GPL-2.0
/* The C calls for stashes: their pointers, their checks, and a fork. In 64 bits the commonest are inline. */
#include "harness.h"

#include <linux/rtpart.h>

static rtpart_stash *stash;
static void *block;

static void a_bad_pointer_changes_nothing(void)
{
	part_id id = create_pool(4, 0);
	size_t count = UNTOUCHED;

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
	EQUAL(rtpart_cause(RTPART_INVALID_PARAMETER), 0);
	GIVES(INVALID_PARAMETER, rtpart_stash_get_many(NULL, &block, 1, &count));
	GIVES(INVALID_PARAMETER, rtpart_stash_get_many(stash, NULL, 1, &count));
	GIVES(INVALID_PARAMETER, rtpart_stash_get_many(stash, &block, 1, NULL));
	REQUIRE(count == UNTOUCHED && !block);
	GIVES(INVALID_PARAMETER, rtpart_stash_ret_many(NULL, &block, 1, NULL));
	GIVES(INVALID_PARAMETER, rtpart_stash_ret_many(stash, NULL, 1, &count));
	EQUAL(count, 0);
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

static void bulk_calls_go_as_far_as_they_can(void)
{
	void *blocks[9] = { [8] = (void *)UNTOUCHED };
	part_id id = create_pool(8, 0);
	size_t count;

	WORKS(rtpart_stash_open(id, 4, &stash));
	WORKS(rtpart_stash_get_many(stash, blocks, 3, &count));
	EQUAL(count, 3);
	WORKS(rtpart_stash_get_many(stash, blocks + 3, 6, &count));
	EQUAL(count, 5);
	GIVES(NO_MORE_MEMORY, rtpart_stash_get_many(stash, blocks + 8, 1, &count));
	REQUIRE(count == 5 && blocks[8] == (void *)UNTOUCHED);

	WORKS(rtpart_stash_ret(stash, blocks[2]));
	GIVES(INVALID_BLOCK, rtpart_stash_ret_many(stash, blocks, 8, &count));
	EQUAL(count, 2);
	WORKS(rtpart_stash_ret_many(stash, blocks + 3, 5, &count));
	EQUAL(count, 5);
	rtpart_stash_close(stash);
	require_free(id, 8);
}

/* Neither may leave anything that the other misreads, whatever the block size. */
static void the_functions_and_the_inline_calls_take_turns(void)
{
	typeof(rtpart_stash_get) *volatile get = rtpart_stash_get;
	typeof(rtpart_stash_ret) *volatile ret = rtpart_stash_ret;
	static const size_t sizes[] = { 8, 24, 1000, 4096 };
	void *first = NULL;
	part_id id;

	for (size_t i = 0; i < COUNT(sizes); i++) {
		WORKS(partition_create(NAME, NULL, 8 * sizes[i], sizes[i], RTPART_CONTIGUOUS | path, &id));
		take(id);
		WORKS(rtpart_stash_open(id, 4, &stash));
		for (int turn = 0; turn < 8; turn++) {
			WORKS(turn & 1 ? get(stash, &block) : rtpart_stash_get(stash, &block));
			first = turn ? first : block;
			REQUIRE(block == first);
			GIVES(INVALID_BLOCK, rtpart_stash_ret(stash, (char *)block + sizes[i] - 4));
			GIVES(INVALID_BLOCK, rtpart_stash_ret(stash, (char *)block + 7 * sizes[i]));
			GIVES(INVALID_BLOCK, rtpart_stash_ret(stash, (char *)block + (sizes[i] << 28) + sizes[i] * 8));
			WORKS(turn & 2 ? ret(stash, block) : rtpart_stash_ret(stash, block));
			GIVES(INVALID_BLOCK, turn & 4 ? ret(stash, block) : rtpart_stash_ret(stash, block));
		}
		rtpart_stash_close(stash);
		require_free(id, 7);
	}
}

static void a_handle_a_return_and_a_delete_all_show(void)
{
	part_id id = create_pool(2, 0);
	rtpart_handle handle;
	void *again;

	WORKS(rtpart_stash_open(id, 2, &stash));
	WORKS(rtpart_stash_get(stash, &block));
	WORKS(rtpart_handle_of(id, block, &handle));
	WORKS(rtpart_stash_ret(stash, block));
	WORKS(rtpart_stash_get(stash, &block));
	GIVES(INVALID_BLOCK, rtpart_adopt(&handle, &again));
	WORKS(partition_ret_blk(id, block));
	GIVES(INVALID_BLOCK, rtpart_stash_ret(stash, block));
	WORKS(partition_delete(id, RTPART_FORCED_DELETE));
	GIVES(OBJECT_DELETED, rtpart_stash_get(stash, &block));
	rtpart_stash_close(stash);
}

/* A refused delete changes the gate, as an eviction does, and no word. */
static void a_get_looks_at_the_gate(void)
{
	part_id id = create_pool(2, 0);

	WORKS(rtpart_stash_open(id, 2, &stash));
	GIVES(PARTITION_IN_USE, partition_delete(id, 0));
	WORKS(rtpart_stash_get(stash, &block));
#ifdef __LP64__
	REQUIRE(*stash->gate != 1 && stash->open_gate == *stash->gate);
#endif
}

static part_id pool;

static void return_it_too(void)
{
	WORKS(partition_ret_blk(pool, block));
}

static void a_get_skips_what_another_process_has_returned(void)
{
	pool = create_pool(1, 0);
	WORKS(rtpart_stash_open(pool, 1, &stash));
	WORKS(rtpart_stash_get(stash, &block));
	WORKS(rtpart_stash_ret(stash, block));
	REQUIRE(succeeds(spawn(return_it_too)));
	take(pool);
	GIVES(NO_MORE_MEMORY, rtpart_stash_get(stash, &block));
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

TESTS(BOTH_ANYWHERE(a_bad_pointer_changes_nothing),
      BOTH_ANYWHERE(every_return_is_checked),
      BOTH_ANYWHERE(bulk_calls_go_as_far_as_they_can),
      BOTH_ANYWHERE(the_functions_and_the_inline_calls_take_turns),
      BOTH_ANYWHERE(a_handle_a_return_and_a_delete_all_show),
      BOTH_ANYWHERE(a_get_looks_at_the_gate),
      BOTH_PATHS(a_get_skips_what_another_process_has_returned),
      BOTH_ANYWHERE(a_child_gets_nothing))
