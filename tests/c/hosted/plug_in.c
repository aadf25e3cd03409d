// SPDX-License-Identifier: GPL-2.0
/* A plug-in. It is built with librtpart.so, and with a copy of the library of its own. */
#include <rtpart.h>

rtpart_status plug_in_get(part_id id, void **block)
{
	return partition_get_blk(id, block);
}

rtpart_status plug_in_ret(part_id id, void *block)
{
	return partition_ret_blk(id, block);
}
