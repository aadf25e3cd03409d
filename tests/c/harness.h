/* SPDX-License-Identifier: GPL-2.0 */
/*
 * TAP for the C tests. Each case runs in a process of its own, which has not
 * used the library before, and calls its partitions NAME. With
 * RTPART_BACKEND=process only those run that are marked ANYWHERE.
 */
#ifndef HARNESS_H
#define HARNESS_H

#define _GNU_SOURCE
#include <errno.h>
#include <pthread.h>
#include <rtpart.h>
#include <sched.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define NAME		"c-test"
#define BLOCK_SIZE	64
#define HUNG_AFTER_S	240
#define NOBODY		65534
/* An id that fits the table, and that no boot lives long enough to issue. */
#define NEVER_ISSUED	0xfffffff0001ULL
/* What an output holds before a call that must leave it alone. */
#define UNTOUCHED	0x5a5a5a5a
#define COUNT(array)	(sizeof(array) / sizeof((array)[0]))

#define FAIL(format, ...) do {							\
	dprintf(1, "# %s:%d: " format "\n", __FILE__, __LINE__, __VA_ARGS__);	\
	_exit(1);								\
} while (0)

#define REQUIRE(condition) do {						\
	if (!(condition))						\
		FAIL("not %s (errno %d)", #condition, errno);		\
} while (0)

#define EQUAL(value, wanted) do {					\
	unsigned long long got_ = (value), wanted_ = (wanted);		\
	if (got_ != wanted_)						\
		FAIL("%s is %llu, not %llu", #value, got_, wanted_);	\
} while (0)

/* Every call made through this also shows that it leaves errno alone. */
#define GIVES(wanted, call) do {						\
	int saved_ = errno;							\
	errno = EXDEV;								\
	rtpart_status status_ = (call);						\
	if (errno != EXDEV)							\
		FAIL("%s set errno to %d", #call, errno);			\
	if (status_ != RTPART_##wanted)						\
		FAIL("%s gave %s (%s), not %s", #call, rtpart_strstatus(status_), \
		     rtpart_explain(status_), #wanted);				\
	errno = saved_;								\
} while (0)

#define WORKS(call) GIVES(OK, call)

struct test {
	const char *name;
	void (*run)(void);
	uint32_t path;
	bool needs_module;
};

#define ONCE(run)		{ #run, run, 0, true }
#define BOTH_PATHS(run)		ONCE(run), { #run " (DIRECT)", run, RTPART_DIRECT, true }
#define ONCE_ANYWHERE(run)	{ #run, run, 0, false }
#define BOTH_ANYWHERE(run)	ONCE_ANYWHERE(run), { #run " (DIRECT)", run, RTPART_DIRECT, false }

/* RTPART_DIRECT or 0, for the case that is running. */
static uint32_t path;

static inline pid_t spawn(void (*run)(void))
{
	pid_t child = fork();

	REQUIRE(child >= 0);
	if (!child) {
		alarm(HUNG_AFTER_S);
		run();
		_exit(0);
	}
	return child;
}

static inline bool succeeds(pid_t child)
{
	int status;

	REQUIRE(waitpid(child, &status, 0) == child);
	if (WIFSIGNALED(status))
		dprintf(1, "# died of signal %d\n", WTERMSIG(status));
	return status == 0;
}

static inline void delete_leftovers(void)
{
	size_t size;
	part_id id;

	while (!partition_ident(NAME, RTPART_LOCAL_NODE, &id, &size))
		WORKS(partition_delete(id, RTPART_FORCED_DELETE));
}

static inline bool has_module(void)
{
	return strcmp(getenv("RTPART_BACKEND") ?: "", "process");
}

static inline int run_tests(const struct test *tests, size_t count)
{
	bool all_passed = true;
	size_t done = 0;

	dprintf(1, "TAP version 13\n");
	for (size_t i = 0; i < count; i++) {
		bool passed;

		if (tests[i].needs_module && !has_module())
			continue;
		path = tests[i].path;
		passed = succeeds(spawn(tests[i].run));
		passed &= succeeds(spawn(delete_leftovers));
		dprintf(1, "%s %zu %s\n", passed ? "ok" : "not ok", ++done, tests[i].name);
		all_passed &= passed;
	}
	dprintf(1, "1..%zu\n", done);
	return !all_passed;
}

#define TESTS(...)						\
int main(void)							\
{								\
	static const struct test tests[] = { __VA_ARGS__ };	\
								\
	return run_tests(tests, COUNT(tests));			\
}

static inline part_id create_pool(size_t blocks, uint32_t options)
{
	part_id id;

	WORKS(partition_create(NAME, NULL, blocks * BLOCK_SIZE, BLOCK_SIZE,
			       RTPART_CONTIGUOUS | path | options, &id));
	return id;
}

/* Inlined, its result looks like a dangling pointer to GCC 12. */
static __attribute__((noinline, unused)) void *take(part_id id)
{
	void *block;

	WORKS(partition_get_blk(id, &block));
	return block;
}

/* Exactly that many different blocks can be had. */
static inline void require_free(part_id id, size_t blocks)
{
	void *taken[blocks + 1];

	for (size_t i = 0; i < blocks; i++) {
		taken[i] = take(id);
		for (size_t earlier = 0; earlier < i; earlier++)
			REQUIRE(taken[earlier] != taken[i]);
	}
	GIVES(NO_MORE_MEMORY, partition_get_blk(id, &taken[blocks]));
	for (size_t i = 0; i < blocks; i++)
		WORKS(partition_ret_blk(id, taken[i]));
}

static inline struct rtpart_partition_info info_of(part_id id)
{
	struct rtpart_partition_info info = { .size = sizeof(info) };

	WORKS(rtpart_info(id, &info));
	return info;
}

static inline void await_waiter(part_id id)
{
	while (!info_of(id).waiters)
		usleep(1000);
}

static inline int count_mappings(void)
{
	FILE *maps = fopen("/proc/self/maps", "r");
	int count = 0;

	for (int byte; (byte = getc(maps)) != EOF;)
		count += byte == '\n';
	fclose(maps);
	return count;
}

static inline long mapped_pages(void)
{
	FILE *file = fopen("/proc/self/statm", "r");
	long pages;

	REQUIRE(fscanf(file, "%ld", &pages) == 1 && !fclose(file));
	return pages;
}

static inline void become_nobody(void)
{
	REQUIRE(!setgid(NOBODY) && !setuid(NOBODY));
}

/* The start of a page with that protection, which follows a writable one. */
static inline char *page_after_writable(int protection)
{
	size_t page = getpagesize();
	char *start = mmap(NULL, 3 * page, PROT_READ | PROT_WRITE,
			   MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	REQUIRE(start != MAP_FAILED && !mprotect(start + page, page, protection));
	return start + page;
}

/* Below mmap_min_addr, so that no later mapping lands there. */
#define UNMAPPED ((void *)256)

/* Runs the statement that follows for each kind of pointer that cannot be written through. */
#define FOR_UNWRITABLE(bad)							\
	for (void *all_[] = { NULL, UNMAPPED, (void *)-16, page_after_writable(PROT_NONE), \
			      page_after_writable(PROT_READ),			\
			      page_after_writable(PROT_READ) - 2 },		\
	     **at_ = all_, *bad; at_ < all_ + COUNT(all_) && (bad = *at_, true); at_++)

#endif /* HARNESS_H */
