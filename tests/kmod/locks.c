// SPDX-License-Identifier: GPL-2.0
/* The calls that sleep, under the locks that the kernel holds around a driver's callbacks. */

#include <linux/delay.h>
#include <linux/fs.h>
#include <linux/miscdevice.h>
#include <linux/mm.h>
#include <linux/module.h>
#include <linux/pci.h>

#include "test.h"

static void (*in_open)(u64);
static u64 open_argument;

static int node_open(struct inode *inode, struct file *file)
{
	in_open(open_argument);
	return 0;
}

static const struct file_operations operations = { .owner = THIS_MODULE, .open = node_open };

static void run_in_open(void (*function)(u64), u64 argument)
{
	struct miscdevice node = {
		.minor = MISC_DYNAMIC_MINOR, .name = "rtpart_test", .fops = &operations,
	};
	struct file *file;

	in_open = function;
	open_argument = argument;
	if (!WORKS(misc_register(&node)))
		return;
	file = filp_open("/dev/rtpart_test", O_RDONLY, 0);
	if (WORKS(PTR_ERR_OR_ZERO(file)))
		filp_close(file, NULL);
	misc_deregister(&node);
}

/* It calls through pointers, whose types CONFIG_CFI checks. */
static void whole_life(u64 address)
{
	typeof(rtpart_create) *volatile create = rtpart_create;
	typeof(rtpart_ident) *volatile ident = rtpart_ident;
	typeof(rtpart_delete) *volatile delete = rtpart_delete;
	size_t size;
	u64 pid;

	if (!WORKS(create(NAME, (void *)address, address ? PAGE_SIZE : SZ_8M, PAGE_SIZE,
			  RTPART_UNIQUE_NAME | (address ? RTPART_PHYSICAL : RTPART_CONTIGUOUS), &pid)))
		return;
	WORKS(ident(NAME, RTPART_ALL_NODES, &pid, &size));
	WORKS(delete(pid, 0));
}

void under_locks(u64 address)
{
	/* As around probe() and remove(), on a rescan or hot-plug. */
	pci_lock_rescan_remove();
	whole_life(address);
	pci_unlock_rescan_remove();

	run_in_open(whole_life, address);

	/* As around mmap(). */
	mmap_write_lock(current->mm);
	whole_life(address);
	mmap_write_unlock(current->mm);
}

static void delete(u64 pid)
{
	WORKS(rtpart_delete(pid, 0));
}

void delete_in_open(u64 pid)
{
	run_in_open(delete, pid);
}

/* A partition tells a process that the open has begun. The device comes once that has claimed the memory. */
static void come_and_go(u64 address)
{
	u64 pid;

	if (!WORKS(rtpart_create("in-open", NULL, PAGE_SIZE, PAGE_SIZE, RTPART_CONTIGUOUS, &pid)))
		return;
	while (!is_claimed(address) && !msleep_interruptible(10))
		;
	add_device(address);
	remove_device(0);
	delete(pid);
}

void device_in_open(u64 address)
{
	run_in_open(come_and_go, address);
}
