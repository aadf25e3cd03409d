// SPDX-License-Identifier: GPL-2.0
/* Real DMA under vfio-pci. GROUP is the device's node in /dev/vfio. */
#include "devices.h"

#include <linux/vfio.h>

#define SIZE	4096
#define IOVA	0x1000000

static volatile uint64_t *registers;
static int container;
static part_id pool;

static off_t offset_of_region(int device, uint32_t index)
{
	struct vfio_region_info region = { .argsz = sizeof(region), .index = index };

	REQUIRE(!ioctl(device, VFIO_DEVICE_GET_REGION_INFO, &region));
	return region.offset;
}

static void open_device(void)
{
	int group = open(getenv("GROUP"), O_RDWR), device;

	container = open("/dev/vfio/vfio", O_RDWR);
	REQUIRE(!ioctl(group, VFIO_GROUP_SET_CONTAINER, &container));
	REQUIRE(!ioctl(container, VFIO_SET_IOMMU, VFIO_TYPE1v2_IOMMU));
	device = ioctl(group, VFIO_GROUP_GET_DEVICE_FD, getenv("EDU"));
	enable_dma(device, offset_of_region(device, VFIO_PCI_CONFIG_REGION_INDEX));
	registers = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, device,
			 offset_of_region(device, VFIO_PCI_BAR0_REGION_INDEX));
	REQUIRE(registers != MAP_FAILED);
}

static void map_block(void *block)
{
	struct vfio_iommu_type1_dma_map map = {
		.argsz = sizeof(map), .flags = VFIO_DMA_MAP_FLAG_READ | VFIO_DMA_MAP_FLAG_WRITE,
		.vaddr = (uintptr_t)block, .iova = IOVA, .size = SIZE,
	};

	REQUIRE(!ioctl(container, VFIO_IOMMU_MAP_DMA, &map));
}

static void copy_within_a_block(uint32_t cache)
{
	char *block = take(pool = create_frames(2, SIZE, cache));
	uint64_t address;

	memset(memset(block, 0, SIZE), 1, EDU_BYTES);
	open_device();
	edu_copy(registers, IOVA, IOVA + EDU_BYTES);
	REQUIRE(holds(block + EDU_BYTES, EDU_BYTES, 0));
	map_block(block);
	edu_copy(registers, IOVA, IOVA + EDU_BYTES);
	REQUIRE(holds(block, SIZE, 1));
	REFUSED(NO_DEVICE, MANAGED_DMA, rtpart_map_device(pool, getenv("EDU"), &address));
}

static void ram_is_reached_once_it_is_mapped(void)
{
	copy_within_a_block(0);
}

static void so_is_reserved_memory(void)
{
	copy_within_a_block(RTPART_CACHE_WRITE_BACK);
}

static void start_a_transfer(void)
{
	WORKS(rtpart_abandon_on_exit(pool, 1));
	map_block(memset(take(pool), 2, EDU_BYTES));
	edu_start(registers, IOVA, false);
	edu_wait(registers);
	edu_start(registers, IOVA + EDU_BYTES, true);
}

static void a_block_is_abandoned_while_the_device_goes_on(void)
{
	pool = create_frames(1, SIZE, 0);
	open_device();
	kill_victim(victim(start_a_transfer));
	require_free(pool, 0);
	edu_wait(registers);
	WORKS(rtpart_reclaim(pool, NULL));
	REQUIRE(holds(take(pool), SIZE, 2));
}

TESTS(BOTH_PATHS(ram_is_reached_once_it_is_mapped), ONCE(so_is_reserved_memory),
      BOTH_PATHS(a_block_is_abandoned_while_the_device_goes_on))
