// SPDX-License-Identifier: GPL-2.0
/* What works, and what is ILLEGAL_USE, in an exception routine. */
#include "harness.h"

#include <semaphore.h>

static volatile sig_atomic_t handled;
static volatile part_id pool;
static sem_t inside, may_leave;

static void run_as_xsr(int signo, void (*handler)(int))
{
	int before = handled;

	WORKS(rtpart_xsr_catch(signo, handler));
	raise(signo);
	REQUIRE(handled > before);
}

static void require_task_context(void)
{
	part_id id = create_pool(1, 0), found;
	size_t size;

	WORKS(partition_ident(NAME, RTPART_LOCAL_NODE, &found, &size));
	WORKS(partition_delete(id, 0));
}

static void require_xsr_context(int signo)
{
	struct rtpart_attr attr = RTPART_ATTR_INIT;
	size_t size = UNTOUCHED;
	part_id id = UNTOUCHED;

	GIVES(ILLEGAL_USE, partition_create(NAME, NULL, 64, 8, RTPART_CONTIGUOUS, &id));
	GIVES(ILLEGAL_USE, partition_ident(NAME, RTPART_LOCAL_NODE, &id, &size));
	GIVES(ILLEGAL_USE, rtpart_create_attr(NAME, &attr, &id));
	GIVES(ILLEGAL_USE, rtpart_open_or_create(NAME, &attr, &id));
	REQUIRE(id == UNTOUCHED && size == UNTOUCHED);
	/* The context is checked before the pointers. */
	GIVES(ILLEGAL_USE, partition_create(NULL, NULL, 0, 0, 0, NULL));
	GIVES(ILLEGAL_USE, partition_ident(NULL, RTPART_LOCAL_NODE, NULL, NULL));
	GIVES(ILLEGAL_USE, rtpart_create_attr(NULL, NULL, NULL));
	handled += signo;
}

static void create_and_ident_are_illegal_inside_and_legal_after(void)
{
	run_as_xsr(SIGUSR1, require_xsr_context);
	run_as_xsr(SIGRTMAX, require_xsr_context);
	EQUAL(handled, SIGUSR1 + SIGRTMAX);
	require_task_context();
}

static void nest(int signo)
{
	sigset_t none;

	/* ThreadSanitizer runs a handler with every signal blocked. */
	sigemptyset(&none);
	pthread_sigmask(SIG_SETMASK, &none, NULL);
	run_as_xsr(SIGUSR2, require_xsr_context);
	require_xsr_context(signo);
}

static void the_end_of_a_nested_xsr_is_not_the_end_of_the_outer(void)
{
	run_as_xsr(SIGUSR1, nest);
	EQUAL(handled, SIGUSR1 + SIGUSR2);
	require_task_context();
}

static void linger(int signo)
{
	sem_post(&inside);
	REQUIRE(!sem_wait(&may_leave));
	require_xsr_context(signo);
}

static void *enter_and_linger(void *unused)
{
	run_as_xsr(SIGUSR1, linger);
	return unused;
}

static void other_threads_are_not_in_the_xsr(void)
{
	pthread_t thread;

	REQUIRE(!sem_init(&inside, 0, 0) && !sem_init(&may_leave, 0, 0));
	REQUIRE(!pthread_create(&thread, NULL, enter_and_linger, NULL));
	REQUIRE(!sem_wait(&inside));
	require_task_context();
	sem_post(&may_leave);
	REQUIRE(!pthread_join(thread, NULL));
}

static void act_as_task(int signo)
{
	require_task_context();
	handled += signo;
}

static void a_plain_signal_handler_is_no_xsr(void)
{
	WORKS(rtpart_xsr_catch(SIGUSR1, require_xsr_context));
	signal(SIGUSR1, act_as_task);
	raise(SIGUSR1);
	EQUAL(handled, SIGUSR1);
}

static void get_return_and_delete(int signo)
{
	void *block;

	GIVES(INVALID_ID, partition_get_blk(NEVER_ISSUED, &block));
	WORKS(partition_get_blk(pool, &block));
	memset(block, 1, BLOCK_SIZE);
	GIVES(PARTITION_IN_USE, partition_delete(pool, 0));
	WORKS(partition_ret_blk(pool, block));
	GIVES(INVALID_BLOCK, partition_ret_blk(pool, block));
	require_free(pool, 2);
	WORKS(partition_delete(pool, 0));
	GIVES(OBJECT_DELETED, partition_get_blk(pool, &block));
	handled += signo;
}

static void get_return_and_delete_work_inside(void)
{
	pool = create_pool(2, 0);
	require_free(pool, 2);
	run_as_xsr(SIGUSR1, get_return_and_delete);
}

static part_id *made_elsewhere;

static void create_elsewhere(void)
{
	*made_elsewhere = create_pool(2, 0);
}

static void interrupt_the_heap(int signo)
{
	get_return_and_delete(signo);
	_exit(0);
}

/* A new thread's heap starts on one page. Without that page, any use of it faults. */
static void *allocate_from_a_broken_heap(void *unused)
{
	uintptr_t page = getpagesize();
	char *volatile chunk = malloc(64);

	REQUIRE(!mprotect((void *)((uintptr_t)chunk & -page), page, PROT_NONE));
	chunk = malloc(64);
	FAIL("malloc returned %p", chunk);
	return unused;
}

/* The handler opens the device and maps the partition, on a new thread, from inside malloc. */
static void so_they_do_as_the_first_use_of_the_library(void)
{
	pthread_t thread;

	made_elsewhere = mmap(NULL, sizeof(part_id), PROT_READ | PROT_WRITE,
			      MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	REQUIRE(made_elsewhere != MAP_FAILED && succeeds(spawn(create_elsewhere)));
	pool = *made_elsewhere;
	REQUIRE(signal(SIGSEGV, interrupt_the_heap) != SIG_ERR);
	REQUIRE(!pthread_create(&thread, NULL, allocate_from_a_broken_heap, NULL));
	pthread_join(thread, NULL);
	FAIL("%s", "the handler did not run");
}

static void a_first_use_works_inside(void)
{
	pool = create_pool(2, 0);
	run_as_xsr(SIGUSR1, get_return_and_delete);
}

static void bad_signals_are_refused_and_null_restores_the_default(void)
{
	static const int bad[] = { 0, -1, SIGKILL, SIGSTOP, 100, 1000 };
	struct sigaction action;

	for (size_t i = 0; i < COUNT(bad); i++)
		GIVES(INVALID_PARAMETER, rtpart_xsr_catch(bad[i], nest));
	WORKS(rtpart_xsr_catch(SIGUSR1, nest));
	WORKS(rtpart_xsr_catch(SIGUSR1, NULL));
	REQUIRE(!sigaction(SIGUSR1, NULL, &action) && action.sa_handler == SIG_DFL);
}

TESTS(ONCE_ANYWHERE(create_and_ident_are_illegal_inside_and_legal_after),
      ONCE_ANYWHERE(the_end_of_a_nested_xsr_is_not_the_end_of_the_outer),
      ONCE_ANYWHERE(other_threads_are_not_in_the_xsr),
      ONCE_ANYWHERE(a_plain_signal_handler_is_no_xsr),
      BOTH_ANYWHERE(get_return_and_delete_work_inside),
      BOTH_ANYWHERE(a_first_use_works_inside),
      BOTH_PATHS(so_they_do_as_the_first_use_of_the_library),
      ONCE_ANYWHERE(bad_signals_are_refused_and_null_restores_the_default))
