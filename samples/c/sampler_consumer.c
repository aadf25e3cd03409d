// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Usage: sampler_consumer [FRAMES]
 *
 * Reads the frames that samples/driver/rtpart_sampler.c fills, without copying
 * them, and checks every sample.
 */
#include <err.h>
#include <fcntl.h>
#include <rtpart.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "rtpart_sampler.h"

static void require(const char *what, rtpart_status status)
{
	if (status != RTPART_OK)
		errx(1, "%s: %s: %s", what, rtpart_strstatus(status), rtpart_explain(status));
}

static void check_sawtooth(const struct sampler_frame *frame)
{
	for (int i = 0; i < SAMPLER_SAMPLES; i++)
		if (frame->samples[i] != (__u16)(frame->sequence * SAMPLER_SAMPLES + i))
			errx(1, "sample %d of frame %llu is wrong", i, frame->sequence);
}

int main(int argc, char **argv)
{
	unsigned long long frames = 1000, periods = 0;
	char *rest = "";
	int device;

	if (argc > 1)
		frames = strtoull(argv[1], &rest, 10);
	if (argc > 2 || *rest || !frames)
		errx(2, "usage: sampler_consumer [FRAMES]");

	device = open("/dev/" SAMPLER_DEVICE, O_RDONLY);
	if (device < 0)
		err(1, "/dev/" SAMPLER_DEVICE " (is rtpart_sampler.ko loaded?)");

	for (unsigned long long done = 0; done < frames; done++) {
		const struct sampler_frame *frame;
		rtpart_handle handle;
		void *block;

		if (read(device, &handle, sizeof(handle)) != sizeof(handle))
			err(1, "read");
		/* The first call maps the partition. The others make no system call. */
		require("adopt", rtpart_adopt(&handle, &block));
		frame = block;
		if (frame->sequence < periods)
			errx(1, "frame %llu came late, or twice", frame->sequence);
		periods = frame->sequence + 1;
		check_sawtooth(frame);
		require("return", partition_ret_blk(handle.id, block));
	}
	printf("%llu frames intact, %llu periods missed\n", frames, periods - frames);
	return 0;
}
