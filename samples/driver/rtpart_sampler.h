/* SPDX-License-Identifier: (GPL-2.0 WITH Linux-syscall-note) OR MIT */
/*
 * /dev/rtpart-sampler: a pretend converter that fills a block every
 * millisecond. read() gives a struct rtpart_handle for each. The reader adopts
 * the block, and returns it when it is done with the samples.
 */
#ifndef RTPART_SAMPLER_H
#define RTPART_SAMPLER_H

#include <linux/types.h>

#define SAMPLER_DEVICE	"rtpart-sampler"
#define SAMPLER_SAMPLES	124

/* What a block holds. */
struct sampler_frame {
	/* Counts periods, so a gap shows how many found no free block. */
	__u64 sequence;
	/* A sawtooth that rises by one from each sample to the next. */
	__u16 samples[SAMPLER_SAMPLES];
};

#endif /* RTPART_SAMPLER_H */
