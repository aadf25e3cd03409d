// SPDX-License-Identifier: GPL-2.0
/* The draft's get and return of librtpart.so, with every status tested. */
#include "partition.h"

static void *pool_enter(void *pool, unsigned int cache)
{
	(void)cache;
	must(rtpart_prepare((part_id)pool));
	return pool;
}

static void pool_leave(void *pool)
{
	(void)pool;
}

INLINE void *get(void *pool)
{
	void *block;

	must(partition_get_blk((part_id)pool, &block));
	return block;
}

INLINE void get_bulk(void *pool, void **blocks, size_t count)
{
	size_t got;

	must(rtpart_get_many((part_id)pool, blocks, count, &got));
	must_have(got, count);
}

#define put(pool, block)	must(partition_ret_blk((part_id)pool, block))
#define put_bulk(pool, ...)	must(rtpart_ret_many((part_id)pool, __VA_ARGS__, NULL))
#define NAME			c_direct
#include "strides.h"
