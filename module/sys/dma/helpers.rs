// SPDX-License-Identifier: GPL-2.0

//! The functions of `helpers.c`.
//!
//! Each has the contract of the kernel function or macro that it is named after.

use kernel::bindings::{
    device, dma_buf, dma_buf_attachment, dma_data_direction, dma_resv, kernfs_node, scatterlist,
    sg_table,
};
use kernel::prelude::*;

/// `struct rtpart_dma_facts`.
#[repr(C)]
pub(super) struct DmaFacts {
    /// The highest bus address, or 0 if the device does no DMA.
    pub(super) limit: u64,
    pub(super) segment_boundary: u64,
    /// Where its bounce buffers end, physically.
    pub(super) bounce_end: u64,
    pub(super) segment_size: c_uint,
    pub(super) is_coherent: bool,
    pub(super) is_direct: bool,
    pub(super) has_iommu: bool,
    /// Whether all that is mapped directly is bounced.
    pub(super) is_bounced: bool,
    pub(super) is_ram_encrypted: bool,
}

// Some kernel structures have members of no size, depending on the configuration.
#[allow(improper_ctypes)]
unsafe extern "C" {
    pub(super) fn rtpart_dma_facts(device: *mut device) -> DmaFacts;
    pub(super) fn rtpart_dma_alloc_coherent(
        device: *mut device,
        size: usize,
        address: *mut u64,
    ) -> *mut u8;
    pub(super) fn rtpart_dma_free_coherent(
        device: *mut device,
        size: usize,
        start: *mut u8,
        address: u64,
    );
    pub(super) fn rtpart_coherent_memory_is_cached(device: *mut device) -> bool;
    pub(super) fn rtpart_phys_to_dma(device: *mut device, address: u64) -> u64;
    pub(super) safe fn rtpart_dma_get_cache_alignment() -> c_int;
    pub(super) fn rtpart_device_lock_killable(device: *mut device) -> c_int;
    pub(super) fn rtpart_device_unlock(device: *mut device);
    pub(super) fn rtpart_driver_managed_dma(device: *mut device) -> bool;
    pub(super) fn rtpart_dma_mapping_error(device: *mut device, address: u64) -> c_int;
    pub(super) fn rtpart_dma_need_sync(device: *mut device, address: u64) -> bool;
    pub(super) fn rtpart_dma_sync_single(
        device: *mut device,
        address: u64,
        size: usize,
        direction: dma_data_direction,
        for_cpu: bool,
    );
    pub(super) fn rtpart_dma_sync_sgtable(
        device: *mut device,
        table: *mut sg_table,
        direction: dma_data_direction,
        for_cpu: bool,
    );
    pub(super) fn rtpart_sg_set_pages(entry: *mut scatterlist, start: u64, length: c_uint);
    pub(super) fn rtpart_sg_set_dma(entry: *mut scatterlist, start: u64, length: c_uint);
    pub(super) fn rtpart_dma_resv_init(reservation: *mut dma_resv);
    pub(super) fn rtpart_dma_resv_fini(reservation: *mut dma_resv);
    pub(super) fn rtpart_dma_resv_wait(reservation: *mut dma_resv, writes: bool) -> c_int;
    pub(super) fn rtpart_map_dma_buf(
        to: *mut dma_buf_attachment,
        way: dma_data_direction,
    ) -> *mut sg_table;
    pub(super) fn rtpart_unmap_dma_buf(
        to: *mut dma_buf_attachment,
        table: *mut sg_table,
        way: dma_data_direction,
    );
    pub(super) fn rtpart_begin_cpu_access(buffer: *mut dma_buf, way: dma_data_direction) -> c_int;
    pub(super) fn rtpart_end_cpu_access(buffer: *mut dma_buf, way: dma_data_direction) -> c_int;
    pub(super) fn rtpart_path_exists(name: *const c_char) -> bool;
    pub(super) safe fn rtpart_sysfs_devices() -> *mut kernfs_node;
    pub(super) fn rtpart_sysfs_get_dirent(
        parent: *mut kernfs_node,
        name: *const c_char,
    ) -> *mut kernfs_node;
    pub(super) fn rtpart_sysfs_put(node: *mut kernfs_node);
}
