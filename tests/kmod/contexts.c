// SPDX-License-Identifier: GPL-2.0
/* Which of the five operations work in which context. */
#include <linux/completion.h>
#include <linux/hrtimer.h>
#include <linux/preempt.h>
#include <linux/spinlock.h>
#include <linux/timer.h>

#include "test.h"

struct deferred_call {
	struct hrtimer hard_timer;
	struct timer_list soft_timer;
	struct completion done;
	void (*function)(void *argument);
	void *argument;
};

static enum hrtimer_restart call_in_hardirq(struct hrtimer *timer)
{
	struct deferred_call *call = container_of(timer, struct deferred_call, hard_timer);

	EXPECT(in_hardirq());
	call->function(call->argument);
	complete(&call->done);
	return HRTIMER_NORESTART;
}

void run_in_hardirq(void (*function)(void *), void *argument)
{
	struct deferred_call call = { .function = function, .argument = argument };

	init_completion(&call.done);
	hrtimer_setup_on_stack(&call.hard_timer, call_in_hardirq, CLOCK_MONOTONIC,
			       HRTIMER_MODE_REL_HARD);
	hrtimer_start(&call.hard_timer, us_to_ktime(100), HRTIMER_MODE_REL_HARD);
	wait_for_completion(&call.done);
	hrtimer_cancel(&call.hard_timer);
	destroy_hrtimer_on_stack(&call.hard_timer);
}

static void call_in_softirq(struct timer_list *timer)
{
	struct deferred_call *call = container_of(timer, struct deferred_call, soft_timer);

	EXPECT(in_serving_softirq());
	call->function(call->argument);
	complete(&call->done);
}

static void run_in_softirq(void (*function)(void *), void *argument)
{
	struct deferred_call call = { .function = function, .argument = argument };

	init_completion(&call.done);
	timer_setup_on_stack(&call.soft_timer, call_in_softirq, 0);
	mod_timer(&call.soft_timer, jiffies + 1);
	wait_for_completion(&call.done);
	timer_delete_sync(&call.soft_timer);
	timer_destroy_on_stack(&call.soft_timer);
}

/* A pool with one block out. */
struct scene {
	struct pool pool;
	void *block;
};

static void those_that_sleep_are_illegal(struct scene *scene)
{
	size_t size = 0;
	u64 pid = 0;

	GIVES(ILLEGAL_USE, rtpart_create(NAME, NULL, 64, 8, RTPART_CONTIGUOUS, &pid));
	GIVES(ILLEGAL_USE, rtpart_delete(scene->pool.pid, RTPART_FORCED_DELETE));
	GIVES(ILLEGAL_USE, rtpart_ident(NAME, RTPART_LOCAL_NODE, &pid, &size));
	EXPECT(!pid && !size);
	/* The context is checked before the arguments. */
	GIVES(ILLEGAL_USE, rtpart_create(NULL, NULL, 0, 0, 0, NULL));
	GIVES(ILLEGAL_USE, rtpart_ident(NULL, RTPART_LOCAL_NODE, NULL, NULL));
}

static void all_five_are_illegal(void *argument)
{
	struct scene *scene = argument;
	void *block = NULL;

	those_that_sleep_are_illegal(scene);
	GIVES(ILLEGAL_USE, rtpart_get_blk(scene->pool.pid, &block));
	GIVES(ILLEGAL_USE, rtpart_ret_blk(scene->pool.pid, scene->block));
	GIVES(ILLEGAL_USE, rtpart_get_blk(0, NULL));
	GIVES(ILLEGAL_USE, rtpart_ret_blk(0, NULL));
	EXPECT(!block);
}

static void only_get_and_return_work(void *argument)
{
	struct scene *scene = argument;
	void *block;

	those_that_sleep_are_illegal(scene);
	if (WORKS(rtpart_get_blk(scene->pool.pid, &block))) {
		memset(block, 1, BLOCK_BYTES);
		WORKS(rtpart_ret_blk(scene->pool.pid, block));
	}
}

static void stage(u32 options, void (*run)(void (*)(void *), void *), void (*function)(void *))
{
	struct scene scene;

	if (!pool_create(&scene.pool, options) ||
	    !WORKS(rtpart_get_blk(scene.pool.pid, &scene.block)))
		return;
	run(function, &scene);
	WORKS(rtpart_ret_blk(scene.pool.pid, scene.block));
	pool_finish(&scene.pool);
}

void hardirq(u64 options)
{
	stage(options, run_in_hardirq, all_five_are_illegal);
}

void softirq(u64 options)
{
	stage(options, run_in_softirq, only_get_and_return_work);
}

static void run_in_atomic_sections(void (*function)(void *), void *argument)
{
	static DEFINE_RAW_SPINLOCK(raw_lock);
	static DEFINE_SPINLOCK(lock);

	scoped_guard(spinlock, &lock)
		function(argument);
	scoped_guard(raw_spinlock_irqsave, &raw_lock)
		function(argument);
	scoped_guard(preempt)
		function(argument);
	scoped_guard(irqsave)
		function(argument);
	scoped_guard(rcu)
		function(argument);
	local_bh_disable();
	function(argument);
	local_bh_enable();
}

void atomic_sections(u64 options)
{
	stage(options, run_in_atomic_sections, only_get_and_return_work);
}

#ifdef CONFIG_X86_LOCAL_APIC
#include <asm/apic.h>
#include <asm/nmi.h>

static struct deferred_call *nmi_call;

static int call_in_nmi(unsigned int type, struct pt_regs *regs)
{
	struct deferred_call *call = xchg(&nmi_call, NULL);

	if (!call)
		return NMI_DONE;
	EXPECT(in_nmi());
	call->function(call->argument);
	return NMI_HANDLED;
}

static void run_in_nmi(void (*function)(void *), void *argument)
{
	struct deferred_call call = { .function = function, .argument = argument };

	WRITE_ONCE(nmi_call, &call);
	EQUAL(register_nmi_handler(NMI_LOCAL, call_in_nmi, 0, NAME), 0);
	scoped_guard(preempt) {
		__apic_send_IPI_mask(cpumask_of(smp_processor_id()), NMI_VECTOR);
		while (READ_ONCE(nmi_call))
			cpu_relax();
	}
	unregister_nmi_handler(NMI_LOCAL, NAME);
}

void nmi(u64 options)
{
	stage(options, run_in_nmi, all_five_are_illegal);
}
#endif
