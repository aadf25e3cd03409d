// SPDX-License-Identifier: GPL-2.0
/* Fires the tracepoints for trace.rs, which is the only caller. */
#include <linux/pid.h>
#include <linux/string_helpers.h>

#define CREATE_TRACE_POINTS
#include "trace.h"

/* As in rust/helpers: a prototype would have no C caller. */
__diag_push();
__diag_ignore_all("-Wmissing-prototypes", "called from Rust");
__diag_ignore_all("-Wmissing-declarations", "called from Rust");

/* Counts the tracepoints that are on. */
extern atomic_t rtpart_tracers;

int rtpart_trace_on(void)
{
	atomic_inc(&rtpart_tracers);
	return 0;
}

void rtpart_trace_off(void)
{
	atomic_dec(&rtpart_tracers);
}

void rtpart_trace_partition(bool is_new, u64 id, const char *name, u32 options, u32 blocks, u64 block_size)
{
	/* A name must not forge a line of the trace, or drive a terminal. */
	char escaped[4 * RTPART_NAME_SIZE] = {};

	string_escape_str(name, escaped, sizeof(escaped) - 1, ESCAPE_HEX | ESCAPE_NAP | ESCAPE_APPEND, "'\\");
	if (is_new)
		trace_rtpart_create(id, escaped, options, blocks, block_size);
	else
		trace_rtpart_delete(id, escaped, options, blocks, block_size);
}

#define BLOCK_EVENT(name)						\
	void rtpart_trace_##name(u64 id, int block, u32 status)		\
	{								\
		trace_rtpart_##name(id, block, status);			\
	}

BLOCK_EVENT(get)
BLOCK_EVENT(return)
BLOCK_EVENT(publish)
BLOCK_EVENT(reader_get)
BLOCK_EVENT(reader_return)
BLOCK_EVENT(wait_end)

void rtpart_trace_wait_begin(u64 id, s64 timeout_ns)
{
	trace_rtpart_wait_begin(id, timeout_ns);
}

void rtpart_trace_death(u64 id, struct pid *pid)
{
	trace_rtpart_death(id, pid_nr(pid));
}

void rtpart_trace_sweep(u64 id, u32 freed, u32 abandoned)
{
	trace_rtpart_sweep(id, freed, abandoned);
}

__diag_pop();
