/* SPDX-License-Identifier: (GPL-2.0 WITH Linux-syscall-note) OR MIT */
/*
 * A pretend converter that publishes a block every millisecond. Its tag counts
 * periods. Its 16-bit samples are a sawtooth, which rises by one from each
 * sample to the next.
 */
#ifndef RTPART_SAMPLER_H
#define RTPART_SAMPLER_H

#define SAMPLER_PARTITION	"rtpart-sampler"
#define SAMPLER_SAMPLES		128
#define SAMPLER_READERS		4
#define SAMPLER_DEPTH		16

#endif /* RTPART_SAMPLER_H */
