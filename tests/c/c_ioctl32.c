// SPDX-License-Identifier: GPL-2.0
/* The ioctls, issued by hand from <linux/rtpart.h>. */
#include "harness.h"

#include <fcntl.h>
#include <linux/rtpart.h>
#include <sys/ioctl.h>

#define BLOCKS 4

static int device;
static struct rtpart_ioc_attach attached;

/* The result, or the negative errno. */
static int call(unsigned int command, const void *argument)
{
	int result = ioctl(device, command, argument);

	return result < 0 ? -errno : result;
}

#define ANSWERS(wanted, command, argument) do {					\
	int answer_ = call(command, argument);					\
	if (answer_ != (wanted))						\
		FAIL("command %#x gave %d, not %s", (unsigned int)(command), answer_, #wanted); \
} while (0)

static unsigned int resized(unsigned int command, size_t size)
{
	return _IOC(_IOC_DIR(command), _IOC_TYPE(command), _IOC_NR(command), size);
}

static struct rtpart_ioc_create plain_create(void)
{
	return (struct rtpart_ioc_create) {
		.name = NAME, .length = BLOCKS * BLOCK_SIZE, .block_size = BLOCK_SIZE,
		.options = RTPART_CONTIGUOUS | path,
		.uid = RTPART_OWN_ID, .gid = RTPART_OWN_ID, .mode = 0600,
	};
}

static void create_and_attach(void)
{
	struct rtpart_ioc_create create = plain_create();

	device = open("/dev/rtpart", O_RDWR);
	ANSWERS(0, RTPART_IOC_CREATE, &create);
	attached.id = create.id;
	ANSWERS(0, RTPART_IOC_ATTACH, &attached);
}

static void a_program_can_do_without_the_library(void)
{
	struct rtpart_ioc_ident ident = { .name = NAME, .node = RTPART_LOCAL_NODE };
	struct rtpart_ioc_delete delete = { 0 };
	struct rtpart_ioc_get get = { 0 };
	struct rtpart_ioc_ret ret = { 0 };
	struct rtpart_ioc_map map = { .region = RTPART_REGION_AREA };
	char *area;

	create_and_attach();
	get.attachment = ret.attachment = map.attachment = attached.attachment;
	ANSWERS(0, RTPART_IOC_IDENT, &ident);
	REQUIRE(ident.id == attached.id && ident.block_size == BLOCK_SIZE);
	area = mmap(NULL, attached.length, PROT_READ | PROT_WRITE, MAP_SHARED,
		    call(RTPART_IOC_MAP, &map), 0);
	REQUIRE(area != MAP_FAILED);
	for (int index = 0; index < BLOCKS; index++)
		ANSWERS(index, RTPART_IOC_GET, &get);
	ANSWERS(-ENOMEM, RTPART_IOC_GET, &get);

	strcpy(area + 2 * BLOCK_SIZE, "by hand");
	ret.index = 2;
	ANSWERS(0, RTPART_IOC_RET, &ret);
	ANSWERS(-EBADSLT, RTPART_IOC_RET, &ret);
	REQUIRE(!strcmp(take(ident.id), "by hand"));

	delete.id = ident.id;
	ANSWERS(-EBUSY, RTPART_IOC_DELETE, &delete);
	delete.options = RTPART_FORCED_DELETE;
	ANSWERS(0, RTPART_IOC_DELETE, &delete);
	ANSWERS(-EIDRM, RTPART_IOC_GET, &get);
}

/* The request gives `otherwise`, but is refused while `field` is not zero. */
#define RESERVED(field, otherwise, COMMAND, type, ...) do {		\
	struct rtpart_ioc_##type request = { __VA_ARGS__ };		\
	request.field = 1U << 31;					\
	ANSWERS(-EINVAL, RTPART_IOC_##COMMAND, &request);		\
	request.field = 0;						\
	ANSWERS(otherwise, RTPART_IOC_##COMMAND, &request);		\
} while (0)

static void reserved_fields_must_be_zero(void)
{
	uint64_t element;
	uint32_t it;

	create_and_attach();
	it = attached.attachment;
	RESERVED(reserved, 0, IDENT, ident, .name = NAME);
	RESERVED(reserved, 0, HOLDERS, holders, .id = attached.id);
	RESERVED(reserved, 0, GET, get, .attachment = it);
	RESERVED(reserved, 1, GET_WAIT, get_wait, .attachment = it);
	RESERVED(reserved, 0, WAKE, wake, .attachment = it);
	RESERVED(reserved, 0, BATCH, batch, .attachment = it, .blocks = (uintptr_t)&element,
		 .count = 1, .width = 8);
	RESERVED(reserved, 0, HAND_OVER, hand_over, .attachment = it);
	RESERVED(reserved, 0, PHYS_ADDR, phys_addr, .attachment = it);
	RESERVED(reserved, -ENOENT, NEXT_DEAD, next_dead, .attachment = 0);
	RESERVED(reserved, 0, DELETE, delete, .id = attached.id, .options = RTPART_FORCED_DELETE);
}

static void so_must_those_of_list_and_of_the_node_commands(void)
{
	/* Whole pages, but of nothing. */
	const struct rtpart_ioc_window_spec hole = { .start = 1ULL << 45, .size = 1 << 20 };
	size_t partitions;

	create_and_attach();
	WORKS(rtpart_list(NULL, 0, &partitions));
	RESERVED(reserved, (int)partitions, LIST, list, .capacity = 0);
	RESERVED(reserved, -EADDRNOTAVAIL, JOIN, join, .window = hole, .node = 1);
	RESERVED(window.reserved, -EADDRNOTAVAIL, JOIN, join, .window = hole, .node = 1);
	RESERVED(window.reserved, -EADDRNOTAVAIL, FORMAT, format, .window = hole);
}

static void a_shorter_structure_ends_in_zeros(void)
{
	struct rtpart_ioc_info info = { .length = UNTOUCHED };
	struct rtpart_ioc_delete delete;

	create_and_attach();
	info.id = attached.id;
	ANSWERS(0, resized(RTPART_IOC_INFO, offsetof(struct rtpart_ioc_info, length)), &info);
	REQUIRE(!strcmp(info.name, NAME) && info.length == UNTOUCHED);

	take(attached.id);
	delete = (struct rtpart_ioc_delete) { attached.id, RTPART_FORCED_DELETE, UNTOUCHED };
	ANSWERS(-EBUSY, resized(RTPART_IOC_DELETE, sizeof(delete.id)), &delete);
	ANSWERS(-ENXIO, resized(RTPART_IOC_DELETE, 0), &delete);
}

static void a_longer_structure_must_end_in_zeros(void)
{
	struct { struct rtpart_ioc_get get; char later[200]; } get = { .later[199] = 1 };
	struct { struct rtpart_ioc_info info; uint64_t later; } info = { .later = 1 };

	create_and_attach();
	get.get.attachment = attached.attachment;
	ANSWERS(-E2BIG, resized(RTPART_IOC_GET, sizeof(get)), &get);
	get.later[199] = 0;
	ANSWERS(0, resized(RTPART_IOC_GET, sizeof(get)), &get);

	info.info.id = attached.id;
	ANSWERS(-E2BIG, resized(RTPART_IOC_INFO, sizeof(info)), &info);
	info.later = 0;
	ANSWERS(0, resized(RTPART_IOC_INFO, sizeof(info)), &info);
	REQUIRE(info.info.out == 1 && !info.later);
}

/* The module may name either; the library reports both as INVALID_PARAMETER. */
static void require_fault(unsigned int command, const void *argument)
{
	int answer = call(command, argument);

	if (answer != -EFAULT && answer != -EINVAL)
		FAIL("command %#x gave %d for %p", command, answer, argument);
}

static void every_command_refuses_an_unreadable_argument(void)
{
	static const unsigned int commands[] = {
		RTPART_IOC_CREATE, RTPART_IOC_DELETE, RTPART_IOC_IDENT, RTPART_IOC_GET,
		RTPART_IOC_RET, RTPART_IOC_ATTACH, RTPART_IOC_DETACH, RTPART_IOC_NEXT_DEAD,
		RTPART_IOC_MAP, RTPART_IOC_GET_WAIT, RTPART_IOC_WAKE, RTPART_IOC_BATCH,
		RTPART_IOC_HAND_OVER, RTPART_IOC_PHYS_ADDR, RTPART_IOC_PROBE, RTPART_IOC_LIST,
		RTPART_IOC_INFO, RTPART_IOC_HOLDERS, RTPART_IOC_RECLAIM, RTPART_IOC_JOIN,
		RTPART_IOC_LEAVE, RTPART_IOC_EVICT, RTPART_IOC_FORMAT, RTPART_IOC_NODES,
	};
	char *end = page_after_writable(PROT_NONE);

	create_and_attach();
	for (size_t i = 0; i < COUNT(commands); i++) {
		require_fault(commands[i], NULL);
		require_fault(commands[i], (void *)-16);
		require_fault(commands[i], end - _IOC_SIZE(commands[i]) + 1);
	}
	require_free(attached.id, BLOCKS);
}

static const void *read_only_copy(const void *request, size_t size)
{
	void *page = page_after_writable(PROT_READ | PROT_WRITE);

	REQUIRE(!mprotect(memcpy(page, request, size), size, PROT_READ));
	return page;
}

static void a_request_whose_reply_cannot_be_written_changes_nothing(void)
{
	struct rtpart_ioc_create create = plain_create();
	struct rtpart_ioc_batch batch = { .count = 1, .width = 8 };
	size_t before, after;
	uint64_t element;

	create_and_attach();
	WORKS(rtpart_list(NULL, 0, &before));
	require_fault(RTPART_IOC_CREATE, read_only_copy(&create, sizeof(create)));
	WORKS(rtpart_list(NULL, 0, &after));
	EQUAL(after, before);

	batch.attachment = attached.attachment;
	batch.blocks = (uintptr_t)&element;
	require_fault(RTPART_IOC_BATCH, read_only_copy(&batch, sizeof(batch)));
	require_free(attached.id, BLOCKS);
}

static void unknown_commands_and_values_are_refused(void)
{
	struct rtpart_ioc_create create = plain_create();
	struct rtpart_ioc_attach attach = { .flags = 1U << 31 };
	struct rtpart_ioc_batch batch = { .count = 1, .width = 3 };
	struct rtpart_ioc_map map = { .region = 2 };
	struct rtpart_ioc_get get = { 0 };

	create_and_attach();
	attach.id = attached.id;
	get.attachment = map.attachment = batch.attachment = attached.attachment;
	batch.blocks = (uintptr_t)&create;
	ANSWERS(-ENOTTY, _IOW(RTPART_IOC_MAGIC, 0xff, struct rtpart_ioc_get), &get);
	ANSWERS(-ENOTTY, RTPART_IOC_GET ^ _IO(1, 0), &get);
	ANSWERS(-EINVAL, RTPART_IOC_ATTACH, &attach);
	ANSWERS(-EINVAL, RTPART_IOC_BATCH, &batch);
	ANSWERS(-EINVAL, RTPART_IOC_MAP, &map);
	memset(create.name, 'x', sizeof(create.name));
	ANSWERS(-EINVAL, RTPART_IOC_CREATE, &create);
	get.attachment = UINT32_MAX;
	REQUIRE(call(RTPART_IOC_GET, &get) < 0);
	require_free(attached.id, BLOCKS);
}

TESTS(BOTH_PATHS(a_program_can_do_without_the_library),
      ONCE(reserved_fields_must_be_zero),
      ONCE(so_must_those_of_list_and_of_the_node_commands),
      ONCE(a_shorter_structure_ends_in_zeros),
      ONCE(a_longer_structure_must_end_in_zeros),
      ONCE(every_command_refuses_an_unreadable_argument),
      ONCE(a_request_whose_reply_cannot_be_written_changes_nothing),
      ONCE(unknown_commands_and_values_are_refused))
