// SPDX-License-Identifier: GPL-2.0
/* The extensions that create and describe partitions, and that put statuses into words. */
#include "harness.h"

#include <linux/rtpart.h>

#define BLOCKS 8

static part_id pool;

static struct rtpart_attr plain_attr(void)
{
	struct rtpart_attr attr = RTPART_ATTR_INIT;

	attr.options = RTPART_CONTIGUOUS;
	attr.length = BLOCKS * BLOCK_SIZE;
	attr.block_size = BLOCK_SIZE;
	return attr;
}

static void die_holding_one(void)
{
	take(pool);
}

static void info_reports_the_attributes_and_the_counters(void)
{
	struct rtpart_attr attr = plain_attr();
	struct rtpart_partition_info info;
	void *blocks[BLOCKS];
	size_t count;

	attr.options |= path;
	attr.uid = 1001;
	attr.gid = 1002;
	attr.mode = 0640;
	WORKS(rtpart_create_attr(NAME, &attr, &pool));
	REQUIRE(succeeds(spawn(die_holding_one)));
	WORKS(rtpart_get_many(pool, blocks, BLOCKS, &count));
	for (int i = 0; i < 4; i++)
		GIVES(NO_MORE_MEMORY, partition_get_blk(pool, blocks));
	WORKS(rtpart_ret_many(pool, blocks, 5, NULL));

	info = info_of(pool);
	REQUIRE(info.size == sizeof(info) && info.id == pool && !strcmp(info.name, NAME));
	REQUIRE(info.options == attr.options && info.cache == RTPART_CACHE_WRITE_BACK);
	REQUIRE(info.length == attr.length && info.block_size == BLOCK_SIZE);
	REQUIRE(info.phys_addr && info.phys_addr % getpagesize() == 0);
	REQUIRE(info.ledger_size >= 8 * BLOCKS && info.ledger_size <= 9 * BLOCKS + 65536);
	REQUIRE(info.uid == 1001 && info.gid == 1002 && info.mode == 0640);
	REQUIRE(!info.home && !info.flags && !info.waiters);
	REQUIRE(info.blocks == BLOCKS && info.free == 5 && info.out == 3 && info.abandoned == 1);
	REQUIRE(info.high_water == BLOCKS && info.failed_gets == 4);
}

static void a_living_partition_changes(void)
{
	struct rtpart_attr attr = plain_attr();
	struct rtpart_partition_info info;
	void *block;

	attr.options = RTPART_SCATTERED | RTPART_OWN_RETURNS | path;
	attr.gid = 1002;
	WORKS(rtpart_create_attr(NAME, &attr, &pool));
	block = take(pool);
	WORKS(partition_ret_blk(pool, block));
	EQUAL(info_of(pool).high_water, 1);
	WORKS(rtpart_reset_peak(pool));
	WORKS(rtpart_set_permissions(pool, 1001, RTPART_UNCHANGED, 0640));
	GIVES(INVALID_PARAMETER, rtpart_set_permissions(pool, 0, 0, 04640));

	info = info_of(pool);
	REQUIRE(info.options == attr.options && !info.phys_addr && !info.high_water);
	REQUIRE(info.uid == 1001 && info.gid == 1002 && info.mode == 0640);
	WORKS(partition_delete(pool, RTPART_UNUSED_DELETE));
}

static void the_defaults_are_those_of_the_draft(void)
{
	struct rtpart_attr attr = RTPART_ATTR_INIT;
	struct rtpart_partition_info info;
	static uint64_t area[9];

	become_nobody();
	attr.address = (uintptr_t)area;
	attr.length = sizeof(area);
	attr.block_size = 8;
	WORKS(rtpart_create_attr(NAME, &attr, &pool));
	REQUIRE(take(pool) == area);
	info = info_of(pool);
	REQUIRE(info.uid == NOBODY && info.gid == NOBODY && info.mode == 0600);
	EQUAL(info.flags, RTPART_INFO_PRIVATE);
}

static void a_physical_area_takes_a_cache_mode(void)
{
	const char *reserved = getenv("RTPART_TEST_RESERVED");
	struct rtpart_attr attr = plain_attr();

	REQUIRE(reserved);
	attr.cache = 4;
	GIVES(INVALID_OPTIONS, rtpart_create_attr(NAME, &attr, &pool));
	attr.cache = RTPART_CACHE_WRITE_COMBINING;
	GIVES(INVALID_OPTIONS, rtpart_create_attr(NAME, &attr, &pool));
	attr.options = RTPART_PHYSICAL;
	attr.address = strtoull(reserved, NULL, 0);
	attr.length = getpagesize();
	WORKS(rtpart_create_attr(NAME, &attr, &pool));
	EQUAL(info_of(pool).cache, RTPART_CACHE_WRITE_COMBINING);
	EQUAL(info_of(pool).phys_addr, attr.address);
}

static void open_or_create_finds_what_it_made(void)
{
	struct rtpart_attr attr = plain_attr();
	part_id again;

	WORKS(rtpart_open_or_create(NAME, &attr, &pool));
	WORKS(rtpart_open_or_create(NAME, &attr, &again));
	EQUAL(again, pool);
	require_free(pool, BLOCKS);
	attr.options |= RTPART_UNIQUE_NAME;
	GIVES(NAME_EXISTS, rtpart_create_attr(NAME, &attr, &again));
	attr.block_size *= 2;
	GIVES(INVALID_BLOCK_SIZE, rtpart_open_or_create(NAME, &attr, &again));
}

static void an_input_may_be_longer_if_the_rest_is_zero(void)
{
	struct { struct rtpart_attr attr; uint64_t later; } longer = { plain_attr(), 1 };
	struct rtpart_attr *last = (struct rtpart_attr *)page_after_writable(PROT_NONE) - 1;
	static const uint32_t bad_sizes[] = { 0, sizeof(*last) - 1, sizeof(*last) + 8, UINT32_MAX };

	longer.attr.size = sizeof(longer);
	GIVES(INVALID_PARAMETER, rtpart_create_attr(NAME, &longer.attr, &pool));
	longer.later = 0;
	WORKS(rtpart_create_attr(NAME, &longer.attr, &pool));

	*last = plain_attr();
	WORKS(rtpart_create_attr(NAME, last, &pool));
	for (size_t i = 0; i < COUNT(bad_sizes); i++) {
		last->size = bad_sizes[i];
		GIVES(INVALID_PARAMETER, rtpart_create_attr(NAME, last, &pool));
	}
	GIVES(INVALID_PARAMETER, rtpart_create_attr(NAME, NULL, &pool));
	GIVES(INVALID_PARAMETER, rtpart_create_attr(NAME, UNMAPPED, &pool));
}

static void the_first_header_s_structures_still_do(void)
{
	struct rtpart_attr attr = plain_attr();
	struct rtpart_partition_info info = { .size = offsetof(struct rtpart_partition_info, numa_node) };

	attr.size = offsetof(struct rtpart_attr, below);
	attr.below = 1;
	info.numa_node = info.has_numa_node = 77;
	WORKS(rtpart_create_attr(NAME, &attr, &pool));
	WORKS(rtpart_info(pool, &info));
	REQUIRE(info.blocks == BLOCKS && info.numa_node == 77 && info.has_numa_node == 77);
}

static void an_area_lies_where_it_is_asked_to(void)
{
	struct rtpart_attr attr = plain_attr();
	struct rtpart_partition_info info = { .size = sizeof(info) };

	attr.below = 1;
	GIVES(NO_MORE_MEMORY, rtpart_create_attr(NAME, &attr, &pool));
	attr.below = 1ULL << 32;
	attr.numa_node = 63;
	GIVES(INVALID_PARAMETER, rtpart_create_attr(NAME, &attr, &pool));
	attr.has_numa_node = 1;
	GIVES(INVALID_PARAMETER, rtpart_create_attr(NAME, &attr, &pool));
	attr.numa_node = 0;
	WORKS(rtpart_create_attr(NAME, &attr, &pool));
	WORKS(rtpart_info(pool, &info));
	REQUIRE(info.phys_addr + info.length <= attr.below && info.has_numa_node && !info.numa_node);
}

static void a_longer_output_ends_in_zeros(void)
{
	struct { struct rtpart_partition_info info; uint64_t later, beyond; } longer = {
		.info.size = sizeof(longer.info) - 1, .later = UNTOUCHED, .beyond = UNTOUCHED,
	};

	pool = create_pool(BLOCKS, 0);
	GIVES(INVALID_PARAMETER, rtpart_info(pool, &longer.info));
	longer.info.size = sizeof(longer.info) + sizeof(longer.later);
	GIVES(INVALID_ID, rtpart_info(NEVER_ISSUED, &longer.info));
	EQUAL(longer.later, UNTOUCHED);
	WORKS(rtpart_info(pool, &longer.info));
	REQUIRE(longer.info.id == pool && !longer.later && longer.beyond == UNTOUCHED);
}

static void bad_outputs_are_refused(void)
{
	struct rtpart_partition_info *cut_short = (void *)(page_after_writable(PROT_READ) - 8);
	struct rtpart_attr attr = plain_attr();
	size_t count;

	pool = create_pool(BLOCKS, 0);
	FOR_UNWRITABLE(bad) {
		GIVES(INVALID_PARAMETER, rtpart_create_attr(NAME, &attr, bad));
		GIVES(INVALID_PARAMETER, rtpart_info(pool, bad));
		GIVES(INVALID_PARAMETER, rtpart_list(bad, 1, &count));
		GIVES(INVALID_PARAMETER, rtpart_list(NULL, 0, bad));
		GIVES(INVALID_PARAMETER, rtpart_holders(pool, bad, 1, &count));
		GIVES(INVALID_PARAMETER, rtpart_holders(pool, NULL, 0, bad));
		GIVES(INVALID_PARAMETER, rtpart_view_open(pool, bad));
		GIVES(INVALID_PARAMETER, rtpart_node_status(bad));
	}
	cut_short->size = sizeof(*cut_short);
	GIVES(INVALID_PARAMETER, rtpart_info(pool, cut_short));
	GIVES(INVALID_PARAMETER, rtpart_list(&pool, SIZE_MAX / 4, &count));
}

static void list_counts_all_and_writes_what_fits(void)
{
	/* Longer than the module checks at once. */
	static part_id ids[10000];
	part_id older, newer;
	size_t before, count;

	WORKS(rtpart_list(NULL, 0, &before));
	older = create_pool(1, 0);
	newer = create_pool(1, 0);
	WORKS(rtpart_list(ids, before + 1, &count));
	REQUIRE(count == before + 2 && ids[before] == older && !ids[before + 1]);
	WORKS(rtpart_list(ids, COUNT(ids), &count));
	REQUIRE(count == before + 2 && ids[before + 1] == newer && !ids[before + 2]);
}

static void list_parent_and_self(void)
{
	struct { struct rtpart_holder holder; uint32_t later; } all[3] = {
		{ .holder.size = sizeof(all[0]) }, { .later = UNTOUCHED }, { .later = UNTOUCHED },
	};
	size_t count;

	take(pool);
	take(pool);
	WORKS(rtpart_holders(pool, &all[0].holder, 1, &count));
	REQUIRE(count == 2 && all[1].later == UNTOUCHED);
	WORKS(rtpart_holders(pool, &all[0].holder, COUNT(all), &count));
	REQUIRE(count == 2 && !all[1].later && all[2].later == UNTOUCHED);
	EQUAL(all[0].holder.blocks + all[1].holder.blocks, 3);
	for (size_t i = 0; i < count; i++) {
		EQUAL(all[i].holder.pid, all[i].holder.blocks == 2 ? getpid() : getppid());
		REQUIRE(!all[i].holder.node && !all[i].holder.flags);
	}
}

static void holders_are_listed_at_the_callers_stride(void)
{
	pool = create_pool(BLOCKS, 0);
	take(pool);
	REQUIRE(succeeds(spawn(list_parent_and_self)));
}

static void look_on_as_a_reader(void)
{
	const void *first;
	rtpart_view *view;
	void *block;

	become_nobody();
	GIVES(ACCESS_DENIED, partition_get_blk(pool, &block));
	WORKS(rtpart_view_open(pool, &view));
	EQUAL(rtpart_view_blocks(view), BLOCKS);
	EQUAL(rtpart_view_block_size(view), BLOCK_SIZE);
	REQUIRE(!strcmp(rtpart_view_block(view, 1), "on view"));
	REQUIRE(rtpart_view_block(view, BLOCKS - 1) && !rtpart_view_block(view, BLOCKS));
	first = rtpart_view_block(view, 0);
	REQUIRE(mprotect((void *)first, 1, PROT_WRITE) && errno == EACCES);
	rtpart_view_close(view);
	REQUIRE(mprotect((void *)first, 1, PROT_READ) && errno == ENOMEM);
	rtpart_view_close(NULL);
	REQUIRE(!rtpart_view_blocks(NULL) && !rtpart_view_block(NULL, 0));
}

static void a_view_needs_only_read_permission(void)
{
	struct rtpart_attr attr = plain_attr();

	attr.mode = 0604;
	WORKS(rtpart_create_attr(NAME, &attr, &pool));
	take(pool);
	strcpy(take(pool), "on view");
	REQUIRE(succeeds(spawn(look_on_as_a_reader)));
}

#define NAMED(status) REQUIRE(!strcmp(rtpart_strstatus(RTPART_##status), #status))

static void every_status_has_its_name(void)
{
	NAMED(OK); NAMED(ILLEGAL_USE); NAMED(INVALID_PARAMETER); NAMED(INVALID_OPTIONS);
	NAMED(INVALID_BLOCK_SIZE); NAMED(INVALID_ADDRESS); NAMED(TOO_MANY_PARTITIONS);
	NAMED(PARTITION_OVERLAP); NAMED(INVALID_ID); NAMED(OBJECT_DELETED);
	NAMED(PARTITION_IN_USE); NAMED(INVALID_NODE); NAMED(NODE_NOT_REACHABLE);
	NAMED(NAME_NOT_FOUND); NAMED(NO_MORE_MEMORY); NAMED(INVALID_BLOCK);
	NAMED(ACCESS_DENIED); NAMED(NO_DEVICE); NAMED(NAME_EXISTS); NAMED(TIMEOUT);
	NAMED(INTERRUPTED);
	REQUIRE(!strcmp(rtpart_strstatus(63), "UNKNOWN"));
	REQUIRE(!strcmp(rtpart_strstatus(UINT32_MAX), "UNKNOWN"));
	REQUIRE(strstr(rtpart_explain(UINT32_MAX), "no such status") && !rtpart_cause(UINT32_MAX));
}

static void *find_no_cause(void *unused)
{
	EQUAL(rtpart_cause(RTPART_INVALID_ADDRESS), 0);
	return unused;
}

static void a_cause_is_kept_for_each_thread_and_status(void)
{
	static uint64_t area[9];
	pthread_t thread;
	void *block;

	REQUIRE(strstr(rtpart_explain(RTPART_INVALID_ADDRESS), "the kind asked for"));
	GIVES(INVALID_ADDRESS, partition_create(NAME, (char *)area + 1, 64, 8, 0, &pool));
	GIVES(INVALID_ID, partition_get_blk(NEVER_ISSUED, &block));
	EQUAL(rtpart_cause(RTPART_INVALID_ADDRESS), RTPART_CAUSE_MISALIGNED);
	REQUIRE(strstr(rtpart_explain(RTPART_INVALID_ADDRESS), "misaligned"));
	REQUIRE(!pthread_create(&thread, NULL, find_no_cause, NULL) && !pthread_join(thread, NULL));

	GIVES(INVALID_PARAMETER, partition_create("", area, 64, 8, 0, &pool));
	EQUAL(rtpart_cause(RTPART_INVALID_PARAMETER), RTPART_CAUSE_BAD_NAME);
	GIVES(INVALID_PARAMETER, partition_get_blk(NEVER_ISSUED, NULL));
	EQUAL(rtpart_cause(RTPART_INVALID_PARAMETER), 0);
}

static void a_missing_device_is_explained(void)
{
	char empty[] = "/tmp/c-test.XXXXXX";
	void *block;

	REQUIRE(mkdtemp(empty) && !chdir(empty) && !rmdir(empty) && !chroot("."));
	GIVES(NO_DEVICE, partition_create(NAME, NULL, 64, 8, RTPART_CONTIGUOUS, &pool));
	GIVES(NO_DEVICE, partition_get_blk(NEVER_ISSUED, &block));
	REQUIRE(strstr(rtpart_explain(RTPART_NO_DEVICE), "modprobe rtpart"));
	REQUIRE(strstr(rtpart_explain(RTPART_NO_DEVICE), "RTPART_BACKEND=process"));
}

TESTS(BOTH_PATHS(info_reports_the_attributes_and_the_counters),
      BOTH_PATHS(a_living_partition_changes),
      ONCE(the_defaults_are_those_of_the_draft),
      ONCE(a_physical_area_takes_a_cache_mode),
      ONCE_ANYWHERE(open_or_create_finds_what_it_made),
      ONCE_ANYWHERE(an_input_may_be_longer_if_the_rest_is_zero),
      ONCE_ANYWHERE(the_first_header_s_structures_still_do),
      ONCE(an_area_lies_where_it_is_asked_to),
      ONCE_ANYWHERE(a_longer_output_ends_in_zeros),
      ONCE_ANYWHERE(bad_outputs_are_refused),
      ONCE_ANYWHERE(list_counts_all_and_writes_what_fits),
      ONCE(holders_are_listed_at_the_callers_stride),
      ONCE(a_view_needs_only_read_permission),
      ONCE_ANYWHERE(every_status_has_its_name),
      ONCE_ANYWHERE(a_cause_is_kept_for_each_thread_and_status),
      ONCE(a_missing_device_is_explained))
