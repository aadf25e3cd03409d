// SPDX-License-Identifier: GPL-2.0
/* The five operations from C, and what they make of bad pointers. */
#include "harness.h"

#define BLOCKS 8

static uint64_t area[BLOCKS * BLOCK_SIZE / 8];

/* The signatures are promised, so a change must not compile. */
static const struct {
	rtpart_status (*create)(const char *, void *, size_t, size_t, uint32_t, uint64_t *);
	rtpart_status (*delete)(uint64_t, uint32_t);
	rtpart_status (*ident)(const char *, uint32_t, uint64_t *, size_t *);
	rtpart_status (*get)(uint64_t, void **);
	rtpart_status (*ret)(uint64_t, void *);
} draft = { partition_create, partition_delete, partition_ident, partition_get_blk,
	    partition_ret_blk };

static rtpart_status create_named(const char *name, part_id *id)
{
	return draft.create(name, area, sizeof(area), BLOCK_SIZE, path, id);
}

static void the_five_operations_work_on_a_static_buffer(void)
{
	part_id id, found;
	size_t size;
	void *block;

	WORKS(create_named(NAME, &id));
	WORKS(draft.ident(NAME, RTPART_LOCAL_NODE, &found, &size));
	EQUAL(found, id);
	EQUAL(size, BLOCK_SIZE);
	for (size_t i = 0; i < BLOCKS; i++) {
		WORKS(draft.get(id, &block));
		REQUIRE(block == (char *)area + i * BLOCK_SIZE);
	}
	GIVES(NO_MORE_MEMORY, draft.get(id, &block));
	GIVES(PARTITION_IN_USE, draft.delete(id, 0));
	for (size_t i = 0; i < BLOCKS; i++)
		WORKS(draft.ret(id, (char *)area + i * BLOCK_SIZE));
	GIVES(INVALID_BLOCK, draft.ret(id, area));
	WORKS(draft.delete(id, 0));
	GIVES(OBJECT_DELETED, draft.get(id, &block));
}

static void create_refuses_a_bad_output_and_leaves_nothing(void)
{
	size_t size;
	part_id id;

	FOR_UNWRITABLE(bad) {
		GIVES(INVALID_PARAMETER, create_named(NAME, bad));
		GIVES(INVALID_PARAMETER, partition_create(NAME, NULL, 0, 0, 1U << 31, bad));
	}
	GIVES(NAME_NOT_FOUND, partition_ident(NAME, RTPART_LOCAL_NODE, &id, &size));
}

static void ident_refuses_a_bad_output_and_leaves_the_other_alone(void)
{
	size_t size = UNTOUCHED;
	part_id id = UNTOUCHED;

	create_pool(BLOCKS, 0);
	FOR_UNWRITABLE(bad) {
		GIVES(INVALID_PARAMETER, partition_ident(NAME, RTPART_LOCAL_NODE, bad, &size));
		GIVES(INVALID_PARAMETER, partition_ident(NAME, RTPART_LOCAL_NODE, &id, bad));
		GIVES(INVALID_PARAMETER, partition_ident("absent", 99, &id, bad));
	}
	REQUIRE(id == UNTOUCHED && size == UNTOUCHED);
}

static void bad_names_are_refused(void)
{
	char *unterminated = memset(page_after_writable(PROT_NONE) - 3, 'x', 3);
	char too_long[RTPART_NAME_SIZE + 1] = "";
	const char *names[] = { NULL, UNMAPPED, unterminated, "", too_long };
	size_t size;
	part_id id;

	memset(too_long, 'x', RTPART_NAME_SIZE);
	for (size_t i = 0; i < COUNT(names); i++) {
		GIVES(INVALID_PARAMETER, create_named(names[i], &id));
		GIVES(INVALID_PARAMETER, partition_ident(names[i], RTPART_LOCAL_NODE, &id, &size));
	}
}

static void a_name_may_end_where_memory_does(void)
{
	char *end = page_after_writable(PROT_NONE);
	const char *names[] = { end - 2, end - RTPART_NAME_SIZE };
	part_id id, found;
	size_t size;

	memset(end - RTPART_NAME_SIZE, 'x', RTPART_NAME_SIZE - 1);
	for (size_t i = 0; i < COUNT(names); i++) {
		WORKS(create_named(names[i], &id));
		WORKS(partition_ident(names[i], RTPART_LOCAL_NODE, &found, &size));
		EQUAL(found, id);
		WORKS(partition_delete(id, 0));
	}
}

static void get_refuses_a_bad_output_and_loses_no_block(void)
{
	part_id id = create_pool(BLOCKS, 0);

	FOR_UNWRITABLE(bad)
		GIVES(INVALID_PARAMETER, partition_get_blk(id, bad));
	require_free(id, BLOCKS);
}

static void a_bad_output_comes_before_every_other_fault_of_get(void)
{
	part_id deleted = create_pool(1, 0), empty = create_pool(1, 0);

	require_free(deleted, 1);
	WORKS(partition_delete(deleted, 0));
	take(empty);
	FOR_UNWRITABLE(bad) {
		GIVES(INVALID_PARAMETER, partition_get_blk(NEVER_ISSUED, bad));
		GIVES(INVALID_PARAMETER, partition_get_blk(deleted, bad));
		GIVES(INVALID_PARAMETER, partition_get_blk(empty, bad));
	}
}

static void null_is_refused_by_get_and_return(void)
{
	part_id id = create_pool(BLOCKS, 0);

	GIVES(INVALID_PARAMETER, partition_get_blk(id, NULL));
	GIVES(INVALID_PARAMETER, partition_ret_blk(id, NULL));
	GIVES(INVALID_PARAMETER, partition_ret_blk(NEVER_ISSUED, NULL));
	GIVES(INVALID_BLOCK, partition_ret_blk(id, UNMAPPED));
	require_free(id, BLOCKS);
}

static void a_failed_call_leaves_its_outputs_alone(void)
{
	part_id id = UNTOUCHED, empty = create_pool(1, 0);
	void *block = (void *)UNTOUCHED;
	size_t size = UNTOUCHED;

	take(empty);
	GIVES(INVALID_OPTIONS, partition_create(NAME, area, sizeof(area), 8, 1U << 31, &id));
	GIVES(INVALID_BLOCK_SIZE, partition_create(NAME, area, sizeof(area), 12, path, &id));
	GIVES(INVALID_ADDRESS, partition_create(NAME, UNMAPPED, 64, 8, path, &id));
	GIVES(INVALID_OPTIONS, partition_delete(empty, 1U << 31));
	GIVES(INVALID_NODE, partition_ident(NAME, 7, &id, &size));
	GIVES(NAME_NOT_FOUND, partition_ident(NAME, RTPART_OTHER_NODES, &id, &size));
	GIVES(INVALID_ID, partition_get_blk(0, &block));
	GIVES(INVALID_ID, partition_get_blk(NEVER_ISSUED, &block));
	GIVES(NO_MORE_MEMORY, partition_get_blk(empty, &block));
	REQUIRE(id == UNTOUCHED && size == UNTOUCHED && block == (void *)UNTOUCHED);
}

TESTS(BOTH_ANYWHERE(the_five_operations_work_on_a_static_buffer),
      ONCE_ANYWHERE(create_refuses_a_bad_output_and_leaves_nothing),
      ONCE_ANYWHERE(ident_refuses_a_bad_output_and_leaves_the_other_alone),
      ONCE_ANYWHERE(bad_names_are_refused),
      ONCE_ANYWHERE(a_name_may_end_where_memory_does),
      ONCE(get_refuses_a_bad_output_and_loses_no_block),
      ONCE(a_bad_output_comes_before_every_other_fault_of_get),
      BOTH_ANYWHERE(null_is_refused_by_get_and_return),
      BOTH_ANYWHERE(a_failed_call_leaves_its_outputs_alone))
