// SPDX-License-Identifier: GPL-2.0
/* Usage: checked right|late|stashed|race|wait ioctl|direct. Programs for checkers and debuggers to look at. */
#include "harness.h"

#include <poll.h>

static part_id pool;

/* No output has a value before the call that fills it. */
static void use_every_output(void)
{
	struct rtpart_partition_info info;
	struct rtpart_holder holders[2];
	struct pollfd events = { .events = POLLIN };
	void *block, *blocks[2];
	rtpart_handle handle;
	size_t size, count;
	part_id ids[2];

	WORKS(partition_ident(NAME, RTPART_LOCAL_NODE, ids, &size));
	REQUIRE(ids[0] == pool && size == BLOCK_SIZE);
	WORKS(rtpart_get_wait(pool, -1, &block));
	memset(block, 1, BLOCK_SIZE);
	WORKS(rtpart_handle_of(pool, block, &handle));
	WORKS(rtpart_adopt(&handle, &block));
	info.size = sizeof(info);
	WORKS(rtpart_info(pool, &info));
	holders[0].size = sizeof(*holders);
	WORKS(rtpart_holders(pool, holders, COUNT(holders), &count));
	REQUIRE(info.out == 1 && count == 1 && holders[0].blocks == 1);
	WORKS(partition_ret_blk(pool, block));
	WORKS(rtpart_list(ids, COUNT(ids), &count));
	REQUIRE(count && ids[0]);
	WORKS(rtpart_poll_fd(pool, &events.fd));
	REQUIRE(poll(&events, 1, 0) == 1 && !close(events.fd));
	WORKS(rtpart_get_many(pool, blocks, COUNT(blocks), &count));
	REQUIRE(count == 1 && *(char *)blocks[0] == 1);
	WORKS(rtpart_ret_many(pool, blocks, count, &count));
}

/* Nothing but the pool orders these writes. */
static void *take_turns(void *unused)
{
	for (int turn = 0; turn < 20; turn++) {
		void *block;

		WORKS(rtpart_get_wait(pool, -1, &block));
		++*(volatile int *)block;
		usleep(500);
		WORKS(partition_ret_blk(pool, block));
	}
	return unused;
}

/* Likewise, with a block that goes through each thread's stash. */
static void *take_turns_stashing(void *unused)
{
	for (int turn = 0; turn < 20; turn++) {
		rtpart_stash *stash;
		void *block;

		while (rtpart_stash_open(pool, 1, &stash))
			usleep(200);
		WORKS(rtpart_stash_get(stash, &block));
		++*(volatile int *)block;
		WORKS(rtpart_stash_ret(stash, block));
		rtpart_stash_close(stash);
		usleep(500);
	}
	return unused;
}

static void *write_unordered(void *block)
{
	++*(volatile int *)block;
	return NULL;
}

static void run_twice(void *(*run)(void *), void *argument)
{
	pthread_t threads[2];

	for (int i = 0; i < 2; i++)
		REQUIRE(!pthread_create(&threads[i], NULL, run, argument));
	for (int i = 0; i < 2; i++)
		pthread_join(threads[i], NULL);
}

static void own_memory_is_the_programs_again_after_a_delete(void)
{
	static uint64_t buffer[BLOCK_SIZE];
	part_id id;

	WORKS(partition_create(NAME, buffer, sizeof(buffer), BLOCK_SIZE, path, &id));
	WORKS(partition_ret_blk(id, take(id)));
	WORKS(partition_delete(id, 0));
	for (size_t i = 0; i < COUNT(buffer); i++)
		((volatile uint64_t *)buffer)[i] = 1;
}

static void play(const char *part)
{
	rtpart_stash *stash;
	void *block;

	if (!strcmp(part, "right")) {
		run_twice(take_turns_stashing, NULL);
		run_twice(take_turns, NULL);
		use_every_output();
		own_memory_is_the_programs_again_after_a_delete();
	} else if (!strcmp(part, "late")) {
		WORKS(partition_ret_blk(pool, block = take(pool)));
		*(volatile char *)block = 1;
	} else if (!strcmp(part, "stashed")) {
		WORKS(rtpart_stash_open(pool, 1, &stash));
		WORKS(rtpart_stash_get(stash, &block));
		WORKS(rtpart_stash_ret(stash, block));
		*(volatile char *)block = 1;
	} else if (!strcmp(part, "race")) {
		run_twice(write_unordered, take(pool));
	} else {
		take(pool);
		GIVES(OBJECT_DELETED, rtpart_get_wait(pool, HUNG_AFTER_S * 1000000000LL, &block));
		return;
	}
	WORKS(partition_delete(pool, RTPART_FORCED_DELETE));
}

int main(int argc, char **argv)
{
	REQUIRE(argc == 3);
	path = strcmp(argv[2], "direct") ? 0 : RTPART_DIRECT;
	delete_leftovers();
	pool = create_pool(1, 0);
	play(argv[1]);
	return 0;
}
