// SPDX-License-Identifier: GPL-2.0
/* A stash of librtpart.so, with every status tested. */
#include "partition.h"

static void *pool_enter(void *pool, unsigned int cache)
{
	rtpart_stash *stash;

	must(rtpart_stash_open((part_id)pool, cache, &stash));
	return stash;
}

static void pool_leave(void *stash)
{
	rtpart_stash_close(stash);
}

INLINE void *get(rtpart_stash *stash)
{
	void *block;

	must(rtpart_stash_get(stash, &block));
	return block;
}

INLINE void get_bulk(rtpart_stash *stash, void **blocks, size_t count)
{
	size_t got;

	must(rtpart_stash_get_many(stash, blocks, count, &got));
	must_have(got, count);
}

#define put(...)	must(rtpart_stash_ret(__VA_ARGS__))
#define put_bulk(...)	must(rtpart_stash_ret_many(__VA_ARGS__, NULL))
#define NAME		c_stash
#include "strides.h"
