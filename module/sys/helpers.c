// SPDX-License-Identifier: GPL-2.0
/*
 * The kernel's macros and inline functions that have no Rust binding.
 * helpers.rs declares them, and is their only caller.
 */

#include <linux/compat.h>
#include <linux/cred.h>
#include <linux/freezer.h>
#include <linux/kthread.h>
#include <linux/pci.h>
#include <linux/sched/isolation.h>
#include <linux/sched/signal.h>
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

bool rtpart_preemptible(void)
{
	return preemptible();
}

void rtpart_init_kthread_work(struct kthread_work *work, kthread_work_func_t function)
{
	kthread_init_work(work, function);
}

bool rtpart_wq_has_sleeper(struct wait_queue_head *queue)
{
	return wq_has_sleeper(queue);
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

void rtpart_mark_cpus_of_threads(struct cpumask *cpus)
{
	struct task_struct *thread;

	guard(rcu)();
	for_each_thread(current, thread)
		__cpumask_set_cpu(task_cpu(thread), cpus);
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

int rtpart_pci_enable_count(struct pci_dev *device)
{
	return atomic_read(&device->enable_cnt);
}

__diag_pop();
