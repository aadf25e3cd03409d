// SPDX-License-Identifier: GPL-2.0
/* Whatever a program does to its descriptors, it keeps its blocks, and the library keeps off its files. */
#include "harness.h"

#include <fcntl.h>
#include <linux/filter.h>
#include <linux/rtpart.h>
#include <linux/seccomp.h>
#include <poll.h>
#include <semaphore.h>
#include <stddef.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>

/* The library's descriptor is among those below. */
#define LOW_DESCRIPTORS 16

static part_id pool;

static void one_is_free(void)
{
	require_free(pool, 1);
}

static void *hold_one_of_two(void)
{
	pool = create_pool(2, RTPART_RECLAIM);
	return take(pool);
}

static void require_still_held(void *block)
{
	REQUIRE(succeeds(spawn(one_is_free)));
	one_is_free();
	WORKS(partition_ret_blk(pool, block));
	require_free(pool, 2);
}

static void closing_every_descriptor_loses_no_block(void)
{
	void *block = hold_one_of_two();

	for (int round = 0; round < 3; round++) {
		closefrom(3);
		one_is_free();
		EQUAL(info_of(pool).out, 1);
	}
	closefrom(3);
	require_still_held(block);
}

static void the_standard_streams_stay_the_programs(void)
{
	int output = fcntl(1, F_DUPFD, 100), reopened[3];
	rtpart_status status;
	void *block;

	for (int stream = 0; stream < 3; stream++)
		close(stream);
	status = partition_create(NAME, NULL, 2 * BLOCK_SIZE, BLOCK_SIZE,
				  RTPART_CONTIGUOUS | RTPART_RECLAIM | path, &pool) ?:
		 partition_get_blk(pool, &block);
	for (int stream = 0; stream < 3; stream++)
		reopened[stream] = dup(output);
	dup2(output, 1);
	EQUAL(status, RTPART_OK);
	for (int stream = 0; stream < 3; stream++)
		EQUAL(reopened[stream], stream);
	require_still_held(block);
}

static void low_descriptors_are_empty_files(void)
{
	struct stat file;

	for (int number = 3; number < LOW_DESCRIPTORS; number++) {
		REQUIRE(!fstat(number, &file) && S_ISREG(file.st_mode) && !file.st_size);
		EQUAL(fcntl(number, F_GETFD), 0);
	}
}

static void a_file_that_gets_the_number_is_left_alone(void)
{
	void *block = hold_one_of_two();

	closefrom(3);
	for (int number = 3; number < LOW_DESCRIPTORS; number++)
		EQUAL(memfd_create("log", 0), number);
	REQUIRE(succeeds(spawn(low_descriptors_are_empty_files)));
	require_still_held(block);
	REQUIRE(succeeds(spawn(low_descriptors_are_empty_files)));
	low_descriptors_are_empty_files();
}

static void the_third_descriptor_is_open(void)
{
	REQUIRE(fcntl(3, F_GETFD) >= 0);
}

static void so_is_another_open_file_of_the_device(void)
{
	struct rtpart_ioc_attach other = { 0 };
	void *block;
	part_id id;

	closefrom(3);
	block = hold_one_of_two();
	other.id = id = create_pool(2, 0);
	closefrom(3);
	EQUAL(open("/dev/rtpart", O_RDWR), 3);
	REQUIRE(!ioctl(3, RTPART_IOC_ATTACH, &other));
	REQUIRE(succeeds(spawn(the_third_descriptor_is_open)));
	require_still_held(block);
	EQUAL(info_of(id).high_water, 0);
}

static void hold_and_exec(void)
{
	take(pool);
	closefrom(3);
	execlp("sh", "sh", "-c", "kill -STOP $$", NULL);
}

static void exec_ends_the_holder(void)
{
	pid_t child;
	int status;

	pool = create_pool(2, RTPART_RECLAIM);
	child = spawn(hold_and_exec);
	REQUIRE(waitpid(child, &status, WUNTRACED) == child && WIFSTOPPED(status));
	require_free(pool, 2);
	kill(child, SIGKILL);
}

static int keep_only_the_address_space(void *unused)
{
	(void)unused;
	closefrom(0);
	return kill(getpid(), SIGSTOP);
}

static pid_t *onlooker;
static int ends_by_exec;

static void hold_beside_an_onlooker(void)
{
	static char stack[1 << 16];
	int status;

	take(pool);
	*onlooker = clone(keep_only_the_address_space, stack + sizeof(stack), CLONE_VM | SIGCHLD, NULL);
	REQUIRE(waitpid(*onlooker, &status, WUNTRACED) == *onlooker);
	if (ends_by_exec)
		execlp("true", "true", NULL);
}

/* As ps does while it reads the process's command line. */
static void whoever_keeps_its_address_space_keeps_no_blocks(void)
{
	onlooker = mmap(NULL, sizeof(*onlooker), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	pool = create_pool(2, RTPART_RECLAIM);
	for (ends_by_exec = 0; ends_by_exec < 2; ends_by_exec++) {
		uint32_t out;

		REQUIRE(succeeds(spawn(hold_beside_an_onlooker)));
		out = info_of(pool).out;
		kill(*onlooker, SIGKILL);
		EQUAL(out, 0);
	}
}

static void hold_and_daemonise(void)
{
	void *block;

	take(pool);
	REQUIRE(!daemon(0, 1));
	closefrom(3);
	/* The block comes back with the parent's end. */
	WORKS(rtpart_get_wait(pool, -1, &block));
	closefrom(3);
	GIVES(OBJECT_DELETED, rtpart_get_wait(pool, -1, &block));
}

static void a_daemon_is_a_holder_of_its_own(void)
{
	struct rtpart_holder holder = { .size = sizeof(holder) };
	size_t count = 0;
	pid_t parent;

	pool = create_pool(1, RTPART_RECLAIM);
	REQUIRE(!prctl(PR_SET_CHILD_SUBREAPER, 1));
	parent = spawn(hold_and_daemonise);
	REQUIRE(succeeds(parent));
	await_waiter(pool);
	WORKS(rtpart_holders(pool, &holder, 1, &count));
	REQUIRE(count == 1 && holder.pid != (uint32_t)parent);
	WORKS(partition_delete(pool, RTPART_FORCED_DELETE));
	REQUIRE(succeeds(holder.pid));
}

static void *wait_for_a_block(void *unused)
{
	void *block;

	WORKS(rtpart_get_wait(pool, -1, &block));
	return unused;
}

static void a_waiter_is_still_woken(void)
{
	pthread_t waiter;
	void *block;

	pool = create_pool(1, 0);
	block = take(pool);
	REQUIRE(!pthread_create(&waiter, NULL, wait_for_a_block, NULL));
	await_waiter(pool);
	closefrom(3);
	WORKS(partition_ret_blk(pool, block));
	pthread_join(waiter, NULL);
}

/* A thread that returns a block, and stops before each of its ioctls until its listener lets it go on. */
struct racer {
	pthread_t thread;
	sem_t is_ready;
	int listener;
	void *block;
};

static void *return_in_steps(void *argument)
{
	struct racer *racer = argument;
	struct sock_filter code[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_ioctl, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_USER_NOTIF),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};
	int listener = syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_NEW_LISTENER,
			       &(struct sock_fprog){ COUNT(code), code });

	racer->listener = fcntl(listener, F_DUPFD, LOW_DESCRIPTORS);
	REQUIRE(racer->listener >= 0 && !close(listener) && !sem_post(&racer->is_ready));
	WORKS(partition_ret_blk(pool, racer->block));
	return NULL;
}

/* Lets it make that many ioctls, and tells whether it then stands before another. */
static bool advance(const struct racer *racer, unsigned int ioctls)
{
	struct pollfd next = { .fd = racer->listener, .events = POLLIN };

	while (poll(&next, 1, -1) == 1 && next.revents == POLLIN && ioctls--) {
		struct seccomp_notif_resp answer = { .flags = SECCOMP_USER_NOTIF_FLAG_CONTINUE };
		struct seccomp_notif call = { 0 };

		REQUIRE(!ioctl(next.fd, SECCOMP_IOCTL_NOTIF_RECV, &call));
		answer.id = call.id;
		REQUIRE(!ioctl(next.fd, SECCOMP_IOCTL_NOTIF_SEND, &answer));
	}
	return next.revents == POLLIN;
}

/* Tells which of the two had more to do after their first turns. */
static void race(const unsigned int first_turn[2], bool has_more[2])
{
	struct racer racers[2];

	/* This leaves the library the number that it will be given again. */
	closefrom(3);
	for (int i = 0; i < 2; i++) {
		racers[i].block = take(pool);
		REQUIRE(!sem_init(&racers[i].is_ready, 0, 0));
		REQUIRE(!pthread_create(&racers[i].thread, NULL, return_in_steps, &racers[i]));
		REQUIRE(!sem_wait(&racers[i].is_ready) && advance(&racers[i], 0));
	}
	REQUIRE(!close_range(3, LOW_DESCRIPTORS - 1, 0));
	for (int i = 0; i < 2; i++)
		has_more[i] = advance(&racers[i], first_turn[i]);
	for (int i = 0; i < 2; i++) {
		advance(&racers[i], -1);
		REQUIRE(!pthread_join(racers[i].thread, NULL) && !close(racers[i].listener));
	}
	EQUAL(info_of(pool).out, 0);
}

static void two_threads_may_find_it_closed_at_once(void)
{
	bool has_more[2] = { true, true };
	unsigned int turn[2];

	pool = create_pool(2, 0);
	for (turn[0] = 0; has_more[0]; turn[0]++) {
		has_more[1] = true;
		for (turn[1] = 0; has_more[1]; turn[1]++)
			race(turn, has_more);
	}
	REQUIRE(turn[0] > 3);
}

static void hold_in_a_jail(void)
{
	struct rtpart_partition_info info = { .size = sizeof(info) };

	take(pool);
	REQUIRE(!chroot("/proc/self/fd"));
	closefrom(3);
	GIVES(NO_DEVICE, rtpart_info(pool, &info));
	EQUAL(rtpart_cause(RTPART_NO_DEVICE), RTPART_CAUSE_DESCRIPTOR_LOST);
	raise(SIGSTOP);
}

static void without_the_device_calls_say_why_and_blocks_stay(void)
{
	pid_t child;
	int status;

	pool = create_pool(2, RTPART_RECLAIM);
	child = spawn(hold_in_a_jail);
	REQUIRE(waitpid(child, &status, WUNTRACED) == child && WIFSTOPPED(status));
	one_is_free();
	kill(child, SIGCONT);
	REQUIRE(succeeds(child));
	require_free(pool, 2);
}

TESTS(BOTH_PATHS(closing_every_descriptor_loses_no_block),
      BOTH_PATHS(the_standard_streams_stay_the_programs),
      BOTH_PATHS(a_file_that_gets_the_number_is_left_alone),
      BOTH_PATHS(so_is_another_open_file_of_the_device),
      BOTH_PATHS(exec_ends_the_holder),
      BOTH_PATHS(whoever_keeps_its_address_space_keeps_no_blocks),
      BOTH_PATHS(a_daemon_is_a_holder_of_its_own),
      BOTH_PATHS(a_waiter_is_still_woken),
      ONCE(two_threads_may_find_it_closed_at_once),
      BOTH_PATHS(without_the_device_calls_say_why_and_blocks_stay))
