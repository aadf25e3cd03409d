// SPDX-License-Identifier: GPL-2.0
/* A process that shares partitions with the test module, which must be loaded. */
#include "driver.h"

#include <sys/epoll.h>

static part_id pool;

static void *wait_for_the_drivers_block(void *unused)
{
	void *block;

	WORKS(rtpart_get_wait(pool, -1, &block));
	EQUAL(*(part_id *)block, pool);
	WORKS(partition_ret_blk(pool, block));
	return unused;
}

static void hand_over_the_only_block(void)
{
	struct rtpart_holder holder = { .size = sizeof(holder) };
	pthread_t waiter;
	size_t count;

	ask_driver("hold_block", pool);
	WORKS(rtpart_holders(pool, &holder, 1, &count));
	REQUIRE(count == 1 && holder.blocks == 1 && holder.flags == RTPART_HOLDER_DRIVER);
	REQUIRE(!pthread_create(&waiter, NULL, wait_for_the_drivers_block, NULL));
	await_waiter(pool);
	ask_driver("return_held_block", 0);
	pthread_join(waiter, NULL);
	WORKS(partition_delete(pool, 0));
}

static void a_return_in_a_hard_interrupt_wakes_a_waiter(void)
{
	pool = create_pool(1, 0);
	hand_over_the_only_block();
}

static void and_a_poller(void)
{
	struct epoll_event event = { .events = EPOLLIN | EPOLLET };
	int loop = epoll_create1(0), source;

	pool = create_pool(1, 0);
	ask_driver("hold_block", pool);
	WORKS(rtpart_poll_fd(pool, &source));
	REQUIRE(!epoll_ctl(loop, EPOLL_CTL_ADD, source, &event) && !epoll_wait(loop, &event, 1, 0));
	ask_driver("return_held_block", 0);
	REQUIRE(epoll_wait(loop, &event, 1, -1) == 1 && event.events == EPOLLIN);
}

static void a_driver_reaches_the_memory_of_a_process(void)
{
	size_t page = getpagesize();

	WORKS(partition_create(NAME, aligned_alloc(page, 2 * page), 2 * page, 2 * page, path, &pool));
	hand_over_the_only_block();
}

static void a_process_returns_what_a_driver_took(void)
{
	part_id *first;

	pool = create_pool(2, 0);
	first = take(pool);
	ask_driver("hold_block", pool);
	EQUAL(first[BLOCK_SIZE / sizeof(*first)], pool);
	WORKS(partition_ret_blk(pool, (char *)first + BLOCK_SIZE));
	require_free(pool, 1);
}

static void be_refused(void)
{
	void *block;

	become_nobody();
	GIVES(ACCESS_DENIED, partition_get_blk(pool, &block));
}

static void root_alone_maps_a_drivers_own_memory(void)
{
	struct rtpart_partition_info info;
	size_t size;

	ask_driver("publish", path);
	WORKS(partition_ident("driver-test", RTPART_LOCAL_NODE, &pool, &size));
	info = info_of(pool);
	REQUIRE(!info.uid && info.mode == 0600);
	for (uint32_t i = 0; i < info.blocks; i++)
		EQUAL(*(part_id *)take(pool), pool + i);
	REQUIRE(succeeds(spawn(be_refused)));
	WORKS(partition_delete(pool, RTPART_FORCED_DELETE));
}

TESTS(BOTH_PATHS(a_return_in_a_hard_interrupt_wakes_a_waiter),
      BOTH_PATHS(and_a_poller),
      BOTH_PATHS(a_driver_reaches_the_memory_of_a_process),
      BOTH_PATHS(a_process_returns_what_a_driver_took),
      BOTH_PATHS(root_alone_maps_a_drivers_own_memory))
