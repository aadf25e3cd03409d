/* SPDX-License-Identifier: GPL-2.0 */
/*
 * TAP for the C and C++ tests. Each case runs in a process of its own, which has not
 * used the library before, and calls its partitions NAME. With
 * RTPART_BACKEND=process only those run that are marked ANYWHERE.
 */
#ifndef CASES_H
#define CASES_H

#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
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

static inline void become_nobody(void)
{
	REQUIRE(!setgid(NOBODY) && !setuid(NOBODY));
}

#endif /* CASES_H */
