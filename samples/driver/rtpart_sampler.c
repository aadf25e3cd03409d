// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * A driver that fills blocks in a hard interrupt, for a process to read where
 * they lie. A timer stands in for the device. samples/c/sampler_consumer.c is
 * the other end.
 *
 * Each open file has its own partition, so whatever a consumer leaves behind
 * goes with it.
 */
#include <linux/fs.h>
#include <linux/hrtimer.h>
#include <linux/irq_work.h>
#include <linux/kfifo.h>
#include <linux/miscdevice.h>
#include <linux/module.h>
#include <linux/mutex.h>
#include <linux/rtpart_driver.h>
#include <linux/slab.h>
#include <linux/wait.h>

#include "rtpart_sampler.h"

#define FRAMES	32
#define PERIOD	ms_to_ktime(1)

struct sampler {
	u64 pid;
	struct rtpart_ref *frames;
	u64 sequence;
	struct hrtimer timer;
	/* On PREEMPT_RT a wait queue cannot be woken from a hard interrupt. */
	struct irq_work wake;
	wait_queue_head_t readers;
	/* The fifo needs no lock between one writer and one reader. */
	struct mutex read_lock;
	DECLARE_KFIFO(filled, struct rtpart_handle, FRAMES);
};

static void sampler_fill_frame(struct sampler *sampler)
{
	struct rtpart_handle handle;
	struct sampler_frame *frame;
	void *block;

	if (kfifo_is_full(&sampler->filled) || rtpart_ref_get_blk(sampler->frames, &block))
		return;

	frame = block;
	frame->sequence = sampler->sequence;
	for (int i = 0; i < SAMPLER_SAMPLES; i++)
		frame->samples[i] = sampler->sequence * SAMPLER_SAMPLES + i;

	/* This fails only if the block was returned or the partition deleted meanwhile. */
	if (rtpart_ref_handle_of(sampler->frames, block, &handle))
		return;
	kfifo_put(&sampler->filled, handle);
	irq_work_queue(&sampler->wake);
}

static enum hrtimer_restart sampler_interrupt(struct hrtimer *timer)
{
	struct sampler *sampler = container_of(timer, struct sampler, timer);

	sampler_fill_frame(sampler);
	sampler->sequence += hrtimer_forward_now(timer, PERIOD);
	return HRTIMER_RESTART;
}

static void sampler_wake(struct irq_work *work)
{
	wake_up_interruptible(&container_of(work, struct sampler, wake)->readers);
}

static int sampler_open(struct inode *inode, struct file *file)
{
	struct sampler *sampler = kzalloc(sizeof(*sampler), GFP_KERNEL);
	unsigned int status;

	if (!sampler)
		return -ENOMEM;

	status = rtpart_create(SAMPLER_DEVICE, NULL, FRAMES * sizeof(struct sampler_frame),
			       sizeof(struct sampler_frame), RTPART_CONTIGUOUS | RTPART_DIRECT,
			       &sampler->pid);
	if (status)
		goto free;
	/* The five operations are ILLEGAL_USE in a hard interrupt. Calls on a reference work. */
	status = rtpart_ref_get(sampler->pid, &sampler->frames);
	if (status)
		goto delete;

	INIT_KFIFO(sampler->filled);
	mutex_init(&sampler->read_lock);
	init_waitqueue_head(&sampler->readers);
	init_irq_work(&sampler->wake, sampler_wake);
	hrtimer_setup(&sampler->timer, sampler_interrupt, CLOCK_MONOTONIC, HRTIMER_MODE_REL_HARD);
	hrtimer_start(&sampler->timer, PERIOD, HRTIMER_MODE_REL_HARD);
	file->private_data = sampler;
	return stream_open(inode, file);

delete:
	rtpart_delete(sampler->pid, RTPART_FORCED_DELETE);
free:
	kfree(sampler);
	return status == RTPART_TOO_MANY_PARTITIONS ? -ENOSPC : -ENOMEM;
}

static ssize_t sampler_read(struct file *file, char __user *buffer, size_t length, loff_t *offset)
{
	struct sampler *sampler = file->private_data;
	unsigned int copied = 0;
	int error;

	if (length < sizeof(struct rtpart_handle))
		return -EINVAL;
	if (mutex_lock_interruptible(&sampler->read_lock))
		return -ERESTARTSYS;

	if (file->f_flags & O_NONBLOCK)
		error = kfifo_is_empty(&sampler->filled) ? -EAGAIN : 0;
	else
		error = wait_event_interruptible(sampler->readers,
						 !kfifo_is_empty(&sampler->filled));
	if (!error)
		error = kfifo_to_user(&sampler->filled, buffer, length, &copied);

	mutex_unlock(&sampler->read_lock);
	return copied ? (ssize_t)copied : error;
}

static int sampler_release(struct inode *inode, struct file *file)
{
	struct sampler *sampler = file->private_data;

	hrtimer_cancel(&sampler->timer);
	irq_work_sync(&sampler->wake);
	rtpart_ref_put(sampler->frames);
	rtpart_delete(sampler->pid, RTPART_FORCED_DELETE);
	kfree(sampler);
	return 0;
}

static const struct file_operations sampler_fops = {
	.owner = THIS_MODULE,
	.open = sampler_open,
	.read = sampler_read,
	.release = sampler_release,
};

static struct miscdevice sampler_device = {
	.minor = MISC_DYNAMIC_MINOR,
	.name = SAMPLER_DEVICE,
	.fops = &sampler_fops,
};
module_misc_device(sampler_device);

MODULE_DESCRIPTION("Sample driver that fills rtpart blocks in a hard interrupt");
MODULE_LICENSE("Dual MIT/GPL");
