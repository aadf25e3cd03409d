// SPDX-License-Identifier: GPL-2.0
/* A stash's get and return, as a C program has them. */
#include <rtpart.h>

rtpart_status inline_get(rtpart_stash *stash, void **blk)
{
	return rtpart_stash_get(stash, blk);
}

rtpart_status inline_ret(rtpart_stash *stash, void *blk)
{
	return rtpart_stash_ret(stash, blk);
}
