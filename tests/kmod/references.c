// SPDX-License-Identifier: GPL-2.0
/* References: blocks in a hard interrupt, and memory that outlives its partition. */
#include <linux/hrtimer.h>
#include <linux/io.h>
#include <linux/sched.h>
#include <linux/string.h>

#include "test.h"

static void use_reference(void *argument)
{
	struct rtpart_handle handle = {}, foreign;
	void *block, *adopted = NULL;
	struct pool *pool = argument;
	u64 phys = 0;

	if (!WORKS(rtpart_ref_get_blk(pool->ref, &block)))
		return;
	memset(block, 1, BLOCK_BYTES);
	WORKS(rtpart_ref_phys_addr(pool->ref, block, &phys));
	EXPECT(phys && phys_to_virt(phys) == block);

	WORKS(rtpart_ref_handle_of(pool->ref, block, &handle));
	EXPECT(handle.id == pool->pid && handle.index == 0);
	foreign = handle;
	foreign.id++;
	GIVES(INVALID_BLOCK, rtpart_ref_adopt(pool->ref, &foreign, &adopted));
	foreign = handle;
	foreign.index += BIT_ULL(32);
	GIVES(INVALID_BLOCK, rtpart_ref_adopt(pool->ref, &foreign, &adopted));
	GIVES(INVALID_PARAMETER, rtpart_ref_adopt(pool->ref, &handle, NULL));
	GIVES(INVALID_PARAMETER, rtpart_ref_get_blk(pool->ref, NULL));
	WORKS(rtpart_ref_adopt(pool->ref, &handle, &adopted));
	EXPECT(adopted == block);
	GIVES(INVALID_BLOCK, rtpart_ref_adopt(pool->ref, &handle, &adopted));

	GIVES(INVALID_PARAMETER, rtpart_ref_publish(pool->ref, block, 0, NULL));
	GIVES(INVALID_BLOCK, rtpart_ref_ret_blk(pool->ref, block + 8));
	WORKS(rtpart_ref_ret_blk(pool->ref, block));
	GIVES(INVALID_BLOCK, rtpart_ref_ret_blk(pool->ref, block));
	GIVES(INVALID_BLOCK, rtpart_ref_handle_of(pool->ref, block, &handle));
}

void reference_in_hardirq(u64 options)
{
	struct pool pool;

	if (!pool_create(&pool, options))
		return;
	run_in_hardirq(use_reference, &pool);
	pool_finish(&pool);
}

static void publish_to_nobody(void *ref)
{
	u32 readers = 1;
	void *block;

	if (!WORKS(rtpart_ref_get_blk(ref, &block)))
		return;
	GIVES(INVALID_PARAMETER, rtpart_ref_publish(ref, NULL, 0, NULL));
	GIVES(INVALID_BLOCK, rtpart_ref_publish(ref, block + 8, 0, NULL));
	WORKS(rtpart_ref_publish(ref, block, 0, &readers));
	EQUAL(readers, 0);
	GIVES(INVALID_BLOCK, rtpart_ref_publish(ref, block, 0, NULL));
}

/* The sample driver's test has readers. */
void publish_in_hardirq(u64 options)
{
	struct pool pool;

	options |= RTPART_CONTIGUOUS;
	GIVES(INVALID_PARAMETER, rtpart_create_with_readers(NAME, NULL, BLOCK_BYTES, BLOCK_BYTES, options,
							    RTPART_MAX_READERS + 1, &pool.pid));
	if (!WORKS(rtpart_create_with_readers(NAME, NULL, BLOCKS * BLOCK_BYTES, BLOCK_BYTES, options,
					      RTPART_MAX_READERS, &pool.pid)) ||
	    !WORKS(rtpart_ref_get(pool.pid, &pool.ref)))
		return;
	run_in_hardirq(publish_to_nobody, pool.ref);
	pool_finish(&pool);
}

/* A block that the driver holds, with the reference that it came through. */
struct held {
	struct rtpart_ref *ref;
	void *block;
};

static void find_it_deleted(void *argument)
{
	struct held *held = argument;
	struct rtpart_handle handle;
	void *block;

	EXPECT(!memchr_inv(held->block, 0xa5, BLOCK_BYTES));
	memset(held->block, 0xff, BLOCK_BYTES);
	GIVES(OBJECT_DELETED, rtpart_ref_get_blk(held->ref, &block));
	GIVES(OBJECT_DELETED, rtpart_ref_handle_of(held->ref, held->block, &handle));
	GIVES(OBJECT_DELETED, rtpart_ref_ret_blk(held->ref, held->block));
}

/* If the area had been freed, the next partition would get it, or KASAN would see its use. */
void reference_after_delete(u64 options)
{
	struct pool pool, next;
	struct held held;
	void *block;

	if (!pool_create(&pool, options) || !WORKS(rtpart_ref_get_blk(pool.ref, &held.block)))
		return;
	held.ref = pool.ref;
	memset(held.block, 0xa5, BLOCK_BYTES);
	WORKS(rtpart_delete(pool.pid, RTPART_FORCED_DELETE));
	rcu_barrier();
	if (pool_create(&next, options) && WORKS(rtpart_get_blk(next.pid, &block))) {
		run_in_hardirq(find_it_deleted, &held);
		EXPECT(!memchr_inv(block, 0, BLOCK_BYTES));
		WORKS(rtpart_ret_blk(next.pid, block));
		pool_finish(&next);
	}
	rtpart_ref_put(held.ref);
}

#define INTERRUPTS 2000

struct storm {
	struct hrtimer timer;
	struct pool pool;
	void *kept;
	int interrupts;
};

/* A new partition is zeroed, and a block's first word says whether it is held. */
static void mark(int *block, int is_held)
{
	EQUAL(xchg(block, is_held), !is_held);
}

static enum hrtimer_restart swap_blocks(struct hrtimer *timer)
{
	struct storm *storm = container_of(timer, struct storm, timer);
	void *block = NULL;

	if (storm->interrupts + 1 < INTERRUPTS && WORKS(rtpart_ref_get_blk(storm->pool.ref, &block)))
		mark(block, true);
	if (storm->kept) {
		mark(storm->kept, false);
		WORKS(rtpart_ref_ret_blk(storm->pool.ref, storm->kept));
	}
	storm->kept = block;
	smp_store_release(&storm->interrupts, storm->interrupts + 1);
	return HRTIMER_NORESTART;
}

/* The task leaves just the two blocks that the interrupt needs, and sets the timer anew. */
void interrupt_storm(u64 options)
{
	struct storm storm = {};
	void *blocks[BLOCKS - 2];

	if (!pool_create(&storm.pool, options))
		return;
	hrtimer_setup_on_stack(&storm.timer, swap_blocks, CLOCK_MONOTONIC,
			       HRTIMER_MODE_REL_PINNED_HARD);
	for (int round = 0; round < INTERRUPTS; round++) {
		hrtimer_start(&storm.timer, us_to_ktime(20 + round % 200),
			      HRTIMER_MODE_REL_PINNED_HARD);
		while (smp_load_acquire(&storm.interrupts) == round) {
			int held = 0;

			while (held < ARRAY_SIZE(blocks) &&
			       WORKS(rtpart_get_blk(storm.pool.pid, &blocks[held])))
				mark(blocks[held++], true);
			while (held--) {
				mark(blocks[held], false);
				WORKS(rtpart_ret_blk(storm.pool.pid, blocks[held]));
			}
		}
		cond_resched();
	}
	hrtimer_cancel(&storm.timer);
	destroy_hrtimer_on_stack(&storm.timer);
	pool_finish(&storm.pool);
}

static struct held held_for_process;

/* Takes a block of a process's partition, and writes the id into it. */
void hold_block(u64 pid)
{
	struct held *held = &held_for_process;

	drop_held_block();
	if (WORKS(rtpart_ref_get(pid, &held->ref)) && WORKS(rtpart_get_blk(pid, &held->block)))
		*(u64 *)held->block = pid;
}

static void give_back(void *argument)
{
	struct held *held = argument;

	WORKS(rtpart_ref_ret_blk(held->ref, held->block));
}

void return_held_block(u64 unused)
{
	EXPECT(held_for_process.ref);
	if (held_for_process.ref)
		run_in_hardirq(give_back, &held_for_process);
	drop_held_block();
}

void drop_held_block(void)
{
	if (held_for_process.ref)
		rtpart_ref_put(held_for_process.ref);
	held_for_process = (struct held) {};
}
