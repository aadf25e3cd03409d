/* SPDX-License-Identifier: GPL-2.0 */
/* What the tests of devices share. */
#ifndef DEVICES_H
#define DEVICES_H

#include "harness.h"

#include <fcntl.h>
#include <linux/dma-buf.h>
#include <linux/rtpart.h>
#include <sys/ioctl.h>

#include "edu.h"

#define REFUSED(status, cause, call) do {				\
	GIVES(status, call);						\
	EQUAL(rtpart_cause(RTPART_##status), RTPART_CAUSE_##cause);	\
} while (0)

static inline uint64_t reserved_start(void)
{
	return strtoull(getenv("RTPART_TEST_RESERVED"), NULL, 16);
}

/* The attributes of a pool with RECLAIM in RAM, or if cache is not 0 in reserved memory. */
static inline struct rtpart_attr frames_attr(size_t blocks, size_t block_size, uint32_t cache)
{
	struct rtpart_attr attr = RTPART_ATTR_INIT;

	attr.options = (cache ? RTPART_PHYSICAL : RTPART_CONTIGUOUS) | RTPART_RECLAIM | path;
	attr.address = cache ? reserved_start() : 0;
	attr.length = blocks * block_size;
	attr.block_size = block_size;
	attr.cache = cache;
	return attr;
}

static inline part_id create_frames(size_t blocks, size_t block_size, uint32_t cache)
{
	struct rtpart_attr attr = frames_attr(blocks, block_size, cache);
	part_id id;

	WORKS(rtpart_create_attr(NAME, &attr, &id));
	return id;
}

static inline uint32_t index_of(part_id id, const void *block)
{
	uint32_t index;

	WORKS(rtpart_index_of(id, block, &index));
	return index;
}

static inline int export_of(part_id id, uint32_t first, uint32_t count)
{
	int fd;

	WORKS(rtpart_export(id, first, count, &fd));
	return fd;
}

/* step is DMA_BUF_SYNC_START or DMA_BUF_SYNC_END. */
static inline void sync_dma_buf(int fd, uint64_t step)
{
	REQUIRE(!ioctl(fd, DMA_BUF_IOCTL_SYNC, &(struct dma_buf_sync){ step | DMA_BUF_SYNC_RW }));
}

static inline bool holds(const void *start, size_t length, unsigned char value)
{
	for (size_t i = 0; i < length; i++)
		if (((const volatile unsigned char *)start)[i] != value)
			return false;
	return true;
}

/* Forks a child that calls set_up and then waits to be killed. It returns once that is done. */
static inline pid_t victim(void (*set_up)(void))
{
	pid_t child = fork();
	int status;

	if (!child) {
		set_up();
		raise(SIGSTOP);
		_exit(1);
	}
	REQUIRE(waitpid(child, &status, WUNTRACED) == child && WIFSTOPPED(status));
	return child;
}

static inline void kill_victim(pid_t child)
{
	REQUIRE(!kill(child, SIGKILL) && waitpid(child, NULL, 0) == child);
}

/* Whether the guest has what the variable called name stands for. */
static inline bool guest_has(const char *name)
{
	return getenv(name);
}

/* ---- edu, through the importer in tests/kmod ---- */

static inline int edu_import(int dma_buf)
{
	int edu = open("/dev/rtpart_edu", O_RDWR);

	REQUIRE(edu >= 0 && !ioctl(edu, EDU_IMPORT, dma_buf));
	return edu;
}

static inline void edu_refuses(int dma_buf, int error)
{
	int edu = open("/dev/rtpart_edu", O_RDWR);

	REQUIRE(ioctl(edu, EDU_IMPORT, dma_buf) < 0 && errno == error);
	REQUIRE(!close(edu) && !close(dma_buf));
}

static inline void edu_run(int edu, unsigned int command, size_t offset)
{
	REQUIRE(!ioctl(edu, command, offset) && !ioctl(edu, EDU_WAIT));
}

/* ---- edu, through its registers ---- */

static inline void edu_start(volatile uint64_t *registers, uint64_t address, bool to_ram)
{
	registers[(to_ram ? EDU_TARGET : EDU_SOURCE) / 8] = address;
	registers[(to_ram ? EDU_SOURCE : EDU_TARGET) / 8] = EDU_BUFFER;
	registers[EDU_COUNT / 8] = EDU_BYTES;
	registers[EDU_COMMAND / 8] = EDU_RUN | (to_ram ? EDU_TO_RAM : 0);
}

static inline void edu_wait(volatile uint64_t *registers)
{
	while (registers[EDU_COMMAND / 8] & EDU_RUN)
		usleep(5000);
}

static inline void edu_copy(volatile uint64_t *registers, uint64_t from, uint64_t to)
{
	edu_start(registers, from, false);
	edu_wait(registers);
	edu_start(registers, to, true);
	edu_wait(registers);
}

/* Sets the memory and bus master bits in the configuration space at offset of fd. */
static inline void enable_dma(int fd, off_t offset)
{
	uint16_t command;

	REQUIRE(pread(fd, &command, 2, offset + 4) == 2);
	command |= 6;
	REQUIRE(pwrite(fd, &command, 2, offset + 4) == 2);
}

/* Opens a file of the device that EDU names. */
static inline int open_in_sysfs(const char *file, int flags)
{
	char name[128];
	int fd;

	snprintf(name, sizeof(name), "/sys/bus/pci/devices/%s/%s", getenv("EDU"), file);
	fd = open(name, flags);
	REQUIRE(fd >= 0);
	return fd;
}

#endif /* DEVICES_H */
