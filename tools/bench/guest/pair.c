// SPDX-License-Identifier: GPL-2.0
/*
 * Counts the instructions of a get and a return through the C library, as src/best.rs does for Rust.
 * Usage: pair ROW
 */

#include <err.h>
#include <rtpart.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <x86intrin.h>

#define BLOCKS 4096
#define BLOCK_SIZE 256
#define REPEATS 32

static void must(rtpart_status status)
{
	if (status != RTPART_OK)
		errx(1, "%s", rtpart_strstatus(status));
}

static uint32_t lesser(uint32_t a, uint32_t b)
{
	return a < b ? a : b;
}

static inline __attribute__((always_inline)) uint32_t count_pair(part_id id, rtpart_stash *stash,
								 bool is_stashed)
{
	uint32_t with = UINT32_MAX, without = UINT32_MAX;

	for (int i = 0; i < REPEATS; i++) {
		uint32_t start = __rdtsc();
		void *block;

		must(is_stashed ? rtpart_stash_get(stash, &block) : partition_get_blk(id, &block));
		must(is_stashed ? rtpart_stash_ret(stash, block) : partition_ret_blk(id, block));
		with = lesser(with, __rdtsc() - start);
		start = __rdtsc();
		without = lesser(without, __rdtsc() - start);
	}
	return with - without;
}

static void measure(const char *row, const char *path, uint32_t options)
{
	rtpart_stash *stash;
	part_id id;

	must(partition_create("bench", NULL, BLOCKS * BLOCK_SIZE, BLOCK_SIZE,
			      RTPART_CONTIGUOUS | options, &id));
	printf("best\t%s\t%s\t%u\n", row, path, count_pair(id, NULL, false));
	must(rtpart_stash_open(id, 64, &stash));
	printf("best\t%s, a stash\t%s\t%u\n", row, path, count_pair(id, stash, true));
	rtpart_stash_close(stash);
	must(partition_delete(id, 0));
}

int main(int argc, char **argv)
{
	if (argc != 2)
		errx(2, "usage: pair ROW");
	measure(argv[1], "DIRECT", RTPART_DIRECT);
	measure(argv[1], "ioctl", 0);
	return 0;
}
