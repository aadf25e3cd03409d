// SPDX-License-Identifier: GPL-2.0
/* Choosing a backend, and where the process backend differs from the module. */
#include "harness.h"

#include <fcntl.h>
#include <linux/rtpart.h>
#include <poll.h>
#include <sys/auxv.h>

#define NEEDS_MODULE(call) do {							\
	GIVES(NO_DEVICE, call);							\
	EQUAL(rtpart_cause(RTPART_NO_DEVICE), RTPART_CAUSE_NEEDS_MODULE);	\
} while (0)

static part_id pool;
static void *block;

static void choose_process(void)
{
	WORKS(rtpart_set_backend(RTPART_BACKEND_PROCESS));
}

static int lowest_free_descriptor(void)
{
	int number = dup(1);

	close(number);
	return number;
}

static void the_variable_chooses_it_and_no_device_is_opened(void)
{
	int before = lowest_free_descriptor();
	uint64_t address;

	setenv("RTPART_BACKEND", "process", 1);
	pool = create_pool(2, 0);
	NEEDS_MODULE(rtpart_phys_addr(pool, take(pool), &address));
	EQUAL(lowest_free_descriptor(), before);
	GIVES(ILLEGAL_USE, rtpart_set_backend(RTPART_BACKEND_MODULE));
	EQUAL(rtpart_cause(RTPART_ILLEGAL_USE), RTPART_CAUSE_BACKEND_IN_USE);
	setenv("RTPART_BACKEND", "module", 1);
	require_free(pool, 1);
}

static void another_value_is_refused_and_a_call_overrules_it(void)
{
	static const char *const values[] = { "Process", "process ", "kernel" };

	for (size_t i = 0; i < COUNT(values); i++) {
		setenv("RTPART_BACKEND", values[i], 1);
		GIVES(NO_DEVICE, partition_create(NAME, NULL, 64, 8, RTPART_CONTIGUOUS, &pool));
		GIVES(NO_DEVICE, partition_get_blk(NEVER_ISSUED, &block));
		REQUIRE(strstr(rtpart_explain(RTPART_NO_DEVICE), "RTPART_BACKEND"));
		EQUAL(rtpart_cause(RTPART_NO_DEVICE), RTPART_CAUSE_UNKNOWN_BACKEND);
	}
	GIVES(INVALID_PARAMETER, rtpart_set_backend(0));
	GIVES(INVALID_PARAMETER, rtpart_set_backend(3));
	choose_process();
	choose_process();
	require_free(create_pool(2, 0), 2);
}

static void a_process_that_has_used_the_module_keeps_it(void)
{
	pool = create_pool(2, 0);
	GIVES(ILLEGAL_USE, rtpart_set_backend(RTPART_BACKEND_PROCESS));
	setenv("RTPART_BACKEND", "process", 1);
	REQUIRE(info_of(pool).phys_addr);
}

static void one_that_has_found_none_may_fall_back(void)
{
	char empty[] = "/tmp/c-test.XXXXXX";

	REQUIRE(mkdtemp(empty) && !chdir(empty) && !rmdir(empty) && !chroot("."));
	GIVES(NO_DEVICE, partition_create(NAME, NULL, 64, 8, RTPART_CONTIGUOUS, &pool));
	choose_process();
	require_free(create_pool(2, 0), 2);
}

/* The program's second life, in the next case. */
static __attribute__((constructor)) void be_set_uid(void)
{
	if (!getenv("C_TEST_SET_UID"))
		return;
	REQUIRE(getauxval(AT_SECURE) && !has_module());
	REQUIRE(info_of(create_pool(1, 0)).phys_addr);
	_exit(0);
}

static void a_set_uid_program_ignores_the_variable(void)
{
	char *const environment[] = { "RTPART_BACKEND=process", "C_TEST_SET_UID=1", NULL };

	REQUIRE(!setresuid(NOBODY, 0, 0));
	execle("/proc/self/exe", "set-uid", NULL, environment);
	FAIL("execle: %s", strerror(errno));
}

static void what_needs_the_module_says_so(void)
{
	struct rtpart_window window = { sizeof(window), 0, 1ULL << 32, 1 << 20 };
	struct rtpart_membership membership = { .size = sizeof(membership) };
	struct rtpart_attr attr = RTPART_ATTR_INIT;
	uint64_t address;
	int fd;

	choose_process();
	NEEDS_MODULE(partition_create(NAME, (void *)0x100000, 4096, 64, RTPART_PHYSICAL, &pool));
	attr.options = RTPART_CONTIGUOUS;
	attr.length = attr.block_size = getpagesize();
	attr.below = 1ULL << 32;
	NEEDS_MODULE(rtpart_create_attr(NAME, &attr, &pool));
	attr.below = 0;
	strcpy(attr.heap, "frames");
	NEEDS_MODULE(rtpart_create_attr(NAME, &attr, &pool));
	attr.heap[0] = 0;
	WORKS(rtpart_create_attr(NAME, &attr, &pool));
	block = take(pool);
	NEEDS_MODULE(rtpart_export(pool, 0, 1, &fd));
	NEEDS_MODULE(rtpart_into_dmabuf(pool, block, &fd));
	NEEDS_MODULE(rtpart_map_device(pool, "0000:00:05.0", &address));
	NEEDS_MODULE(rtpart_unmap_device(pool, "0000:00:05.0"));
	NEEDS_MODULE(rtpart_sync(pool, 0, 8, RTPART_SYNC_FOR_CPU));
	NEEDS_MODULE(rtpart_node_join(1, &window, 0));
	NEEDS_MODULE(rtpart_node_status(&membership));
	WORKS(partition_ret_blk(pool, block));
}

static void find_nothing(void)
{
	size_t count;
	part_id id;

	GIVES(NAME_NOT_FOUND, partition_ident(NAME, RTPART_LOCAL_NODE, &id, &count));
	WORKS(rtpart_list(NULL, 0, &count));
	EQUAL(count, 0);
	GIVES(OBJECT_DELETED, partition_ret_blk(pool, block));
	id = create_pool(2, 0);
	require_free(id, 2);
	GIVES(OBJECT_DELETED, partition_get_blk(pool, &block));
	GIVES(OBJECT_DELETED, partition_delete(pool, RTPART_FORCED_DELETE));
}

static void a_forked_child_has_no_partitions(void)
{
	choose_process();
	pool = create_pool(4, 0);
	block = take(pool);
	REQUIRE(succeeds(spawn(find_nothing)));
	require_free(pool, 3);
	WORKS(partition_ret_blk(pool, block));
}

static void live_and_die(void)
{
	rtpart_stash *stash;
	rtpart_view *view;
	int fd;

	pool = create_pool(4, 0);
	WORKS(rtpart_view_open(pool, &view));
	WORKS(rtpart_poll_fd(pool, &fd));
	WORKS(rtpart_stash_open(pool, 2, &stash));
	WORKS(partition_ret_blk(pool, take(pool)));
	WORKS(partition_delete(pool, RTPART_FORCED_DELETE));
	rtpart_stash_close(stash);
	EQUAL(*(const char *)rtpart_view_block(view, 3), 0);
	rtpart_view_close(view);
	close(fd);
}

static void a_deleted_partition_leaves_nothing(void)
{
	long pages, descriptor;

	choose_process();
	live_and_die();
	descriptor = lowest_free_descriptor();
	pages = mapped_pages();
	/* More than the table holds. */
	for (int round = 0; round < 1100; round++)
		live_and_die();
	EQUAL(mapped_pages(), pages);
	EQUAL(lowest_free_descriptor(), descriptor);
}

static void a_block_stays_mapped_after_a_forced_delete(void)
{
	choose_process();
	pool = create_pool(4, 0);
	block = take(pool);
	WORKS(partition_delete(pool, RTPART_FORCED_DELETE));
	memset(block, 1, BLOCK_SIZE);
	REQUIRE(take(create_pool(4, 0)) != block);
}

/* Its own descriptors are closed too, and their numbers are then a pipe's. */
static void a_daemon_may_close_every_descriptor(void)
{
	struct pollfd events = { .events = POLLIN };
	int pipes[4];

	choose_process();
	closefrom(3);
	pool = create_pool(1, 0);
	WORKS(rtpart_poll_fd(pool, &events.fd));
	block = take(pool);
	GIVES(NO_MORE_MEMORY, partition_get_blk(pool, &block));
	closefrom(3);
	REQUIRE(!pipe(pipes) && !pipe(pipes + 2));
	WORKS(partition_ret_blk(pool, block));
	WORKS(rtpart_poll_fd(pool, &events.fd));
	EQUAL(poll(&events, 1, 0), 1);
	WORKS(partition_delete(pool, 0));
	for (size_t i = 0; i < COUNT(pipes); i++)
		REQUIRE(fcntl(pipes[i], F_GETFD) >= 0);
}

TESTS(ONCE_ANYWHERE(the_variable_chooses_it_and_no_device_is_opened),
      ONCE_ANYWHERE(another_value_is_refused_and_a_call_overrules_it),
      ONCE(a_process_that_has_used_the_module_keeps_it),
      ONCE(one_that_has_found_none_may_fall_back),
      ONCE(a_set_uid_program_ignores_the_variable),
      ONCE_ANYWHERE(what_needs_the_module_says_so),
      ONCE_ANYWHERE(a_forked_child_has_no_partitions),
      ONCE_ANYWHERE(a_deleted_partition_leaves_nothing),
      ONCE_ANYWHERE(a_block_stays_mapped_after_a_forced_delete),
      ONCE_ANYWHERE(a_daemon_may_close_every_descriptor))
