// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * A driver that fills blocks in a hard interrupt and publishes them, for
 * processes to read where they lie. A timer stands in for the device.
 * samples/c/sampler_consumer.c is the other end.
 */
#include <linux/hrtimer.h>
#include <linux/module.h>
#include <linux/rtpart_driver.h>

#include "rtpart_sampler.h"

/* Enough that no number of hung readers leaves the interrupt without a block. */
#define FRAMES	(2 * SAMPLER_DEPTH * SAMPLER_READERS + 1)
#define PERIOD	ms_to_ktime(1)

static u64 pid, period;
static struct rtpart_ref *frames;
static struct hrtimer timer;

static enum hrtimer_restart sampler_interrupt(struct hrtimer *expired)
{
	void *block;

	if (rtpart_ref_get_blk(frames, &block) == RTPART_OK) {
		u16 *samples = block;

		for (int i = 0; i < SAMPLER_SAMPLES; i++)
			samples[i] = period * SAMPLER_SAMPLES + i;
		if (rtpart_ref_publish(frames, block, period, NULL) != RTPART_OK)
			rtpart_ref_ret_blk(frames, block);
	}
	period += hrtimer_forward_now(expired, PERIOD);
	return HRTIMER_RESTART;
}

static int __init sampler_init(void)
{
	size_t size = SAMPLER_SAMPLES * sizeof(u16);

	if (rtpart_create_with_readers(SAMPLER_PARTITION, NULL, FRAMES * size, size,
				       RTPART_CONTIGUOUS | RTPART_DIRECT, SAMPLER_READERS, &pid))
		return -ENOMEM;
	/* The five operations are ILLEGAL_USE in a hard interrupt. Calls on a reference work. */
	if (rtpart_ref_get(pid, &frames)) {
		rtpart_delete(pid, RTPART_FORCED_DELETE);
		return -ENOMEM;
	}
	hrtimer_setup(&timer, sampler_interrupt, CLOCK_MONOTONIC, HRTIMER_MODE_REL_HARD);
	hrtimer_start(&timer, PERIOD, HRTIMER_MODE_REL_HARD);
	return 0;
}
module_init(sampler_init);

static void __exit sampler_exit(void)
{
	hrtimer_cancel(&timer);
	rtpart_ref_put(frames);
	rtpart_delete(pid, RTPART_FORCED_DELETE);
}
module_exit(sampler_exit);

MODULE_DESCRIPTION("Sample driver that publishes rtpart blocks from a hard interrupt");
MODULE_LICENSE("Dual MIT/GPL");
