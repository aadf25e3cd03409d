/* SPDX-License-Identifier: GPL-2.0 */
/* What rtpart's two contenders in C share. A pool is the id of a partition. */
#include <err.h>
#include <rtpart.h>

#define INLINE static inline __attribute__((always_inline))

INLINE void must(rtpart_status status)
{
	if (status != RTPART_OK)
		errx(1, "rtpart: %s", rtpart_explain(status));
}

INLINE void must_have(size_t got, size_t wanted)
{
	if (got != wanted)
		errx(1, "rtpart: a pool ran dry");
}

static void *pool_create(unsigned int blocks, unsigned int block_size, unsigned int cache)
{
	part_id id;

	(void)cache;
	must(rtpart_set_backend(RTPART_BACKEND_PROCESS));
	must(partition_create("bench", NULL, (size_t)blocks * block_size, block_size,
			      RTPART_CONTIGUOUS | RTPART_DIRECT, &id));
	return (void *)id;
}
