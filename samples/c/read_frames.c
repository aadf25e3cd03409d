// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Usage: read_frames NAME DEPTH
 *
 * Reads what is published in a partition, until it is killed. Each block's tag
 * is its length.
 */
#include <err.h>
#include <inttypes.h>
#include <rtpart.h>
#include <stdio.h>
#include <stdlib.h>

static void require(rtpart_status status)
{
	if (status != RTPART_OK)
		errx(1, "%s: %s", rtpart_strstatus(status), rtpart_explain(status));
}

int main(int argc, char **argv)
{
	rtpart_reader *reader;
	size_t block_size;
	part_id frames;

	if (argc != 3)
		errx(1, "usage: read_frames NAME DEPTH");
	require(partition_ident(argv[1], RTPART_ALL_NODES, &frames, &block_size));
	require(rtpart_reader_open(frames, atoi(argv[2]), &reader));
	for (;;) {
		uint64_t length, sum = 0;
		const void *frame;

		require(rtpart_reader_get(reader, -1, &frame, &length));
		if (length > block_size)
			errx(1, "a tag is longer than its block");
		for (size_t at = 0; at < length; at += 64)
			sum += ((const unsigned char *)frame)[at];
		require(rtpart_reader_ret(reader, frame));
		printf("%" PRIu64 " bytes, checksum %" PRIu64 ", %" PRIu64 " missed\n", length, sum,
		       rtpart_reader_missed(reader));
		fflush(stdout);
	}
}
