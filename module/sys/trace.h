/* SPDX-License-Identifier: GPL-2.0 */
/* The tracepoints. Documentation/tracing.md says when each fires. */
#undef TRACE_SYSTEM
#define TRACE_SYSTEM rtpart

#if !defined(RTPART_TRACE_H) || defined(TRACE_HEADER_MULTI_READ)
#define RTPART_TRACE_H

#include <linux/rtpart.h>
#include <linux/tracepoint.h>

int rtpart_trace_on(void);
void rtpart_trace_off(void);

#define RTPART_EVENT(class, name, prototype, arguments) \
	DEFINE_EVENT_FN(class, name, PARAMS(prototype), PARAMS(arguments), rtpart_trace_on, rtpart_trace_off)

DECLARE_EVENT_CLASS(rtpart_partition,
	TP_PROTO(u64 id, const char *name, u32 options, u32 blocks, u64 block_size),
	TP_ARGS(id, name, options, blocks, block_size),
	TP_STRUCT__entry(
		__field(u64, id)
		__field(u64, block_size)
		__field(u32, options)
		__field(u32, blocks)
		__string(name, name)
	),
	TP_fast_assign(
		__entry->id = id;
		__entry->block_size = block_size;
		__entry->options = options;
		__entry->blocks = blocks;
		__assign_str(name);
	),
	/* perf cannot parse a format that has a double quote in it. */
	TP_printk("id=%llu name='%s' options=%#x blocks=%u block_size=%llu", __entry->id,
		  __get_str(name), __entry->options, __entry->blocks, __entry->block_size)
);

#define RTPART_PARTITION_EVENT(event) RTPART_EVENT(rtpart_partition, event,		\
	TP_PROTO(u64 id, const char *name, u32 options, u32 blocks, u64 block_size),	\
	TP_ARGS(id, name, options, blocks, block_size))

RTPART_PARTITION_EVENT(rtpart_create);
RTPART_PARTITION_EVENT(rtpart_delete);

#define RTPART_STATUS(name) { RTPART_##name, #name }

DECLARE_EVENT_CLASS(rtpart_block,
	TP_PROTO(u64 id, int block, u32 status),
	TP_ARGS(id, block, status),
	TP_STRUCT__entry(
		__field(u64, id)
		__field(int, block)
		__field(u32, status)
	),
	TP_fast_assign(
		__entry->id = id;
		__entry->block = block;
		__entry->status = status;
	),
	TP_printk("id=%llu block=%d status=%s", __entry->id, __entry->block,
		  __print_symbolic(__entry->status, RTPART_STATUS(OK), RTPART_STATUS(INVALID_PARAMETER),
				   RTPART_STATUS(OBJECT_DELETED), RTPART_STATUS(NODE_NOT_REACHABLE),
				   RTPART_STATUS(NO_MORE_MEMORY), RTPART_STATUS(INVALID_BLOCK),
				   RTPART_STATUS(TIMEOUT), RTPART_STATUS(INTERRUPTED)))
);

#define RTPART_BLOCK_EVENT(event) \
	RTPART_EVENT(rtpart_block, event, TP_PROTO(u64 id, int block, u32 status), TP_ARGS(id, block, status))

RTPART_BLOCK_EVENT(rtpart_get);
RTPART_BLOCK_EVENT(rtpart_return);
RTPART_BLOCK_EVENT(rtpart_publish);
RTPART_BLOCK_EVENT(rtpart_reader_get);
RTPART_BLOCK_EVENT(rtpart_reader_return);
RTPART_BLOCK_EVENT(rtpart_wait_end);

TRACE_EVENT_FN(rtpart_wait_begin,
	TP_PROTO(u64 id, s64 timeout_ns),
	TP_ARGS(id, timeout_ns),
	TP_STRUCT__entry(
		__field(u64, id)
		__field(s64, timeout_ns)
	),
	TP_fast_assign(
		__entry->id = id;
		__entry->timeout_ns = timeout_ns;
	),
	TP_printk("id=%llu timeout_ns=%lld", __entry->id, __entry->timeout_ns),
	rtpart_trace_on, rtpart_trace_off
);

TRACE_EVENT_FN(rtpart_death,
	TP_PROTO(u64 id, pid_t pid),
	TP_ARGS(id, pid),
	TP_STRUCT__entry(
		__field(u64, id)
		__field(pid_t, pid)
	),
	TP_fast_assign(
		__entry->id = id;
		__entry->pid = pid;
	),
	TP_printk("id=%llu pid=%d", __entry->id, __entry->pid),
	rtpart_trace_on, rtpart_trace_off
);

TRACE_EVENT_FN(rtpart_sweep,
	TP_PROTO(u64 id, u32 freed, u32 abandoned),
	TP_ARGS(id, freed, abandoned),
	TP_STRUCT__entry(
		__field(u64, id)
		__field(u32, freed)
		__field(u32, abandoned)
	),
	TP_fast_assign(
		__entry->id = id;
		__entry->freed = freed;
		__entry->abandoned = abandoned;
	),
	TP_printk("id=%llu freed=%u abandoned=%u", __entry->id, __entry->freed, __entry->abandoned),
	rtpart_trace_on, rtpart_trace_off
);

#endif

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH .
#define TRACE_INCLUDE_FILE trace
#include <trace/define_trace.h>
