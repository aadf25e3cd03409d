// SPDX-License-Identifier: GPL-2.0
/*
 * Tests of the driver API. Writing a number to a file in
 * /sys/kernel/debug/rtpart_test runs that case. If it fails so does the write,
 * and the kernel's log says why.
 */
#include <linux/debugfs.h>
#include <linux/module.h>
#include <linux/mutex.h>

#include "test.h"

struct test_case {
	const char *name;
	void (*run)(u64 argument);
};

#define CASE(run) { #run, run }

static struct test_case cases[] = {
	CASE(own_memory),
	CASE(statuses),
	CASE(physical),
	CASE(under_locks),
	CASE(delete_in_open),
	CASE(device_in_open),
	CASE(publish),
	CASE(hardirq),
#ifdef CONFIG_X86_LOCAL_APIC
	CASE(nmi),
#endif
	CASE(softirq),
	CASE(atomic_sections),
	CASE(reference_in_hardirq),
	CASE(publish_in_hardirq),
	CASE(reference_after_delete),
	CASE(interrupt_storm),
	CASE(hold_block),
	CASE(return_held_block),
	CASE(add_device),
	CASE(add_wide_device),
	CASE(remove_device),
	CASE(claim_in_removal),
	CASE(leave_region),
	CASE(add_drivers),
	CASE(remove_drivers),
};

static struct dentry *directory;
static DEFINE_MUTEX(one_at_a_time);
static atomic_t failures;

void expect_equal(u64 got, u64 wanted, const char *what, int line)
{
	if (got != wanted && atomic_inc_return(&failures) <= 10)
		pr_info("rtpart_test: line %d: %s is %llu, not %llu\n", line, what, got, wanted);
}

bool pool_create(struct pool *pool, u32 options)
{
	return WORKS(rtpart_create(NAME, NULL, BLOCKS * BLOCK_BYTES, BLOCK_BYTES,
				   RTPART_CONTIGUOUS | options, &pool->pid)) &&
	       WORKS(rtpart_ref_get(pool->pid, &pool->ref));
}

void pool_finish(struct pool *pool)
{
	void *blocks[BLOCKS + 1] = {};

	for (int i = 0; i < BLOCKS; i++)
		WORKS(rtpart_get_blk(pool->pid, &blocks[i]));
	GIVES(NO_MORE_MEMORY, rtpart_get_blk(pool->pid, &blocks[BLOCKS]));
	/* A block that came twice would be refused the second time. */
	for (int i = 0; i < BLOCKS; i++)
		WORKS(rtpart_ret_blk(pool->pid, blocks[i]));
	rtpart_ref_put(pool->ref);
	WORKS(rtpart_delete(pool->pid, 0));
}

static int run_case(void *data, u64 argument)
{
	const struct test_case *test_case = data;

	guard(mutex)(&one_at_a_time);
	atomic_set(&failures, 0);
	test_case->run(argument);
	return atomic_read(&failures) ? -EINVAL : 0;
}
DEFINE_DEBUGFS_ATTRIBUTE(case_fops, NULL, run_case, "%llu\n");

static int __init rtpart_test_init(void)
{
	directory = debugfs_create_dir(KBUILD_MODNAME, NULL);
	for (int i = 0; i < ARRAY_SIZE(cases); i++)
		debugfs_create_file_unsafe(cases[i].name, 0200, directory, &cases[i], &case_fops);
	return PTR_ERR_OR_ZERO(directory);
}
module_init(rtpart_test_init);

static void __exit rtpart_test_exit(void)
{
	debugfs_remove(directory);
	remove_drivers(0);
	remove_device(0);
	drop_held_block();
	unpublish();
}
module_exit(rtpart_test_exit);

MODULE_DESCRIPTION("Tests of rtpart's driver API");
MODULE_LICENSE("GPL");
