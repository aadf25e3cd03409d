// SPDX-License-Identifier: GPL-2.0
/* A wait meets stops, debuggers, handlers and cancellation as sem_timedwait() does. */
#include "harness.h"

#include <setjmp.h>
#include <sys/ptrace.h>
#include <time.h>

#define SECOND		1000000000LL
#define FOR_EVER	-1

static part_id pool;
static void *held;
static int64_t timeout_ns;

static void exhaust_a_pool(void)
{
	pool = create_pool(1, 0);
	held = take(pool);
}

static int64_t now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * SECOND + time.tv_nsec;
}

/* These two tell whether the child was still there. */
static bool stop_and_continue(pid_t child)
{
	siginfo_t event;

	kill(child, SIGSTOP);
	REQUIRE(!waitid(P_PID, child, &event, WSTOPPED | WEXITED | WNOWAIT));
	kill(child, SIGCONT);
	return event.si_code == CLD_STOPPED;
}

static bool attach_and_detach(pid_t child)
{
	siginfo_t event;

	if (ptrace(PTRACE_SEIZE, child, 0, 0) || ptrace(PTRACE_INTERRUPT, child, 0, 0))
		return false;
	REQUIRE(!waitid(P_PID, child, &event, WSTOPPED | WEXITED | WNOWAIT));
	return !ptrace(PTRACE_DETACH, child, 0, 0);
}

static bool (*const disturbances[])(pid_t) = { stop_and_continue, attach_and_detach };

static void be_served(void)
{
	void *block;

	WORKS(rtpart_get_wait(pool, timeout_ns, &block));
	WORKS(partition_ret_blk(pool, block));
}

static void a_stop_or_a_debugger_ends_no_wait(void)
{
	exhaust_a_pool();
	for (int is_limited = 0; is_limited < 2; is_limited++) {
		pid_t child;

		timeout_ns = is_limited ? HUNG_AFTER_S * SECOND : FOR_EVER;
		child = spawn(be_served);
		for (size_t i = 0; i < COUNT(disturbances); i++) {
			await_waiter(pool);
			REQUIRE(disturbances[i](child));
		}
		WORKS(partition_ret_blk(pool, held));
		REQUIRE(succeeds(child));
		held = take(pool);
	}
}

static void time_out(void)
{
	int64_t start = now();
	void *block;

	GIVES(TIMEOUT, rtpart_get_wait(pool, SECOND / 2, &block));
	REQUIRE(now() - start >= SECOND / 2);
}

/* If each disturbance began the time-out anew, it would never end. */
static void nor_do_they_move_its_deadline(void)
{
	exhaust_a_pool();
	for (size_t i = 0; i < COUNT(disturbances); i++) {
		pid_t child = spawn(time_out);

		for (int round = 0; disturbances[i](child); round++) {
			REQUIRE(round < 1000);
			usleep(20000);
		}
		REQUIRE(succeeds(child));
	}
}

static void do_nothing(int signo)
{
	(void)signo;
}

static void *be_interrupted(void *unused)
{
	void *block;

	GIVES(INTERRUPTED, rtpart_get_wait(pool, FOR_EVER, &block));
	return unused;
}

static void a_handler_ends_a_wait_even_with_sa_restart(void)
{
	struct sigaction action = { .sa_handler = do_nothing, .sa_flags = SA_RESTART };
	pthread_t waiter;

	exhaust_a_pool();
	REQUIRE(!sigaction(SIGUSR1, &action, NULL));
	REQUIRE(!pthread_create(&waiter, NULL, be_interrupted, NULL));
	await_waiter(pool);
	pthread_kill(waiter, SIGUSR1);
	pthread_join(waiter, NULL);
}

static void count(void *counter)
{
	++*(int *)counter;
}

static void *wait_with_clean_up(void *counter)
{
	void *block;

	pthread_cleanup_push(count, counter);
	WORKS(rtpart_get_wait(pool, FOR_EVER, &block));
	pthread_cleanup_pop(0);
	return block;
}

static void cancelling_ends_a_wait(void)
{
	pthread_t waiter;
	int clean_ups = 0;
	void *result;

	exhaust_a_pool();
	REQUIRE(!pthread_create(&waiter, NULL, wait_with_clean_up, &clean_ups));
	await_waiter(pool);
	REQUIRE(!pthread_cancel(waiter) && !pthread_join(waiter, &result));
	REQUIRE(result == PTHREAD_CANCELED && clean_ups == 1 && !info_of(pool).waiters);
	WORKS(partition_ret_blk(pool, held));
	require_free(pool, 1);
}

/* The waiter cannot run between the return and the cancellation, so it is cancelled with a block. */
static void a_block_that_comes_too_late_goes_back(void)
{
	struct sched_param above_the_waiter = { .sched_priority = 1 };
	pthread_t waiter;
	int clean_ups = 0;
	cpu_set_t one;
	void *result;

	CPU_ZERO(&one);
	CPU_SET(0, &one);
	REQUIRE(!sched_setaffinity(0, sizeof(one), &one));
	exhaust_a_pool();
	REQUIRE(!pthread_create(&waiter, NULL, wait_with_clean_up, &clean_ups));
	await_waiter(pool);
	REQUIRE(!sched_setscheduler(0, SCHED_FIFO, &above_the_waiter));
	WORKS(partition_ret_blk(pool, held));
	REQUIRE(!pthread_cancel(waiter) && !pthread_join(waiter, &result));
	if (result != PTHREAD_CANCELED)
		WORKS(partition_ret_blk(pool, result));
	require_free(pool, 1);
}

static void so_it_does_on_the_process_backend(void)
{
	WORKS(rtpart_set_backend(RTPART_BACKEND_PROCESS));
	a_block_that_comes_too_late_goes_back();
}

static sigjmp_buf way_out;

static void jump_out(int signo)
{
	siglongjmp(way_out, signo);
}

static void *wait_until_jumping_out(void *block)
{
	if (!sigsetjmp(way_out, 1))
		FAIL("the wait gave %u", rtpart_get_wait(pool, FOR_EVER, &block));
	return NULL;
}

static void a_handler_may_jump_out_of_a_wait(void)
{
	pthread_t waiter;

	exhaust_a_pool();
	signal(SIGUSR1, jump_out);
	REQUIRE(!pthread_create(&waiter, NULL, wait_until_jumping_out, NULL));
	await_waiter(pool);
	REQUIRE(!pthread_kill(waiter, SIGUSR1) && !pthread_join(waiter, NULL));
	EQUAL(info_of(pool).waiters, 0);
	WORKS(partition_ret_blk(pool, held));
	require_free(pool, 1);
}

/* The waiter cannot run between the return and the signal, so it jumps away from its block. */
static void jumps_at_the_worst_moment_stop_no_later_waiter(void)
{
	struct sched_param above_the_waiter = { .sched_priority = 1 };
	void *blocks[41], *result;
	pthread_t waiter;
	int clean_ups;
	cpu_set_t one;

	WORKS(rtpart_set_backend(RTPART_BACKEND_PROCESS));
	CPU_ZERO(&one);
	CPU_SET(0, &one);
	REQUIRE(!sched_setaffinity(0, sizeof(one), &one));
	REQUIRE(!sched_setscheduler(0, SCHED_FIFO | SCHED_RESET_ON_FORK, &above_the_waiter));
	signal(SIGUSR1, jump_out);
	pool = create_pool(COUNT(blocks), 0);
	for (size_t i = 0; i < COUNT(blocks); i++)
		blocks[i] = take(pool);
	for (size_t i = 1; i < COUNT(blocks); i++) {
		REQUIRE(!pthread_create(&waiter, NULL, wait_until_jumping_out, NULL));
		await_waiter(pool);
		WORKS(partition_ret_blk(pool, blocks[i]));
		REQUIRE(!pthread_kill(waiter, SIGUSR1) && !pthread_join(waiter, NULL));
		while (!partition_get_blk(pool, &result))
			;
	}
	REQUIRE(!pthread_create(&waiter, NULL, wait_with_clean_up, &clean_ups));
	await_waiter(pool);
	WORKS(partition_ret_blk(pool, blocks[0]));
	REQUIRE(!pthread_join(waiter, &result) && result);
}

static void *make_every_call_while_cancelled(void *has_come_through)
{
	struct rtpart_holder holder = { .size = sizeof(holder) };
	rtpart_handle handle;
	rtpart_view *view;
	size_t count;
	void *block;

	pthread_cancel(pthread_self());
	pool = create_pool(1, 0);
	WORKS(partition_ident(NAME, RTPART_LOCAL_NODE, &pool, &count));
	WORKS(rtpart_handle_of(pool, take(pool), &handle));
	GIVES(TIMEOUT, rtpart_get_wait(pool, 0, &block));
	WORKS(rtpart_adopt(&handle, &block));
	WORKS(rtpart_holders(pool, &holder, 1, &count));
	WORKS(rtpart_ret_many(pool, &block, 1, NULL));
	WORKS(rtpart_view_open(pool, &view));
	rtpart_view_close(view);
	EQUAL(info_of(pool).free, 1);
	WORKS(partition_delete(pool, 0));
	GIVES(OBJECT_DELETED, partition_get_blk(pool, &block));
	pool = create_pool(1, 0);
	*(bool *)has_come_through = true;
	return (void *)(uintptr_t)rtpart_get_wait(pool, FOR_EVER, &block);
}

static void only_a_wait_is_a_cancellation_point(void)
{
	bool has_come_through = false;
	pthread_t thread;
	void *result;

	REQUIRE(!pthread_create(&thread, NULL, make_every_call_while_cancelled, &has_come_through));
	pthread_join(thread, &result);
	REQUIRE(has_come_through && result == PTHREAD_CANCELED);
	require_free(pool, 1);
}

TESTS(BOTH_PATHS(a_stop_or_a_debugger_ends_no_wait),
      BOTH_PATHS(nor_do_they_move_its_deadline),
      BOTH_ANYWHERE(a_handler_ends_a_wait_even_with_sa_restart),
      BOTH_ANYWHERE(cancelling_ends_a_wait),
      BOTH_PATHS(a_block_that_comes_too_late_goes_back),
      ONCE(jumps_at_the_worst_moment_stop_no_later_waiter),
      ONCE(so_it_does_on_the_process_backend),
      BOTH_ANYWHERE(a_handler_may_jump_out_of_a_wait),
      BOTH_ANYWHERE(only_a_wait_is_a_cancellation_point))
