// SPDX-License-Identifier: GPL-2.0
/* A platform device of the test module, which must be loaded, goes from above a claim on reserved RAM. */
#include "devices.h"
#include "driver.h"

static bool is_claimed(void)
{
	FILE *map = fopen("/proc/iomem", "r");
	unsigned long long start;
	bool found = false;
	char line[256];

	REQUIRE(map);
	while (fgets(line, sizeof(line), map))
		found |= strstr(line, ": rtpart\n") && sscanf(line, "%llx", &start) == 1 && start == reserved_start();
	fclose(map);
	return found;
}

static void outlive_the_device(const char *add_device, bool is_deleted_before)
{
	struct rtpart_attr attr = frames_attr(1, getpagesize(), RTPART_CACHE_WRITE_BACK);
	part_id id = create_frames(1, getpagesize(), RTPART_CACHE_WRITE_BACK);
	int export = export_of(id, 0, 1);
	void *block;

	if (is_deleted_before)
		WORKS(partition_delete(id, RTPART_FORCED_DELETE));
	ask_driver(add_device, reserved_start());
	ask_driver("remove_device", 0);
	GIVES(OBJECT_DELETED, partition_get_blk(id, &block));
	REQUIRE(is_claimed());
	REFUSED(PARTITION_OVERLAP, AREA_LENT, rtpart_create_attr(NAME, &attr, &id));
	REQUIRE(!close(export) && !is_claimed());
}

static void an_export_keeps_the_claim(void)
{
	outlive_the_device("add_device", false);
}

static void also_when_the_device_has_the_whole_reservation(void)
{
	outlive_the_device("add_wide_device", false);
}

static void so_does_that_of_a_deleted_partition(void)
{
	outlive_the_device("add_device", true);
}

static void *come_and_go(void *unused)
{
	ask_driver("device_in_open", reserved_start());
	return unused;
}

/* The create has made its claim, and waits to register its heap until the device has gone. */
static void so_does_a_create_that_is_under_way(void)
{
	struct rtpart_attr attr = frames_attr(1, getpagesize(), RTPART_CACHE_WRITE_BACK);
	pthread_t driver;
	size_t size;
	part_id id;

	/* This opens /dev/rtpart, which would wait too. */
	GIVES(NAME_NOT_FOUND, partition_ident("in-open", RTPART_ALL_NODES, &id, &size));
	REQUIRE(!pthread_create(&driver, NULL, come_and_go, NULL));
	while (partition_ident("in-open", RTPART_ALL_NODES, &id, &size))
		usleep(1000);
	strcpy(attr.heap, NAME);
	WORKS(rtpart_create_attr(NAME, &attr, &id));
	pthread_join(driver, NULL);
	REQUIRE(is_claimed());
	WORKS(partition_delete(id, 0));
	REQUIRE(!is_claimed());
}

TESTS(BOTH_PATHS(an_export_keeps_the_claim), ONCE(also_when_the_device_has_the_whole_reservation),
      BOTH_PATHS(so_does_that_of_a_deleted_partition), ONCE(so_does_a_create_that_is_under_way))
