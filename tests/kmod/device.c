// SPDX-License-Identifier: GPL-2.0
/* A platform device, and a platform and a PCI driver that make partitions in their probes. */

#include <linux/dma-mapping.h>
#include <linux/io.h>
#include <linux/pci.h>
#include <linux/platform_device.h>

#include "test.h"

#define LENGTH	(BLOCKS * PAGE_SIZE)

static struct platform_device *device;
static bool has_drivers, probes_fail;

struct pools {
	struct rtpart_ref *own, *coherent;
	/* Blocks that the driver keeps, as if for transfers. */
	u64 *own_block, *coherent_block;
};

/* Takes block 1, and writes to it. Its bus address should be @first's plus a block. */
static u64 *take_block(struct rtpart_ref *ref, dma_addr_t first)
{
	void *zero, *one;
	dma_addr_t start, address;
	u32 index;

	if (!WORKS(rtpart_ref_get_blk(ref, &zero)) || !WORKS(rtpart_ref_get_blk(ref, &one)))
		return NULL;
	WORKS(rtpart_ref_index_of(ref, one, &index));
	EQUAL(index, 1);
	GIVES(INVALID_BLOCK, rtpart_ref_index_of(ref, one + 8, &index));
	GIVES(INVALID_BLOCK, rtpart_ref_bus_addr(ref, zero + LENGTH, &address));
	WORKS(rtpart_ref_bus_addr(ref, zero, &start));
	WORKS(rtpart_ref_bus_addr(ref, one, &address));
	EQUAL(address, (first ?: start) + PAGE_SIZE);
	WORKS(rtpart_ref_ret_blk(ref, zero));
	WRITE_ONCE(*(u64 *)one, 0x2172657669726420); /* " driver!" */
	return one;
}

static void check_refusals(struct device *dev, const struct rtpart_device_attr *right)
{
	struct rtpart_device_attr attr = *right;
	struct rtpart_ref *ref;

	GIVES(INVALID_PARAMETER, devm_rtpart_create(NULL, NAME, &attr, &ref));
	GIVES(INVALID_PARAMETER, devm_rtpart_create(dev, NAME, NULL, &ref));
	GIVES(INVALID_PARAMETER, devm_rtpart_create(dev, NAME, &attr, NULL));
	GIVES(PARTITION_OVERLAP, devm_rtpart_create(dev, NAME, &attr, &ref));
	attr.address -= PAGE_SIZE;
	GIVES(INVALID_ADDRESS, devm_rtpart_create(dev, NAME, &attr, &ref));
	attr.options = 0;
	GIVES(INVALID_ADDRESS, devm_rtpart_create(dev, NAME, &attr, &ref));
	attr.address = 0;
	attr.length = attr.block_size = 1UL << 40;
	GIVES(NO_MORE_MEMORY, devm_rtpart_create(dev, NAME, &attr, &ref));
	attr.options = RTPART_GLOBAL;
	GIVES(INVALID_OPTIONS, devm_rtpart_create(dev, NAME, &attr, &ref));
}

static int probe(struct device *dev, phys_addr_t start, dma_addr_t on_bus)
{
	struct pools *pools = devm_kzalloc(dev, sizeof(*pools), GFP_KERNEL);
	struct rtpart_device_attr attr = {
		.length = LENGTH, .block_size = PAGE_SIZE, .options = RTPART_DIRECT | RTPART_RECLAIM,
	};
	struct rtpart_ref *other;

	if (!pools || !WORKS(devm_rtpart_create(dev, "coherent", &attr, &pools->coherent)))
		return -EINVAL;
	attr = (struct rtpart_device_attr){
		.address = start, .length = LENGTH, .block_size = PAGE_SIZE, .options = RTPART_PHYSICAL,
		.uid = KUIDT_INIT(65534), .gid = KGIDT_INIT(44), .mode = 0640,
	};
	if (!WORKS(devm_rtpart_create(dev, "own", &attr, &pools->own)))
		return -EINVAL;
	check_refusals(dev, &attr);
	GIVES(ACCESS_DENIED, rtpart_ref_get(rtpart_ref_id(pools->coherent), &other));
	/* It must do nothing. */
	rtpart_ref_put(pools->own);
	pools->own_block = take_block(pools->own, on_bus);
	pools->coherent_block = take_block(pools->coherent, 0);
	dev_set_drvdata(dev, pools);
	return probes_fail || !pools->own_block || !pools->coherent_block ? -ENODEV : 0;
}

/* The partitions have ended, and their memory is still there. */
static void remove(struct device *dev)
{
	struct pools *pools = dev_get_drvdata(dev);

	GIVES(OBJECT_DELETED, rtpart_ref_ret_blk(pools->own, pools->own_block));
	GIVES(OBJECT_DELETED, rtpart_ref_ret_blk(pools->coherent, pools->coherent_block));
	EQUAL(READ_ONCE(*pools->own_block), READ_ONCE(*pools->coherent_block));
}

static int platform_probe(struct platform_device *it)
{
	struct resource *memory = &it->resource[0];

	if (!devm_request_mem_region(&it->dev, memory->start, resource_size(memory), NAME))
		return -EBUSY;
	return probe(&it->dev, memory->start, memory->start);
}

static void platform_remove(struct platform_device *it)
{
	remove(&it->dev);
}

static int pci_probe(struct pci_dev *it, const struct pci_device_id *id)
{
	return pcim_enable_device(it) ?: PTR_ERR_OR_ZERO(pcim_iomap_region(it, 0, NAME)) ?:
	       probe(&it->dev, pci_resource_start(it, 2), pci_bus_address(it, 2));
}

static void pci_remove(struct pci_dev *it)
{
	remove(&it->dev);
}

static struct platform_driver platform_driver = {
	.driver.name = NAME, .probe = platform_probe, .remove = platform_remove,
};

/* It binds by driver_override. */
static struct pci_driver pci_driver = { .name = NAME, .probe = pci_probe, .remove = pci_remove };

static void add_device_of(u64 address, u64 length)
{
	struct resource memory = DEFINE_RES_MEM(address, length);

	device = platform_device_register_full(&(struct platform_device_info){
		.name = NAME, .id = PLATFORM_DEVID_NONE, .res = &memory, .num_res = 1, .dma_mask = DMA_BIT_MASK(64),
	});
	EXPECT(!IS_ERR(device));
}

bool is_claimed(u64 address)
{
	return region_intersects(address, PAGE_SIZE, IORESOURCE_MEM | IORESOURCE_BUSY, IORES_DESC_NONE) != REGION_DISJOINT;
}

void add_device(u64 address)
{
	add_device_of(address, LENGTH);
}

/* It takes in the whole reservation, whose entry in /proc/iomem then lies between it and a claim. */
void add_wide_device(u64 address)
{
	add_device_of(address, SZ_16M);
}

void remove_device(u64 unused)
{
	platform_device_del(device);
	/* Otherwise the resource could not be inserted again. */
	EXPECT(!device || !device->resource[0].child);
	platform_device_put(device);
	device = NULL;
}

static int claim_going_memory(struct notifier_block *block, unsigned long action, void *data)
{
	u64 pid;

	if (data != &device->dev)
		return NOTIFY_DONE;
	if (action == BUS_NOTIFY_DEL_DEVICE)
		GIVES(INVALID_ADDRESS, rtpart_create(NAME, (void *)device->resource[0].start, PAGE_SIZE, PAGE_SIZE,
						     RTPART_PHYSICAL, &pid));
	if (action == BUS_NOTIFY_REMOVED_DEVICE)
		EXPECT(!device->resource[0].parent);
	return NOTIFY_DONE;
}

/* The notifier runs after rtpart's. */
void claim_in_removal(u64 address)
{
	struct notifier_block block = { .notifier_call = claim_going_memory, .priority = -1 };

	add_device(address);
	WORKS(bus_register_notifier(&platform_bus_type, &block));
	remove_device(0);
	WORKS(bus_unregister_notifier(&platform_bus_type, &block));
}

/* A driver has forgotten to release its region. */
void leave_region(u64 address)
{
	struct resource *region;

	add_device(address);
	region = request_mem_region(address, PAGE_SIZE, NAME);
	platform_device_unregister(device);
	device = NULL;
	EXPECT(region);
	if (!is_claimed(address))
		return kfree(region);
	EXPECT(!"the region went with its device");
	release_mem_region(address, PAGE_SIZE);
}

void add_drivers(u64 fail)
{
	probes_fail = fail;
	has_drivers = WORKS(platform_driver_register(&platform_driver)) && WORKS(pci_register_driver(&pci_driver));
}

void remove_drivers(u64 unused)
{
	if (!has_drivers)
		return;
	pci_unregister_driver(&pci_driver);
	platform_driver_unregister(&platform_driver);
	has_drivers = false;
}
