// SPDX-License-Identifier: GPL-2.0
/* Publishers and readers, as far as C adds anything to what the Rust tests show. */
#include "harness.h"

#include <poll.h>

#define BLOCKS		4
#define FOR_EVER	-1
#define LARGE_TAG	0x123456789abcdef0ULL

static part_id pool;
static rtpart_reader *reader;

static void open_pool_and_reader(uint32_t depth)
{
	struct rtpart_attr attr = RTPART_ATTR_INIT;

	attr.length = BLOCKS * BLOCK_SIZE;
	attr.block_size = BLOCK_SIZE;
	attr.options = RTPART_CONTIGUOUS | path;
	attr.readers = 2;
	WORKS(rtpart_create_attr(NAME, &attr, &pool));
	WORKS(rtpart_reader_open(pool, depth, &reader));
}

static void a_block_goes_round(void)
{
	const void *got = NULL;
	uint32_t readers;
	uint64_t tag;
	char *block;

	open_pool_and_reader(0);
	GIVES(TIMEOUT, rtpart_reader_get(reader, 0, &got, &tag));
	GIVES(TIMEOUT, rtpart_reader_get(reader, 1000000, &got, &tag));
	REQUIRE(!got);
	block = strcpy(take(pool), "frame");
	WORKS(rtpart_publish(pool, block, LARGE_TAG, &readers));
	EQUAL(readers, 1);
	GIVES(INVALID_BLOCK, partition_ret_blk(pool, block));
	GIVES(INVALID_BLOCK, rtpart_reader_ret(reader, block));
	WORKS(rtpart_reader_get(reader, FOR_EVER, &got, &tag));
	REQUIRE(got == block && !strcmp(got, "frame") && tag == LARGE_TAG);
	WORKS(rtpart_reader_ret(reader, got));
	GIVES(INVALID_BLOCK, rtpart_reader_ret(reader, got));
	require_free(pool, BLOCKS);
	rtpart_reader_close(reader);
}

static void a_reader_is_counted_polled_and_closed(void)
{
	struct rtpart_reader_info info = { .size = sizeof(info) };
	struct pollfd source = { .events = POLLIN };
	const void *got;
	size_t count;

	open_pool_and_reader(1);
	WORKS(rtpart_reader_poll_fd(reader, &source.fd));
	EQUAL(poll(&source, 1, 0), 0);
	for (int i = 0; i < 4; i++) {
		WORKS(rtpart_publish(pool, take(pool), i, NULL));
		if (i == 0)
			WORKS(rtpart_reader_get(reader, 0, &got, NULL));
	}
	REQUIRE(poll(&source, 1, FOR_EVER) == 1 && source.revents == POLLIN);
	GIVES(NO_MORE_MEMORY, rtpart_reader_get(reader, 0, &got, NULL));
	EQUAL(rtpart_reader_missed(reader), 2);
	WORKS(rtpart_readers(pool, &info, 1, &count));
	REQUIRE(count == 1 && info.pid == (uint32_t)getpid() && info.depth == 1);
	REQUIRE(info.waiting == 1 && info.in_hand == 1 && info.missed == 2);
	EQUAL(info_of(pool).readers, 2);
	rtpart_reader_close(reader);
	require_free(pool, BLOCKS);
}

static void bad_pointers_change_nothing(void)
{
	const void *got;
	int descriptor;

	open_pool_and_reader(0);
	WORKS(rtpart_publish(pool, take(pool), 0, NULL));
	FOR_UNWRITABLE(bad) {
		GIVES(INVALID_PARAMETER, rtpart_reader_open(pool, 1, bad));
		GIVES(INVALID_PARAMETER, rtpart_reader_poll_fd(reader, bad));
	}
	GIVES(INVALID_PARAMETER, rtpart_publish(pool, NULL, 0, NULL));
	GIVES(INVALID_PARAMETER, rtpart_reader_get(NULL, 0, &got, NULL));
	GIVES(INVALID_PARAMETER, rtpart_reader_get(reader, 0, NULL, NULL));
	GIVES(INVALID_PARAMETER, rtpart_reader_ret(NULL, &got));
	GIVES(INVALID_PARAMETER, rtpart_reader_ret(reader, NULL));
	GIVES(INVALID_PARAMETER, rtpart_reader_poll_fd(NULL, &descriptor));
	GIVES(INVALID_ID, rtpart_publish(NEVER_ISSUED, &got, 0, NULL));
	EQUAL(rtpart_reader_missed(NULL), 0);
	rtpart_reader_close(NULL);
	WORKS(rtpart_reader_get(reader, 0, &got, NULL));
	rtpart_reader_close(reader);
	WORKS(rtpart_publish(pool, take(pool), 0, NULL));
	require_free(pool, BLOCKS);
}

static void *read_for_ever(void *unused)
{
	const void *got;

	WORKS(rtpart_reader_get(reader, FOR_EVER, &got, NULL));
	return unused;
}

static void a_cancelled_get_takes_nothing(void)
{
	pthread_t thread;
	const void *got;
	void *result;

	open_pool_and_reader(1);
	REQUIRE(!pthread_create(&thread, NULL, read_for_ever, NULL));
	usleep(100000);
	REQUIRE(!pthread_cancel(thread) && !pthread_join(thread, &result));
	REQUIRE(result == PTHREAD_CANCELED);
	WORKS(rtpart_publish(pool, take(pool), 0, NULL));
	WORKS(rtpart_reader_get(reader, 0, &got, NULL));
	rtpart_reader_close(reader);
}

static void publish_in_handler(int signal)
{
	WORKS(rtpart_publish(pool, take(pool), signal, NULL));
}

static void a_handler_publishes_to_the_get_that_it_interrupts(void)
{
	struct sigaction action = { .sa_handler = publish_in_handler, .sa_flags = SA_RESTART };
	rtpart_status status;
	const void *got;
	uint64_t tag;

	open_pool_and_reader(1);
	REQUIRE(!sigaction(SIGALRM, &action, NULL));
	ualarm(100000, 0);
	/* It is not interrupted if the signal comes before its sleep. */
	status = rtpart_reader_get(reader, FOR_EVER, &got, &tag);
	if (status == RTPART_INTERRUPTED)
		status = rtpart_reader_get(reader, 0, &got, &tag);
	REQUIRE(status == RTPART_OK && tag == SIGALRM);
	rtpart_reader_close(reader);
}

TESTS(BOTH_ANYWHERE(a_block_goes_round),
      BOTH_ANYWHERE(a_reader_is_counted_polled_and_closed),
      BOTH_ANYWHERE(bad_pointers_change_nothing),
      BOTH_ANYWHERE(a_cancelled_get_takes_nothing),
      BOTH_ANYWHERE(a_handler_publishes_to_the_get_that_it_interrupts))
