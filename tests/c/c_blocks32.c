// SPDX-License-Identifier: GPL-2.0
/* The extensions that deal in blocks: handles, waiting, bulk calls, physical addresses. */
#include "harness.h"

#include <sys/ptrace.h>
#include <time.h>

#define BLOCKS 8

static part_id pool;
static rtpart_handle handle;

static void adopt_and_return(void)
{
	void *block;

	WORKS(rtpart_adopt(&handle, &block));
	REQUIRE(!strcmp(block, "handed over"));
	GIVES(INVALID_BLOCK, rtpart_adopt(&handle, &block));
	WORKS(partition_ret_blk(pool, block));
}

static void a_handle_passes_a_block_to_another_process_once(void)
{
	void *block = (void *)UNTOUCHED;

	pool = create_pool(BLOCKS, 0);
	take(pool);
	WORKS(rtpart_handle_of(pool, strcpy(take(pool), "handed over"), &handle));
	EQUAL(handle.id, pool);
	EQUAL(handle.index, 1);
	REQUIRE(succeeds(spawn(adopt_and_return)));
	GIVES(INVALID_BLOCK, rtpart_adopt(&handle, &block));
	REQUIRE(block == (void *)UNTOUCHED);
	require_free(pool, BLOCKS - 1);
}

static void bad_handles_and_null_are_refused(void)
{
	rtpart_handle forged;
	void *adopted;
	char *block;

	pool = create_pool(BLOCKS, 0);
	block = take(pool);
	WORKS(rtpart_handle_of(pool, block, &handle));
	GIVES(INVALID_BLOCK, rtpart_handle_of(pool, block + BLOCK_SIZE, &handle));
	GIVES(INVALID_PARAMETER, rtpart_handle_of(pool, NULL, &handle));
	GIVES(INVALID_PARAMETER, rtpart_handle_of(pool, block, NULL));
	GIVES(INVALID_PARAMETER, rtpart_adopt(NULL, &adopted));
	GIVES(INVALID_PARAMETER, rtpart_adopt(&handle, NULL));
	forged = handle;
	forged.index += 1ULL << 32;
	GIVES(INVALID_BLOCK, rtpart_adopt(&forged, &adopted));
	WORKS(rtpart_adopt(&handle, &adopted));
	REQUIRE(adopted == block);
}

static int64_t now_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000000000LL + now.tv_nsec;
}

static void a_wait_times_out(void)
{
	int64_t start = now_ns();
	void *block, *only;

	pool = create_pool(1, 0);
	GIVES(INVALID_PARAMETER, rtpart_get_wait(pool, -1, NULL));
	WORKS(rtpart_get_wait(pool, 0, &only));
	block = (void *)UNTOUCHED;
	GIVES(TIMEOUT, rtpart_get_wait(pool, 0, &block));
	GIVES(TIMEOUT, rtpart_get_wait(pool, 50000000, &block));
	REQUIRE(now_ns() - start >= 50000000 && block == (void *)UNTOUCHED);
}

static void *wait_until_returned(void *only)
{
	void *block;

	/* Its lower half alone would be no time at all. */
	WORKS(rtpart_get_wait(pool, 1LL << 40, &block));
	REQUIRE(block == only);
	return NULL;
}

static void *wait_until_interrupted(void *unused)
{
	GIVES(INTERRUPTED, rtpart_get_wait(pool, -1, &unused));
	return NULL;
}

static void *wait_until_deleted(void *unused)
{
	GIVES(OBJECT_DELETED, rtpart_get_wait(pool, -1, &unused));
	return NULL;
}

static pthread_t start_waiter(void *(*wait)(void *), void *argument)
{
	pthread_t thread;

	REQUIRE(!pthread_create(&thread, NULL, wait, argument));
	await_waiter(pool);
	return thread;
}

static void ignore(int signo)
{
	(void)signo;
}

static void a_wait_ends_with_a_return_a_signal_or_a_delete(void)
{
	pthread_t waiter;
	void *only;

	pool = create_pool(1, 0);
	only = take(pool);
	waiter = start_waiter(wait_until_returned, only);
	WORKS(partition_ret_blk(pool, only));
	pthread_join(waiter, NULL);

	WORKS(rtpart_xsr_catch(SIGUSR1, ignore));
	waiter = start_waiter(wait_until_interrupted, NULL);
	pthread_kill(waiter, SIGUSR1);
	pthread_join(waiter, NULL);

	waiter = start_waiter(wait_until_deleted, NULL);
	WORKS(partition_delete(pool, RTPART_FORCED_DELETE));
	pthread_join(waiter, NULL);
}

static void bulk_calls_go_as_far_as_they_can(void)
{
	void *blocks[BLOCKS + 1] = { [BLOCKS] = (void *)UNTOUCHED };
	size_t count;

	pool = create_pool(BLOCKS, 0);
	WORKS(rtpart_get_many(pool, blocks, 3, &count));
	EQUAL(count, 3);
	WORKS(rtpart_get_many(pool, blocks + 3, BLOCKS - 2, &count));
	EQUAL(count, BLOCKS - 3);
	for (size_t i = 0; i < BLOCKS; i++)
		REQUIRE(blocks[i] == (char *)blocks[0] + i * BLOCK_SIZE);
	GIVES(NO_MORE_MEMORY, rtpart_get_many(pool, blocks + BLOCKS, 1, &count));
	REQUIRE(count == BLOCKS - 3 && blocks[BLOCKS] == (void *)UNTOUCHED);

	WORKS(rtpart_ret_many(pool, blocks + 2, 1, NULL));
	GIVES(INVALID_BLOCK, rtpart_ret_many(pool, blocks, BLOCKS, &count));
	EQUAL(count, 2);
	require_free(pool, 3);
	WORKS(rtpart_ret_many(pool, blocks + 3, BLOCKS - 3, &count));
	EQUAL(count, BLOCKS - 3);

	GIVES(INVALID_PARAMETER, rtpart_get_many(pool, NULL, 1, &count));
	GIVES(INVALID_PARAMETER, rtpart_get_many(pool, blocks, 1, NULL));
	GIVES(INVALID_PARAMETER, rtpart_ret_many(pool, NULL, 1, &count));
	EQUAL(count, 0);
	require_free(pool, BLOCKS);
}

static void bad_pointers_lose_no_block(void)
{
	size_t count;
	void *block;

	pool = create_pool(BLOCKS, 0);
	block = take(pool);
	FOR_UNWRITABLE(bad) {
		GIVES(INVALID_PARAMETER, rtpart_get_wait(pool, -1, bad));
		GIVES(INVALID_PARAMETER, rtpart_get_many(pool, bad, 2, &count));
		GIVES(INVALID_PARAMETER, rtpart_phys_addr(pool, block, bad));
	}
	GIVES(INVALID_PARAMETER, rtpart_ret_many(pool, UNMAPPED, 1, &count));
	require_free(pool, BLOCKS - 1);
}

static void physical_addresses_are_for_the_privileged(void)
{
	uint64_t address;
	char *block;

	pool = create_pool(BLOCKS, 0);
	take(pool);
	block = take(pool);
	WORKS(rtpart_phys_addr(pool, block, &address));
	EQUAL(address, info_of(pool).phys_addr + BLOCK_SIZE);
	GIVES(INVALID_BLOCK, rtpart_phys_addr(pool, block + 8, &address));
	GIVES(INVALID_PARAMETER, rtpart_phys_addr(pool, NULL, &address));
	become_nobody();
	GIVES(ACCESS_DENIED, rtpart_phys_addr(pool, block, &address));
	REQUIRE(strstr(rtpart_explain(RTPART_ACCESS_DENIED), "CAP_SYS_RAWIO"));
}

static void die_holding_two(void)
{
	take(pool);
	take(pool);
}

static void abandoned_blocks_can_be_reclaimed(void)
{
	uint32_t count;

	pool = create_pool(BLOCKS, 0);
	REQUIRE(succeeds(spawn(die_holding_two)));
	GIVES(INVALID_PARAMETER, rtpart_reclaim(pool, UNMAPPED));
	EQUAL(info_of(pool).abandoned, 2);
	WORKS(rtpart_reclaim(pool, &count));
	EQUAL(count, 2);
	REQUIRE(succeeds(spawn(die_holding_two)));
	WORKS(rtpart_reclaim(pool, NULL));
	require_free(pool, BLOCKS);
}

/* Stops around nothing, and then around seven calls. */
static void be_traced(void)
{
	void *block, *blocks[4];
	size_t count;

	WORKS(rtpart_prepare(pool));
	REQUIRE(!ptrace(PTRACE_TRACEME, 0, 0, 0));
	raise(SIGSTOP);
	raise(SIGSTOP);
	WORKS(partition_get_blk(pool, &block));
	WORKS(rtpart_handle_of(pool, block, &handle));
	WORKS(rtpart_adopt(&handle, &block));
	WORKS(partition_ret_blk(pool, block));
	WORKS(rtpart_get_many(pool, blocks, COUNT(blocks), &count));
	WORKS(rtpart_ret_many(pool, blocks, count, &count));
	WORKS(rtpart_get_wait(pool, -1, &block));
	raise(SIGSTOP);
}

static int system_calls_until_stop(pid_t child)
{
	int status, stops = -1;

	do {
		REQUIRE(!ptrace(PTRACE_SYSCALL, child, 0, 0));
		REQUIRE(waitpid(child, &status, 0) == child && WIFSTOPPED(status));
		stops++;
	} while (WSTOPSIG(status) == SIGTRAP);
	return stops / 2;
}

static void after_prepare_a_call_is_one_ioctl_or_none(void)
{
	int of_stopping;
	pid_t child;

	GIVES(INVALID_ID, rtpart_prepare(NEVER_ISSUED));
	pool = create_pool(BLOCKS, 0);
	child = spawn(be_traced);
	REQUIRE(waitpid(child, NULL, 0) == child);
	of_stopping = system_calls_until_stop(child);
	EQUAL(system_calls_until_stop(child) - of_stopping, path ? 0 : 7);
	REQUIRE(!ptrace(PTRACE_DETACH, child, 0, 0) && succeeds(child));
}

TESTS(BOTH_PATHS(a_handle_passes_a_block_to_another_process_once),
      BOTH_ANYWHERE(bad_handles_and_null_are_refused),
      BOTH_ANYWHERE(a_wait_times_out),
      BOTH_ANYWHERE(a_wait_ends_with_a_return_a_signal_or_a_delete),
      BOTH_ANYWHERE(bulk_calls_go_as_far_as_they_can),
      ONCE(bad_pointers_lose_no_block),
      BOTH_PATHS(physical_addresses_are_for_the_privileged),
      BOTH_PATHS(abandoned_blocks_can_be_reclaimed),
      BOTH_PATHS(after_prepare_a_call_is_one_ioctl_or_none))
