// SPDX-License-Identifier: GPL-2.0
/*
 * The macros and inline functions for DMA that have no Rust binding.
 * helpers.rs declares them, and is their only caller.
 */

#include <linux/dma-direct.h>
#include <linux/dma-map-ops.h>
#include <linux/iommu-dma.h>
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
	bool is_coherent, is_direct, has_iommu, is_bounced;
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
	};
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
