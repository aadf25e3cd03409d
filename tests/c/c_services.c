// SPDX-License-Identifier: GPL-2.0
/* A service locks its memory as an ordinary user, runs in a sandbox, and finds an older pool. */
#include "harness.h"

#include <linux/filter.h>
#include <linux/rtpart.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#define MIB (1 << 20)

#define REFUSES(status, cause, call) do {				\
	GIVES(status, call);						\
	EQUAL(rtpart_cause(RTPART_##status), RTPART_CAUSE_##cause);	\
} while (0)

static struct rtpart_attr attr_of(size_t blocks, size_t block_size)
{
	struct rtpart_attr attr = RTPART_ATTR_INIT;

	attr.options = RTPART_CONTIGUOUS | path;
	attr.length = blocks * block_size;
	attr.block_size = block_size;
	return attr;
}

static long page_faults(void)
{
	struct rusage usage;

	getrusage(RUSAGE_THREAD, &usage);
	return usage.ru_minflt + usage.ru_majflt;
}

static void a_locked_program_uses_a_pool_beyond_its_limit(void)
{
	struct rtpart_attr attr = attr_of(24, MIB);
	long faults;
	part_id id;

	attr.mode = 0666;
	WORKS(rtpart_create_attr(NAME, &attr, &id));
	REQUIRE(!setrlimit(RLIMIT_MEMLOCK, &(struct rlimit){ 8 * MIB, 8 * MIB }));
	become_nobody();
	REQUIRE(!mlockall(MCL_CURRENT | MCL_FUTURE));
	WORKS(rtpart_prepare(id));
	require_free(id, 24);
	faults = page_faults();
	for (int i = 0; i < 24; i++)
		memset(take(id), 1, MIB);
	EQUAL(page_faults(), faults);
	/* The pool has used up none of the limit. */
	REQUIRE(mmap(NULL, 2 * MIB, PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED);
}

static void forbid(int call)
{
	struct sock_filter code[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};

	REQUIRE(!prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){ COUNT(code), code }));
}

static void without_membarrier_no_mappings_pile_up(void)
{
	int before = 0;

	forbid(SYS_membarrier);
	for (int round = 0; round < 20; round++) {
		part_id id = create_pool(1, 0);

		require_free(id, 1);
		WORKS(partition_delete(id, 0));
		before = before ?: count_mappings();
	}
	EQUAL(count_mappings(), before);
}

static void a_forbidden_call_is_blamed_on_the_sandbox(void)
{
	size_t size;
	part_id id;

	forbid(SYS_ioctl);
	REFUSES(ACCESS_DENIED, SANDBOX, partition_ident(NAME, RTPART_LOCAL_NODE, &id, &size));
}

static void a_private_dev_is_not_blamed_on_the_module(void)
{
	size_t size;
	part_id id;

	REQUIRE(!unshare(CLONE_NEWNS) && !mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL));
	REQUIRE(!mount("none", "/dev", "tmpfs", 0, NULL));
	REFUSES(NO_DEVICE, DEVICE_HIDDEN, partition_ident(NAME, RTPART_LOCAL_NODE, &id, &size));
	REQUIRE(!system("rtpart doctor | grep -q PrivateDevices"));
	REQUIRE(!umount("/dev"));
	require_free(create_pool(1, 0), 1);
}

#define LACKS(cause, change) do {							\
	struct rtpart_attr attr = first;						\
	attr.change;									\
	REFUSES(NAME_EXISTS, cause, rtpart_open_or_create(NAME, &attr, &found));	\
} while (0)

static void open_or_create_names_what_an_older_pool_lacks(void)
{
	struct rtpart_attr first = attr_of(4, 4096), other = attr_of(4, 2048);
	part_id id, found = UNTOUCHED;

	WORKS(rtpart_open_or_create(NAME, &first, &id));
	LACKS(FEWER_BLOCKS, length += 4096);
	LACKS(NOT_DIRECT, options |= RTPART_DIRECT);
	LACKS(NOT_RECLAIM, options |= RTPART_RECLAIM);
	LACKS(OTHER_AREA, options = RTPART_PHYSICAL);
	LACKS(OTHER_CACHE_MODE, cache = RTPART_CACHE_UNCACHED);
	LACKS(OTHER_PLACEMENT, below = 4096);
	LACKS(OTHER_OWNER, gid = NOBODY);
	LACKS(NARROWER_MODE, mode = 0660);
	REFUSES(INVALID_BLOCK_SIZE, OTHER_BLOCK_SIZE, rtpart_open_or_create(NAME, &other, &found));
	EQUAL(found, UNTOUCHED);
}

static void and_takes_one_that_has_more(void)
{
	struct rtpart_attr more = attr_of(8, 4096), less = attr_of(4, 4096);
	part_id id, found;

	more.options |= RTPART_RECLAIM;
	more.mode = 0666;
	less.options |= RTPART_GLOBAL;
	less.mode = 0660;
	WORKS(rtpart_open_or_create(NAME, &more, &id));
	WORKS(rtpart_open_or_create(NAME, &less, &found));
	EQUAL(found, id);
}

TESTS(BOTH_PATHS(a_locked_program_uses_a_pool_beyond_its_limit),
      BOTH_PATHS(without_membarrier_no_mappings_pile_up),
      ONCE(a_forbidden_call_is_blamed_on_the_sandbox),
      ONCE(a_private_dev_is_not_blamed_on_the_module),
      ONCE(open_or_create_names_what_an_older_pool_lacks),
      ONCE(and_takes_one_that_has_more))
