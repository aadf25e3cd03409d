// SPDX-License-Identifier: GPL-2.0
/* Real DMA under uio_pci_generic. BOUNCED is set under swiotlb=force, and IOMMU behind one. */
#include "devices.h"

#include <linux/capability.h>
#include <sys/syscall.h>

#define SIZE 4096

static volatile uint64_t *registers;
static const char *device;
static uint64_t address;
static part_id pool;

static void start_with(uint32_t cache)
{
	device = getenv("EDU");
	enable_dma(open_in_sysfs("config", O_RDWR), 0);
	registers = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED,
			 open_in_sysfs("resource0", O_RDWR), 0);
	REQUIRE(registers != MAP_FAILED);
	pool = create_frames(4, SIZE, cache);
}

/* Has the device copy block 1 to block 2, and tells whether that arrived. */
static bool copies(char *area, uint64_t at, bool for_device, bool for_cpu)
{
	static unsigned char value;

	memset(area + SIZE, ++value, EDU_BYTES);
	if (for_device)
		WORKS(rtpart_sync(pool, SIZE, EDU_BYTES, RTPART_SYNC_FOR_DEVICE));
	edu_copy(registers, at + SIZE, at + 2 * SIZE);
	memset(area + 3 * SIZE, value, SIZE);
	if (for_cpu)
		WORKS(rtpart_sync(pool, 2 * SIZE, EDU_BYTES, RTPART_SYNC_FOR_CPU));
	REQUIRE(holds(area + 3 * SIZE, SIZE, value));
	return holds(area + 2 * SIZE, EDU_BYTES, value);
}

static char *take_all(void)
{
	void *blocks[4];
	size_t got;

	WORKS(rtpart_get_many(pool, blocks, 4, &got));
	return blocks[0];
}

static void the_bus_address_works_and_nothing_less(void)
{
	char *area;

	start_with(0);
	area = take_all();
	WORKS(rtpart_map_device(pool, device, &address));
	REQUIRE(copies(area, address, true, true));
	EQUAL(copies(area, address, false, true), !guest_has("BOUNCED"));
	EQUAL(copies(area, address, true, false), !guest_has("BOUNCED"));
	if (guest_has("IOMMU"))
		REQUIRE(!copies(area, info_of(pool).phys_addr, true, true));

	memset(area, 9, 4 * SIZE);
	WORKS(rtpart_unmap_device(pool, device));
	REQUIRE(holds(area, 4 * SIZE, 9));
	if (guest_has("IOMMU"))
		REQUIRE(!copies(area, address, false, false));
}

static void reserved_memory_works_unless_it_would_be_bounced(void)
{
	start_with(RTPART_CACHE_WRITE_COMBINING);
	if (guest_has("BOUNCED")) {
		REFUSED(INVALID_ADDRESS, BOUNCED, rtpart_map_device(pool, device, &address));
		pool = create_frames(65, SIZE, 0);
		REFUSED(INVALID_ADDRESS, BOUNCED, rtpart_map_device(pool, device, &address));
		return;
	}
	WORKS(rtpart_map_device(pool, device, &address));
	REQUIRE(copies(take_all(), address, false, false));
	WORKS(rtpart_unmap_device(pool, device));
}

static void start_a_transfer(void)
{
	memset(take(pool), 5, EDU_BYTES);
	WORKS(rtpart_map_device(pool, device, &address));
	edu_start(registers, address, false);
	edu_wait(registers);
	edu_start(registers, address + EDU_BYTES, true);
}

static void reclaim_without_capabilities(void)
{
	struct __user_cap_header_struct self = { .version = _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct none[_LINUX_CAPABILITY_U32S_3] = { 0 };

	REQUIRE(!syscall(SYS_capset, &self, none));
	WORKS(rtpart_reclaim(pool, NULL));
	REFUSED(PARTITION_IN_USE, LENT, partition_delete(pool, 0));
}

static void a_transfer_outlives_its_process(void)
{
	uint32_t count;
	char *rest;

	start_with(0);
	kill_victim(victim(start_a_transfer));
	EQUAL(info_of(pool).abandoned, 1);
	rest = take(pool);
	EQUAL(index_of(pool, rest), 1);
	edu_wait(registers);
	WORKS(rtpart_map_device(pool, device, &address));
	WORKS(rtpart_sync(pool, 0, SIZE, RTPART_SYNC_FOR_CPU));
	REQUIRE(holds(rest - SIZE, SIZE, 5));

	WORKS(rtpart_unmap_device(pool, device));
	WORKS(partition_ret_blk(pool, rest));
	REQUIRE(succeeds(spawn(reclaim_without_capabilities)));
	WORKS(rtpart_reclaim(pool, &count));
	WORKS(partition_delete(pool, 0));
}

static void tell_driver(const char *file)
{
	char name[64];
	int fd;

	snprintf(name, sizeof(name), "/sys/bus/pci/drivers/uio_pci_generic/%s", file);
	fd = open(name, O_WRONLY);
	REQUIRE(write(fd, device, strlen(device)) > 0 && !close(fd));
}

static void an_unbind_ends_what_a_forced_delete_has_left(void)
{
	uint32_t cache = guest_has("BOUNCED") ? 0 : RTPART_CACHE_WRITE_BACK;
	struct rtpart_attr attr = frames_attr(4, SIZE, cache);
	part_id used;

	start_with(cache);
	kill_victim(victim(start_a_transfer));
	WORKS(partition_delete(pool, RTPART_FORCED_DELETE));
	if (cache)
		REFUSED(PARTITION_OVERLAP, AREA_LENT, rtpart_create_attr(NAME, &attr, &pool));
	edu_wait(registers);
	used = create_frames(1, SIZE, 0);
	WORKS(rtpart_map_device(used, device, &address));

	tell_driver("unbind");
	WORKS(rtpart_create_attr(NAME, &attr, &pool));
	REFUSED(NO_DEVICE, NO_DRIVER, rtpart_map_device(pool, device, &address));
	if (guest_has("BOUNCED"))
		REFUSED(NO_DEVICE, NO_DRIVER, rtpart_sync(used, 0, SIZE, RTPART_SYNC_FOR_CPU));
	WORKS(partition_delete(used, 0));
	tell_driver("bind");
}

TESTS(BOTH_PATHS(the_bus_address_works_and_nothing_less),
      ONCE(reserved_memory_works_unless_it_would_be_bounced),
      BOTH_PATHS(a_transfer_outlives_its_process),
      ONCE(an_unbind_ends_what_a_forced_delete_has_left))
