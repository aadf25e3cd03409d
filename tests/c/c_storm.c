// SPDX-License-Identifier: GPL-2.0
/* Signal handlers that get and return on the partition that their thread is using. */
#include "harness.h"

#include <stdatomic.h>
#include <time.h>

#define THREADS		2
/* A thread holds one block, its handler keeps one, and takes the next before returning that. */
#define BLOCKS		(THREADS * 3)
#define INTERRUPTIONS	1500

static part_id pool;
static char *first_block;
static atomic_bool is_held[BLOCKS];

static __thread void *kept_by_handler;
static __thread volatile sig_atomic_t in_call, has_fired, interruptions;

static void *hold(void)
{
	char *block = take(pool);

	REQUIRE(!atomic_exchange(&is_held[(block - first_block) / BLOCK_SIZE], true));
	return block;
}

static void release(char *block)
{
	REQUIRE(atomic_exchange(&is_held[(block - first_block) / BLOCK_SIZE], false));
	WORKS(partition_ret_blk(pool, block));
}

/* Keeps a block every other time, so that the interrupted call finds the ledger changed. */
static void swap_blocks(int signo)
{
	void *block = hold();

	if (kept_by_handler) {
		release(kept_by_handler);
		release(block);
		block = NULL;
	}
	kept_by_handler = block;
	interruptions += in_call;
	has_fired = signo;
}

static void cycle(void)
{
	in_call = true;
	release(hold());
	in_call = false;
}

static void set_up(void)
{
	pool = create_pool(BLOCKS, 0);
	first_block = take(pool);
	WORKS(partition_ret_blk(pool, first_block));
}

/* The thread sets the timer anew after each signal, so that a slow machine still gets on. */
static void *weather_the_storm(void *unused)
{
	struct sigevent event = { .sigev_notify = SIGEV_THREAD_ID, .sigev_signo = SIGUSR1 };
	timer_t timer;

	event._sigev_un._tid = gettid();
	REQUIRE(!timer_create(CLOCK_MONOTONIC, &event, &timer));
	for (long delay_ns = 20000; interruptions < INTERRUPTIONS;) {
		struct itimerspec once = { .it_value.tv_nsec = delay_ns };
		int before = interruptions;

		has_fired = false;
		REQUIRE(!timer_settime(timer, 0, &once, NULL));
		while (!has_fired)
			cycle();
		/* Aim for just after the system call has returned, however long that takes. */
		delay_ns += interruptions > before ? -delay_ns / 16 : delay_ns / 8 + 1000;
		delay_ns %= 100000000;
		delay_ns |= 1;
	}
	if (kept_by_handler)
		release(kept_by_handler);
	return unused;
}

static void timer_signals_lose_and_duplicate_no_block(void)
{
	pthread_t threads[THREADS];

	set_up();
	WORKS(rtpart_xsr_catch(SIGUSR1, swap_blocks));
	for (int i = 0; i < THREADS; i++)
		REQUIRE(!pthread_create(&threads[i], NULL, weather_the_storm, NULL));
	for (int i = 0; i < THREADS; i++)
		REQUIRE(!pthread_join(threads[i], NULL));
	require_free(pool, BLOCKS);
	WORKS(partition_delete(pool, 0));
}

/* ThreadSanitizer has nothing to find in one thread, and stepping through its own code takes minutes. */
#if defined(__x86_64__) && !defined(__SANITIZE_THREAD__)
#include <x86intrin.h>

#define TRAP_FLAG 0x100

static volatile int steps_left;

static void count_step(int signo, siginfo_t *info, void *context)
{
	(void)info;
	if (--steps_left)
		return;
	((ucontext_t *)context)->uc_mcontext.gregs[REG_EFL] &= ~TRAP_FLAG;
	swap_blocks(signo);
}

/* Not a leaf, which may keep data where the flags are pushed. */
static __attribute__((noinline)) void step_through_a_cycle(void)
{
	__writeeflags(__readeflags() | TRAP_FLAG);
	cycle();
	__writeeflags(__readeflags() & ~TRAP_FLAG);
}

static void nor_does_a_signal_at_any_one_instruction(void)
{
	struct sigaction action = { .sa_sigaction = count_step, .sa_flags = SA_SIGINFO };

	set_up();
	REQUIRE(!sigaction(SIGTRAP, &action, NULL));
	for (int step = 1; !steps_left; step++) {
		steps_left = step;
		step_through_a_cycle();
		if (kept_by_handler)
			release(kept_by_handler);
		kept_by_handler = NULL;
		require_free(pool, BLOCKS);
	}
	REQUIRE(interruptions > 50);
}

#define STEPPED { "nor_does_a_signal_at_any_one_instruction (DIRECT)", \
		  nor_does_a_signal_at_any_one_instruction, RTPART_DIRECT, false }
#else
#define STEPPED
#endif

TESTS(BOTH_ANYWHERE(timer_signals_lose_and_duplicate_no_block), STEPPED)
