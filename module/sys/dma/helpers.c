// SPDX-License-Identifier: GPL-2.0
/*
 * The macros and inline functions for DMA that have no Rust binding.
 * helpers.rs declares them, and is their only caller.
 */

#include <linux/cc_platform.h>
#include <linux/dma-buf.h>
#include <linux/dma-direct.h>
#include <linux/dma-map-ops.h>
#include <linux/dma-resv.h>
#include <linux/iommu-dma.h>
#include <linux/namei.h>
#include <linux/pci.h>
#include <linux/platform_device.h>
#include <linux/scatterlist.h>
#include <linux/swiotlb.h>

/* As in rust/helpers: a prototype would have no C caller. */
__diag_push();
__diag_ignore_all("-Wmissing-prototypes", "called from Rust");
__diag_ignore_all("-Wmissing-declarations", "called from Rust");

struct rtpart_dma_facts {
	u64 limit, segment_boundary, bounce_end;
	unsigned int segment_size;
	bool is_coherent, is_direct, has_iommu, is_bounced, is_ram_encrypted;
};

struct rtpart_dma_facts rtpart_dma_facts(struct device *dev)
{
	return (struct rtpart_dma_facts){
		.limit = dev->dma_mask ? min_not_zero(*dev->dma_mask, dev->bus_dma_limit) : 0,
		.segment_boundary = dma_get_seg_boundary(dev),
#ifdef CONFIG_SWIOTLB
		.bounce_end = dev->dma_io_tlb_mem ? dev->dma_io_tlb_mem->defpool.end : 0,
#endif
		.segment_size = dma_get_max_seg_size(dev),
		.is_coherent = dev_is_dma_coherent(dev),
		.is_direct = !use_dma_iommu(dev) && !get_dma_ops(dev),
		.has_iommu = use_dma_iommu(dev),
		.is_bounced = is_swiotlb_force_bounce(dev),
		.is_ram_encrypted = cc_platform_has(CC_ATTR_MEM_ENCRYPT),
	};
}

void *rtpart_dma_alloc_coherent(struct device *dev, size_t size, dma_addr_t *address)
{
	return dma_alloc_coherent(dev, size, address, GFP_KERNEL | __GFP_NOWARN);
}

void rtpart_dma_free_coherent(struct device *dev, size_t size, void *start, dma_addr_t address)
{
	dma_free_coherent(dev, size, start, address);
}

/* A device's own pool is write-combining, however coherent the device is. */
bool rtpart_coherent_memory_is_cached(struct device *dev)
{
#ifdef CONFIG_DMA_DECLARE_COHERENT
	if (dev->dma_mem)
		return false;
#endif
	return dev_is_dma_coherent(dev);
}

dma_addr_t rtpart_phys_to_dma(struct device *dev, phys_addr_t address)
{
	return phys_to_dma(dev, address);
}

int rtpart_dma_get_cache_alignment(void)
{
	return dma_get_cache_alignment();
}

int rtpart_device_lock_killable(struct device *dev)
{
	return mutex_lock_killable(&dev->mutex);
}

void rtpart_device_unlock(struct device *dev)
{
	device_unlock(dev);
}

/* The device is PCI or platform, and has a driver. */
bool rtpart_driver_managed_dma(struct device *dev)
{
	return dev_is_pci(dev) ? to_pci_driver(dev->driver)->driver_managed_dma :
				 to_platform_driver(dev->driver)->driver_managed_dma;
}

int rtpart_dma_mapping_error(struct device *dev, dma_addr_t address)
{
	return dma_mapping_error(dev, address);
}

bool rtpart_dma_need_sync(struct device *dev, dma_addr_t address)
{
	return dma_need_sync(dev, address);
}

void rtpart_dma_sync_single(struct device *dev, dma_addr_t address, size_t size,
			    enum dma_data_direction direction, bool for_cpu)
{
	if (for_cpu)
		dma_sync_single_for_cpu(dev, address, size, direction);
	else
		dma_sync_single_for_device(dev, address, size, direction);
}

void rtpart_dma_sync_sgtable(struct device *dev, struct sg_table *table,
			     enum dma_data_direction direction, bool for_cpu)
{
	if (for_cpu)
		dma_sync_sgtable_for_cpu(dev, table, direction);
	else
		dma_sync_sgtable_for_device(dev, table, direction);
}

void rtpart_sg_set_pages(struct scatterlist *entry, phys_addr_t start, unsigned int length)
{
	sg_set_page(entry, phys_to_page(start), length, 0);
}

void rtpart_sg_set_dma(struct scatterlist *entry, dma_addr_t start, unsigned int length)
{
	sg_dma_address(entry) = start;
	sg_dma_len(entry) = length;
}

void rtpart_dma_resv_init(struct dma_resv *reservation)
{
	if (IS_ENABLED(CONFIG_DMA_SHARED_BUFFER))
		dma_resv_init(reservation);
}

void rtpart_dma_resv_fini(struct dma_resv *reservation)
{
	if (IS_ENABLED(CONFIG_DMA_SHARED_BUFFER))
		dma_resv_fini(reservation);
}

int rtpart_dma_resv_wait(struct dma_resv *reservation, bool writes)
{
	if (!IS_ENABLED(CONFIG_DMA_SHARED_BUFFER))
		return 0;
	return min(0L, dma_resv_wait_timeout(reservation, dma_resv_usage_rw(writes), true,
					     MAX_SCHEDULE_TIMEOUT));
}

/*
 * The operations of a dma-buf that take an enum, which before Linux 7.3 the bindings give the type
 * of an integer. Under CONFIG_CFI the kernel's call of a Rust one would trap. buf.rs does the work.
 */
struct sg_table *rtpart_rust_map(struct dma_buf_attachment *, enum dma_data_direction);
void rtpart_rust_unmap(struct dma_buf_attachment *, struct sg_table *);
int rtpart_rust_begin_cpu_access(struct dma_buf *, enum dma_data_direction);
int rtpart_rust_end_cpu_access(struct dma_buf *, enum dma_data_direction);

struct sg_table *rtpart_map_dma_buf(struct dma_buf_attachment *to, enum dma_data_direction way)
{
	return rtpart_rust_map(to, way);
}

void rtpart_unmap_dma_buf(struct dma_buf_attachment *to, struct sg_table *table,
			  enum dma_data_direction way)
{
	rtpart_rust_unmap(to, table);
}

int rtpart_begin_cpu_access(struct dma_buf *buffer, enum dma_data_direction way)
{
	return rtpart_rust_begin_cpu_access(buffer, way);
}

int rtpart_end_cpu_access(struct dma_buf *buffer, enum dma_data_direction way)
{
	return rtpart_rust_end_cpu_access(buffer, way);
}

/* Whether the caller finds a file there, be it a link that leads nowhere. */
bool rtpart_path_exists(const char *name)
{
	struct path path;

	if (kern_path(name, 0, &path))
		return false;
	path_put(&path);
	return true;
}

/* /sys/devices, whatever the caller has mounted. It is null without sysfs. */
struct kernfs_node *rtpart_sysfs_devices(void)
{
	return sysfs_get(platform_bus.kobj.kset->kobj.sd);
}

struct kernfs_node *rtpart_sysfs_get_dirent(struct kernfs_node *parent, const char *name)
{
	return sysfs_get_dirent(parent, name);
}

void rtpart_sysfs_put(struct kernfs_node *node)
{
	sysfs_put(node);
}

__diag_pop();
