// SPDX-License-Identifier: GPL-2.0

//! The functions of `helpers.c` and `memory/helpers.c`, and exported ones that have no binding.
//!
//! Each has the contract of the kernel function or macro that it is named after.

use kernel::bindings::{
    address_space, bus_type, cmp_func_t, cpumask, device, file, file_operations, gfp_t, inode,
    kthread_work, lock_class_key, mm_struct, notifier_block, page, pci_dev, pgprot_t, pid,
    raw_spinlock_t, rcu_work, swap_func_t, task_struct, vm_area_struct, wait_queue_head,
    work_func_t, workqueue_struct,
};
use kernel::prelude::*;

// If the bindings lack its header, a structure is a byte at most. The module keeps room for these.
const _: () = {
    use kernel::bindings::{dma_resv, hrtimer, rb_node, sg_table};

    assert!(size_of::<dma_resv>() > 1 && size_of::<sg_table>() > 1);
    assert!(size_of::<hrtimer>() > 1 && size_of::<wait_queue_head>() > 1);
    assert!(size_of::<kthread_work>() > 1 && size_of::<rcu_work>() > 1);
    assert!(size_of::<rb_node>() > 1);
};

/// `struct rtpart_pair`.
#[repr(C)]
pub(super) struct Pair(pub(super) u64, pub(super) u64);

/// `struct rtpart_region_facts`.
#[repr(C)]
pub(super) struct RegionFacts {
    pub(super) start: u64,
    pub(super) end: u64,
    pub(super) bus_address: u64,
    pub(super) resource: usize,
    pub(super) exists: bool,
    pub(super) is_prefetchable: bool,
}

/// `struct rtpart_node_facts`, in pages.
#[repr(C)]
pub(super) struct NodeFacts {
    pub(super) present: usize,
    pub(super) reserve: usize,
    pub(super) reclaimable_slab: usize,
}

/// `struct rtpart_zone_facts`, in pages.
#[repr(C)]
pub(super) struct ZoneFacts {
    pub(super) start: usize,
    pub(super) end: usize,
    /// These two leave out what may lie in a CMA region.
    pub(super) free: usize,
    pub(super) file: usize,
}

/// `struct rtpart_page_facts`.
#[repr(C)]
pub(super) struct PageFacts {
    pub(super) order: c_uint,
    pub(super) is_reserved: bool,
    pub(super) is_buddy: bool,
    pub(super) is_compound: bool,
    pub(super) is_typed: bool,
    pub(super) is_referenced: bool,
    pub(super) is_pinned: bool,
    pub(super) is_movable: bool,
    pub(super) is_locked_in: bool,
}

// Some kernel structures have members of no size, depending on the configuration.
#[allow(improper_ctypes)]
unsafe extern "C" {
    pub(super) safe fn rtpart_in_isr() -> bool;
    pub(super) safe fn rtpart_in_nmi() -> bool;
    pub(super) safe fn rtpart_may_sleep() -> bool;
    pub(super) fn rtpart_init_kthread_work(
        work: *mut kthread_work,
        function: unsafe extern "C" fn(*mut kthread_work),
    );
    pub(super) safe fn rtpart_program_has_ended() -> bool;
    pub(super) fn rtpart_address_space_has_ended(vma: *mut vm_area_struct) -> bool;
    pub(super) fn rtpart_file_count(file: *mut file) -> c_ulong;
    pub(super) fn rtpart_wq_has_sleeper(queue: *mut wait_queue_head) -> bool;
    pub(super) fn rtpart_wake_in_batches(queue: *mut wait_queue_head, only_first: bool) -> bool;
    pub(super) fn rtpart_timer_setup(timer: *mut c_void);
    pub(super) fn rtpart_timer_start(timer: *mut c_void, delay: i64);
    pub(super) safe fn rtpart_cond_resched();
    pub(super) fn rtpart_preempt_disable();
    pub(super) fn rtpart_preempt_enable();
    pub(super) safe fn rtpart_fatal_signal_pending() -> bool;
    pub(super) fn rtpart_set_current_state(state: c_uint);
    pub(super) safe fn rtpart_current_mm() -> *mut mm_struct;
    pub(super) safe fn rtpart_current_prio() -> c_int;
    pub(super) safe fn rtpart_current_rt_priority() -> u32;
    pub(super) fn rtpart_set_freezable();
    pub(super) safe fn rtpart_freezing() -> bool;
    pub(super) fn rtpart_set_fifo(task: *mut task_struct, priority: u32) -> c_int;
    pub(super) safe fn rtpart_housekeeping_cpumask() -> *const cpumask;
    pub(super) fn rtpart_mark_cpus_of_running_threads(cpus: *mut cpumask);
    pub(super) fn rtpart_raw_spin_lock_init(lock: *mut raw_spinlock_t, key: *mut lock_class_key);
    pub(super) fn rtpart_raw_spin_lock_irqsave(lock: *mut raw_spinlock_t) -> c_ulong;
    pub(super) fn rtpart_raw_spin_unlock_irqrestore(lock: *mut raw_spinlock_t, flags: c_ulong);
    pub(super) safe fn rtpart_current_fsuid() -> u32;
    pub(super) safe fn rtpart_current_fsgid() -> u32;
    pub(super) safe fn rtpart_user_ns_owner(above: c_uint) -> u32;
    pub(super) safe fn rtpart_in_group(gid: u32) -> bool;
    pub(super) safe fn rtpart_make_kuid(uid: u32) -> u32;
    pub(super) safe fn rtpart_make_kgid(gid: u32) -> u32;
    pub(super) safe fn rtpart_from_kuid(uid: u32) -> u32;
    pub(super) safe fn rtpart_from_kgid(gid: u32) -> u32;
    pub(super) safe fn rtpart_memlock_limit() -> c_ulong;
    pub(super) fn rtpart_queue_rcu_work(
        queue: *mut workqueue_struct,
        work: *mut rcu_work,
        function: work_func_t,
    );
    pub(super) safe fn rtpart_alloc_workqueue() -> *mut workqueue_struct;
    pub(super) safe fn rtpart_get_user_word(from: usize) -> u64;
    pub(super) safe fn rtpart_get_user_pair(from: usize) -> Pair;
    pub(super) safe fn rtpart_rewrite_user_byte(at: usize) -> bool;
    pub(super) safe fn rtpart_in_compat_syscall() -> bool;
    pub(super) safe fn rtpart_totalram_pages() -> c_ulong;
    #[cfg(CONFIG_MEMCG)]
    pub(super) safe fn rtpart_memcg_max(above: c_uint) -> c_long;
    pub(super) fn rtpart_register_memory_notifier(block: *mut notifier_block) -> c_int;
    pub(super) fn rtpart_unregister_memory_notifier(block: *mut notifier_block);
    pub(super) fn rtpart_going_offline(action: c_ulong, range: *const c_void) -> Pair;
    pub(super) fn rtpart_register_pm_notifier(block: *mut notifier_block) -> c_int;
    pub(super) fn rtpart_unregister_pm_notifier(block: *mut notifier_block);
    pub(super) safe fn rtpart_prepares_hibernation(action: c_ulong) -> bool;
    pub(super) safe fn rtpart_notifier_from_errno(error: c_int) -> c_int;
    pub(super) fn rtpart_to_pci_dev(device: *mut device) -> *mut pci_dev;
    pub(super) fn rtpart_device_bus(device: *mut device) -> *const bus_type;
    pub(super) fn rtpart_region_facts(device: *mut device, index: c_uint) -> RegionFacts;
    pub(super) fn rtpart_pid_is_alive(pid: *mut pid) -> bool;
    pub(super) fn rtpart_pci_enable_count(device: *mut pci_dev) -> c_int;
    pub(super) safe fn rtpart_nr_node_ids() -> c_int;
    pub(super) fn rtpart_node_has_memory(node: c_int) -> bool;
    pub(super) fn rtpart_cpuset_allows(node: c_int) -> bool;
    pub(super) fn rtpart_node_distance(node: c_int) -> c_int;
    #[cfg(CONFIG_NUMA)]
    pub(super) safe fn rtpart_policy_binds() -> bool;
    #[cfg(CONFIG_NUMA)]
    pub(super) fn rtpart_policy_names(node: c_int) -> bool;
    pub(super) fn rtpart_node_facts(node: c_int) -> NodeFacts;
    pub(super) fn rtpart_zone_facts(node: c_int, index: c_uint) -> ZoneFacts;
    pub(super) fn rtpart_page_facts(page: *mut page) -> PageFacts;
    pub(super) safe fn rtpart_pfn_to_online_page(pfn: c_ulong) -> *mut page;
    pub(super) fn rtpart_page_to_nid(page: *const page) -> c_int;
    pub(super) fn rtpart_page_zonenum(page: *const page) -> c_uint;
    pub(super) fn rtpart_alloc_pages_node(node: c_int, flags: gfp_t, order: c_uint) -> *mut page;
    pub(super) safe fn rtpart_has_page(address: u64) -> bool;
    pub(super) fn rtpart_phys_to_page(address: u64) -> *mut page;
    pub(super) fn rtpart_page_to_phys(page: *mut page) -> u64;
    pub(super) fn rtpart_page_address(page: *mut page) -> *mut u8;
    pub(super) fn rtpart_pin_page(page: *mut page);
    pub(super) fn rtpart_unpin_page(page: *mut page);
    pub(super) fn rtpart_put_page(page: *mut page);
    pub(super) safe fn rtpart_virt_addr_valid(address: *const u8) -> bool;
    pub(super) fn rtpart_virt_to_page(address: *const u8) -> *mut page;
    pub(super) fn rtpart_set_page_mapping(page: *mut page, mapping: *mut address_space);
    pub(super) fn rtpart_add_to_page_cache(
        page: *mut page,
        mapping: *mut address_space,
        flags: gfp_t,
    ) -> c_int;
    pub(super) safe fn rtpart_lru_add_drain();
    pub(super) fn rtpart_mapping_set_inaccessible(mapping: *mut address_space);
    pub(super) fn rtpart_mapping_mapped(mapping: *mut address_space) -> bool;
    pub(super) fn rtpart_alloc_page_near(node: c_int, flags: gfp_t) -> *mut page;
    pub(super) fn rtpart_vmap(pages: *mut *mut page, count: c_uint) -> *mut u8;
    #[cfg(CONFIG_ARM64)]
    pub(super) fn rtpart_vmap_uncached(page: *mut page) -> *mut u8;
    #[cfg(CONFIG_ARM64)]
    pub(super) safe fn rtpart_pgprot_is_writable(prot: pgprot_t) -> bool;
    #[cfg(CONFIG_ARM64)]
    pub(super) safe fn rtpart_pgprot_dirty(prot: pgprot_t) -> pgprot_t;
    pub(super) safe fn rtpart_pgprot_writecombine(prot: pgprot_t) -> pgprot_t;
    pub(super) safe fn rtpart_pgprot_noncached(prot: pgprot_t) -> pgprot_t;
    pub(super) safe fn rtpart_pgprot_decrypted(prot: pgprot_t) -> pgprot_t;
    pub(super) fn rtpart_plain_pgprot(vma: *const vm_area_struct) -> pgprot_t;
    pub(super) fn rtpart_ioremap(start: u64, size: usize) -> *mut c_void;
    pub(super) fn rtpart_ioremap_wc(start: u64, size: usize) -> *mut c_void;
    pub(super) fn rtpart_ioremap_cache(start: u64, size: usize) -> *mut c_void;
    #[cfg(CONFIG_X86)]
    pub(super) fn rtpart_cache_protval(address: *mut u8) -> c_ulong;

    pub(super) fn sort_nonatomic(
        start: *mut c_void,
        count: usize,
        size: usize,
        compare: cmp_func_t,
        swap: swap_func_t,
    );
    pub(super) fn fault_in_safe_writeable(address: usize, size: usize) -> usize;
    pub(super) fn vunmap(address: *const u8);
    pub(super) fn anon_inode_create_getfile(
        name: *const c_char,
        operations: *const file_operations,
        private: *mut c_void,
        flags: c_int,
        context: *const inode,
    ) -> *mut file;
}
