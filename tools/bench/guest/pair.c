// SPDX-License-Identifier: GPL-2.0
/*
 * Counts the instructions of a get and a return through the C library, as src/best.rs does for Rust.
 * Usage: pair ROW
 */

#include <err.h>
#include <rtpart.h>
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

static uint32_t count_pair(uint32_t options)
{
	uint32_t with = UINT32_MAX, without = UINT32_MAX;
	part_id id;

	must(partition_create("bench", NULL, BLOCKS * BLOCK_SIZE, BLOCK_SIZE,
			      RTPART_CONTIGUOUS | options, &id));
	for (int i = 0; i < REPEATS; i++) {
		uint32_t start = __rdtsc();
		void *block;

		must(partition_get_blk(id, &block));
		must(partition_ret_blk(id, block));
		with = lesser(with, __rdtsc() - start);
		start = __rdtsc();
		without = lesser(without, __rdtsc() - start);
	}
	must(partition_delete(id, 0));
	return with - without;
}

int main(int argc, char **argv)
{
	if (argc != 2)
		errx(2, "usage: pair ROW");
	printf("best\t%s\tDIRECT\t%u\n", argv[1], count_pair(RTPART_DIRECT));
	printf("best\t%s\tioctl\t%u\n", argv[1], count_pair(0));
	return 0;
}
