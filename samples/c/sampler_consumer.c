// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Usage: sampler_consumer [FRAMES]
 *
 * Reads the frames that samples/driver/rtpart_sampler.c publishes, without
 * copying them, and checks every sample.
 */
#include <err.h>
#include <rtpart.h>
#include <stdio.h>
#include <stdlib.h>

#include "rtpart_sampler.h"

static void require(const char *what, rtpart_status status)
{
	if (status != RTPART_OK)
		errx(1, "%s: %s: %s", what, rtpart_strstatus(status), rtpart_explain(status));
}

int main(int argc, char **argv)
{
	unsigned long long frames = 1000, next = 0;
	rtpart_reader *reader;
	char *rest = "";
	part_id pool;
	size_t size;

	if (argc > 1)
		frames = strtoull(argv[1], &rest, 10);
	if (argc > 2 || *rest || !frames)
		errx(2, "usage: sampler_consumer [FRAMES]");

	require(SAMPLER_PARTITION " (is rtpart_sampler.ko loaded?)",
		partition_ident(SAMPLER_PARTITION, RTPART_LOCAL_NODE, &pool, &size));
	require("open", rtpart_reader_open(pool, SAMPLER_DEPTH, &reader));

	for (unsigned long long done = 0; done < frames; done++) {
		const uint16_t *samples;
		const void *block;
		uint64_t period;

		require("get", rtpart_reader_get(reader, -1, &block, &period));
		if (period < next)
			errx(1, "frame %llu came late, or twice", done);
		next = period + 1;
		samples = block;
		for (int i = 0; i < SAMPLER_SAMPLES; i++)
			if (samples[i] != (uint16_t)(period * SAMPLER_SAMPLES + i))
				errx(1, "sample %d of frame %llu is wrong", i, done);
		require("return", rtpart_reader_ret(reader, block));
	}
	printf("%llu frames intact, %llu missed\n", frames,
	       (unsigned long long)rtpart_reader_missed(reader));
	rtpart_reader_close(reader);
	return 0;
}
