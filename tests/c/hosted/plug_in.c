// SPDX-License-Identifier: GPL-2.0
/* A plug-in. It is built with librtpart.so, and with a copy of the library of its own. */
#include <rtpart.h>

rtpart_status plug_in_get(part_id id, void **block)
{
	return partition_get_blk(id, block);
}

/* On the process backend, the plug-in's copy has partitions of its own. */
rtpart_status plug_in_create(part_id *id)
{
	return rtpart_set_backend(RTPART_BACKEND_PROCESS) ?:
	       partition_create("plug-in", NULL, 4096, 64, RTPART_CONTIGUOUS, id);
}

rtpart_status plug_in_delete(part_id id)
{
	return partition_delete(id, 0);
}

rtpart_status plug_in_ret(part_id id, void *block)
{
	return partition_ret_blk(id, block);
}
