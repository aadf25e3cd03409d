// SPDX-License-Identifier: GPL-2.0
/*
 * The kernel's macros and inline functions that have no Rust binding.
 * helpers.rs declares them, and is their only caller.
 */

#include <linux/compat.h>
#include <linux/cred.h>
#include <linux/freezer.h>
#include <linux/hrtimer.h>
#include <linux/kthread.h>
#include <linux/memory.h>
#include <linux/pci.h>
#include <linux/platform_device.h>
#include <linux/sched/isolation.h>
#include <linux/sched/signal.h>
#include <linux/suspend.h>
#include <linux/uaccess.h>
#include <linux/user_namespace.h>
#include <linux/wait.h>
#include <linux/workqueue.h>
#include <uapi/linux/sched/types.h>

#if !defined(CONFIG_64BIT) || !defined(CONFIG_PREEMPT_COUNT) || \
	!defined(CONFIG_CONTIG_ALLOC) || !defined(CONFIG_PCI)
#error "rtpart needs CONFIG_64BIT, CONFIG_PREEMPT_COUNT, CONFIG_CONTIG_ALLOC and CONFIG_PCI"
#endif

/* As in rust/helpers: a prototype would have no C caller. */
__diag_push();
__diag_ignore_all("-Wmissing-prototypes", "called from Rust");
__diag_ignore_all("-Wmissing-declarations", "called from Rust");

bool rtpart_in_isr(void)
{
	return in_hardirq() || in_nmi();
}

bool rtpart_in_nmi(void)
{
	return in_nmi();
}

bool rtpart_may_sleep(void)
{
	return in_task() && preemptible() && !rcu_preempt_depth() && !softirq_count();
}

void rtpart_init_kthread_work(struct kthread_work *work, kthread_work_func_t function)
{
	kthread_init_work(work, function);
}

bool rtpart_wq_has_sleeper(struct wait_queue_head *queue)
{
	return wq_has_sleeper(queue);
}

#define WAKE_BATCH 16

static int wake_nobody(struct wait_queue_entry *entry, unsigned int mode, int flags, void *key)
{
	return 0;
}

/*
 * Wakes a queue's entries, and lets go of its lock after each batch. If it is to wake only the
 * first batch, it tells whether more are left. Without a key, io_uring too asks the file again.
 */
bool rtpart_wake_in_batches(struct wait_queue_head *queue, bool only_first)
{
	DEFINE_WAIT_FUNC(place, wake_nobody);
	struct wait_queue_entry *entry, *next;

	do {
		unsigned int woken = 0;

		cond_resched();
		guard(spinlock_irq)(&queue->lock);
		entry = list_first_entry(list_empty(&place.entry) ? &queue->head : &place.entry,
					 struct wait_queue_entry, entry);
		list_del_init(&place.entry);
		list_for_each_entry_safe_from(entry, next, &queue->head, entry) {
			if (woken++ < WAKE_BATCH) {
				entry->func(entry, TASK_NORMAL, 0, NULL);
				continue;
			}
			if (only_first)
				return true;
			list_add_tail(&place.entry, &entry->entry);
			break;
		}
	} while (!list_empty(&place.entry));
	return false;
}

struct rtpart_timer {
	struct hrtimer timer;
	ktime_t period;
	void (*ring)(void *timer);
};

/* Under CONFIG_CFI this cannot be Rust, whose bindings give an enum the type of an integer. */
static enum hrtimer_restart ring_timer(struct hrtimer *inner)
{
	struct rtpart_timer *timer = container_of(inner, struct rtpart_timer, timer);

	timer->ring(timer);
	hrtimer_forward_now(inner, timer->period);
	return HRTIMER_RESTART;
}

void rtpart_timer_setup(struct rtpart_timer *timer)
{
	hrtimer_setup(&timer->timer, ring_timer, CLOCK_MONOTONIC, HRTIMER_MODE_REL_PINNED_HARD);
}

void rtpart_timer_start(struct rtpart_timer *timer, ktime_t delay)
{
	hrtimer_start(&timer->timer, delay, HRTIMER_MODE_REL_PINNED_HARD);
}

void rtpart_cond_resched(void)
{
	cond_resched();
}

void rtpart_preempt_disable(void)
{
	preempt_disable();
}

void rtpart_preempt_enable(void)
{
	preempt_enable();
}

bool rtpart_fatal_signal_pending(void)
{
	return fatal_signal_pending(current);
}

void rtpart_set_current_state(unsigned int state)
{
	set_current_state(state);
}

/*
 * Without CONFIG_SCHEDSTATS, bindgen drops the alignment of an empty member of
 * struct task_struct, so Rust finds the fields after it at the wrong offsets.
 */
struct mm_struct *rtpart_current_mm(void)
{
	return current->flags & PF_KTHREAD ? NULL : current->mm;
}

int rtpart_current_prio(void)
{
	return READ_ONCE(current->prio);
}

/* On the scale of SCHED_FIFO, and 0 for an ordinary thread. */
u32 rtpart_current_rt_priority(void)
{
	return current->policy == SCHED_DEADLINE ? MAX_RT_PRIO - 1 : current->rt_priority;
}

void rtpart_set_freezable(void)
{
	set_freezable();
}

bool rtpart_freezing(void)
{
	return freezing(current);
}

/* Whether no thread of the caller's process will run its program again. */
bool rtpart_program_has_ended(void)
{
	return current->in_execve || !atomic_read(&current->signal->live);
}

bool rtpart_address_space_has_ended(struct vm_area_struct *vma)
{
	return !atomic_read(&vma->vm_mm->mm_users);
}

unsigned long rtpart_file_count(struct file *file)
{
	return file_count(file);
}

int rtpart_set_fifo(struct task_struct *task, u32 priority)
{
	return sched_setattr_nocheck(task, &(struct sched_attr){
		.sched_policy = SCHED_FIFO,
		.sched_priority = priority,
	});
}

const struct cpumask *rtpart_housekeeping_cpumask(void)
{
	return housekeeping_cpumask(HK_TYPE_KERNEL_NOISE);
}

void rtpart_mark_cpus_of_running_threads(struct cpumask *cpus)
{
#ifdef CONFIG_SMP
	struct task_struct *thread;

	guard(rcu)();
	for_each_thread(current, thread)
		if (smp_load_acquire(&thread->on_cpu))
			__cpumask_set_cpu(task_cpu(thread), cpus);
#endif
}

void rtpart_raw_spin_lock_init(raw_spinlock_t *lock, struct lock_class_key *key)
{
	raw_spin_lock_init(lock);
	lockdep_set_class(lock, key);
}

unsigned long rtpart_raw_spin_lock_irqsave(raw_spinlock_t *lock)
{
	unsigned long flags;

	raw_spin_lock_irqsave(lock, flags);
	return flags;
}

void rtpart_raw_spin_unlock_irqrestore(raw_spinlock_t *lock, unsigned long flags)
{
	raw_spin_unlock_irqrestore(lock, flags);
}

u32 rtpart_current_fsuid(void)
{
	return __kuid_val(current_fsuid());
}

u32 rtpart_current_fsgid(void)
{
	return __kgid_val(current_fsgid());
}

/* The owner of the user namespace so many above the caller's. The initial one is root's. */
u32 rtpart_user_ns_owner(unsigned int above)
{
	struct user_namespace *ns = current_user_ns();

	while (above-- && ns->parent)
		ns = ns->parent;
	return __kuid_val(ns->owner);
}

bool rtpart_pid_is_alive(struct pid *pid)
{
	return pid && pid_has_task(pid, PIDTYPE_TGID);
}

bool rtpart_in_group(u32 gid)
{
	return in_group_p(KGIDT_INIT(gid));
}

u32 rtpart_make_kuid(u32 uid)
{
	return __kuid_val(make_kuid(current_user_ns(), uid));
}

u32 rtpart_make_kgid(u32 gid)
{
	return __kgid_val(make_kgid(current_user_ns(), gid));
}

u32 rtpart_from_kuid(u32 uid)
{
	return from_kuid_munged(current_user_ns(), KUIDT_INIT(uid));
}

u32 rtpart_from_kgid(u32 gid)
{
	return from_kgid_munged(current_user_ns(), KGIDT_INIT(gid));
}

unsigned long rtpart_memlock_limit(void)
{
	return rlimit(RLIMIT_MEMLOCK);
}

void rtpart_queue_rcu_work(struct workqueue_struct *queue, struct rcu_work *work,
			   work_func_t function)
{
	INIT_RCU_WORK(work, function);
	queue_rcu_work(queue, work);
}

/*
 * Every active work of an unbound queue gets a thread, which no cgroup pays for and which stays
 * for minutes. By default a backlog would start 1,024. More than one for each CPU gains nothing,
 * except that a few works can wait for a lock without holding the rest up.
 */
struct workqueue_struct *rtpart_alloc_workqueue(void)
{
	int most = clamp_t(int, num_online_cpus(), WQ_DFL_MIN_ACTIVE, WQ_DFL_ACTIVE);

	return alloc_workqueue("rtpart", WQ_UNBOUND, most);
}

/* These two answer in registers, with all bits set after a fault. */
u64 rtpart_get_user_word(const u64 __user *from)
{
	u64 word;

	scoped_user_read_access(from, fault)
		unsafe_get_user(word, from, fault);
	return word;
fault:
	return U64_MAX;
}

struct rtpart_pair {
	u64 first, second;
};

struct rtpart_pair rtpart_get_user_pair(const u64 __user *from)
{
	struct rtpart_pair pair;

	scoped_user_read_access_size(from, sizeof(pair), fault) {
		unsafe_get_user(pair.first, &from[0], fault);
		unsafe_get_user(pair.second, &from[1], fault);
	}
	return pair;
fault:
	return (struct rtpart_pair){ U64_MAX, U64_MAX };
}

bool rtpart_rewrite_user_byte(u8 __user *at)
{
	u8 byte;

	scoped_user_rw_access(at, fault) {
		unsafe_get_user(byte, at, fault);
		unsafe_put_user(byte, at, fault);
	}
	return true;
fault:
	return false;
}

bool rtpart_in_compat_syscall(void)
{
	return in_compat_syscall();
}

int rtpart_register_memory_notifier(struct notifier_block *block)
{
	return register_memory_notifier(block);
}

void rtpart_unregister_memory_notifier(struct notifier_block *block)
{
	unregister_memory_notifier(block);
}

/* The start and end of the RAM that a call on the memory chain asks to take offline, if it does. */
struct rtpart_pair rtpart_going_offline(unsigned long action, const struct memory_notify *range)
{
	if (action != MEM_GOING_OFFLINE)
		return (struct rtpart_pair){};
	return (struct rtpart_pair){
		PFN_PHYS(range->start_pfn), PFN_PHYS(range->start_pfn + range->nr_pages)
	};
}

int rtpart_register_pm_notifier(struct notifier_block *block)
{
	return register_pm_notifier(block);
}

void rtpart_unregister_pm_notifier(struct notifier_block *block)
{
	unregister_pm_notifier(block);
}

bool rtpart_prepares_hibernation(unsigned long action)
{
	return action == PM_HIBERNATION_PREPARE;
}

int rtpart_notifier_from_errno(int error)
{
	return notifier_from_errno(error);
}

struct pci_dev *rtpart_to_pci_dev(struct device *device)
{
	return to_pci_dev(device);
}

const struct bus_type *rtpart_device_bus(struct device *device)
{
	return device->bus;
}

struct rtpart_region_facts {
	u64 start, end, bus_address;
	struct resource *resource;
	bool exists, is_prefetchable;
};

/* A PCI or platform device's resource. Unless it is memory that has an address, its range is empty. */
struct rtpart_region_facts rtpart_region_facts(struct device *device, unsigned int index)
{
	struct resource *it;
	u64 bus_address;

	if (dev_is_pci(device) && index < PCI_STD_NUM_BARS) {
		it = pci_resource_n(to_pci_dev(device), index);
		bus_address = pci_bus_address(to_pci_dev(device), index);
	} else if (dev_is_platform(device) && index < to_platform_device(device)->num_resources) {
		it = &to_platform_device(device)->resource[index];
		bus_address = it->start;
	} else {
		return (struct rtpart_region_facts){};
	}
	if (resource_type(it) != IORESOURCE_MEM || it->flags & IORESOURCE_UNSET)
		return (struct rtpart_region_facts){ .exists = true };
	return (struct rtpart_region_facts){
		.start = it->start,
		.end = it->end + 1,
		.bus_address = bus_address,
		.resource = it->parent ? it : NULL,
		.exists = true,
		.is_prefetchable = it->flags & IORESOURCE_PREFETCH,
	};
}

int rtpart_pci_enable_count(struct pci_dev *device)
{
	return atomic_read(&device->enable_cnt);
}

__diag_pop();
