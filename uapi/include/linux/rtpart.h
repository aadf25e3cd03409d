/* SPDX-License-Identifier: (GPL-2.0 WITH Linux-syscall-note) OR MIT */
/*
 * The ioctls of /dev/rtpart. Most programs want <rtpart.h> instead.
 *
 * Each takes a pointer to one structure, which has one layout for 32-bit and
 * 64-bit callers. Fields called "reserved" must be zero. A structure may grow:
 * the module reads the size from the command, takes missing fields as zero,
 * and refuses unknown ones that are not.
 *
 * A failure is the errno given beside each status; EFAULT also stands for
 * RTPART_INVALID_PARAMETER. EAGAIN means that other threads kept winning the
 * ledger, and that the call should be repeated.
 */
#ifndef _UAPI_LINUX_RTPART_H
#define _UAPI_LINUX_RTPART_H

#include <linux/ioctl.h>
#include <linux/types.h>

/* Statuses. Those below 64 are the ORKID draft's, the rest extensions. */
#define RTPART_OK			0
#define RTPART_ILLEGAL_USE		1	/* EDEADLK */
#define RTPART_INVALID_PARAMETER	2	/* EINVAL */
#define RTPART_INVALID_OPTIONS		3	/* EOPNOTSUPP */
#define RTPART_INVALID_BLOCK_SIZE	4	/* EDOM */
#define RTPART_INVALID_ADDRESS		5	/* EADDRNOTAVAIL */
#define RTPART_TOO_MANY_PARTITIONS	6	/* ENOSPC */
#define RTPART_PARTITION_OVERLAP	7	/* EADDRINUSE */
#define RTPART_INVALID_ID		8	/* ENXIO */
#define RTPART_OBJECT_DELETED		9	/* EIDRM */
#define RTPART_PARTITION_IN_USE		10	/* EBUSY */
#define RTPART_INVALID_NODE		11	/* ENONET */
#define RTPART_NODE_NOT_REACHABLE	12	/* EHOSTUNREACH */
#define RTPART_NAME_NOT_FOUND		13	/* ENOENT */
#define RTPART_NO_MORE_MEMORY		14	/* ENOMEM */
#define RTPART_INVALID_BLOCK		15	/* EBADSLT */
#define RTPART_ACCESS_DENIED		64	/* EACCES */
#define RTPART_NO_DEVICE		65	/* ENODEV */
#define RTPART_NAME_EXISTS		66	/* EEXIST */
#define RTPART_TIMEOUT			67	/* ETIMEDOUT */
#define RTPART_INTERRUPTED		68	/* EINTR */

/* The reason for a status, in the fields called "cause". 0 is none. */
#define RTPART_CAUSE_NO_MODULE		1
#define RTPART_CAUSE_DEVICE_PERMISSION	2
#define RTPART_CAUSE_OLD_MODULE		3
#define RTPART_CAUSE_NO_DESCRIPTOR	4
#define RTPART_CAUSE_BAD_NAME		5
#define RTPART_CAUSE_MISALIGNED		6
#define RTPART_CAUSE_NOT_WRITABLE	7
#define RTPART_CAUSE_ADDRESS_GIVEN	8
#define RTPART_CAUSE_SYSTEM_RAM		9
#define RTPART_CAUSE_NO_RESOURCE	10
#define RTPART_CAUSE_CLAIMED		11
#define RTPART_CAUSE_NEEDS_RAWIO	12
#define RTPART_CAUSE_LOCKDOWN		13
#define RTPART_CAUSE_MEMORY_LOCK	14
#define RTPART_CAUSE_NO_CONTIGUOUS_RAM	15
#define RTPART_CAUSE_USER_SHARE		16
#define RTPART_CAUSE_NEEDS_CHOWN	17
#define RTPART_CAUSE_CACHE_MODE		18
#define RTPART_CAUSE_OUTSIDE_WINDOW	19
#define RTPART_CAUSE_WINDOW_FULL	20
#define RTPART_CAUSE_UNACKNOWLEDGED	21
#define RTPART_CAUSE_NEEDS_ADMIN	22
#define RTPART_CAUSE_NODE_RANGE		23
#define RTPART_CAUSE_ALREADY_JOINED	24
#define RTPART_CAUSE_NOT_JOINED		25
#define RTPART_CAUSE_ID_IN_USE		26
#define RTPART_CAUSE_FOREIGN_WINDOW	27
#define RTPART_CAUSE_WINDOW_VERSION	28
#define RTPART_CAUSE_WINDOW_SIZE	29
#define RTPART_CAUSE_WINDOW_UNCACHED	30
#define RTPART_CAUSE_WINDOW_IN_USE	31
#define RTPART_CAUSE_NO_PCI_DEVICE	32
#define RTPART_CAUSE_EVICTED		33
#define RTPART_CAUSE_EVICT_SELF		34
#define RTPART_CAUSE_SELF_OVERLAP	35
#define RTPART_CAUSE_CONTENDED		36
#define RTPART_CAUSE_ADDRESS_LIMIT	37
#define RTPART_CAUSE_NUMA_NODE_FULL	38
#define RTPART_CAUSE_NO_NUMA_NODE	39
#define RTPART_CAUSE_PLACEMENT		40
#define RTPART_CAUSE_LOW_MEMORY		41
#define RTPART_CAUSE_STILL_RUNNING	42
#define RTPART_CAUSE_WINDOW_AWAY	43
#define RTPART_CAUSE_DEVICE_HIDDEN	44
#define RTPART_CAUSE_SANDBOX		45
#define RTPART_CAUSE_DESCRIPTOR_LOST	46
#define RTPART_CAUSE_CGROUP_LIMIT	47
#define RTPART_CAUSE_OTHER_BLOCK_SIZE	48
#define RTPART_CAUSE_FEWER_BLOCKS	49
#define RTPART_CAUSE_NOT_DIRECT		50
#define RTPART_CAUSE_NOT_RECLAIM	51
#define RTPART_CAUSE_NOT_GLOBAL		52
#define RTPART_CAUSE_OTHER_AREA		53
#define RTPART_CAUSE_OTHER_CACHE_MODE	54
#define RTPART_CAUSE_OTHER_PLACEMENT	55
#define RTPART_CAUSE_OTHER_OWNER	56
#define RTPART_CAUSE_NARROWER_MODE	57
#define RTPART_CAUSE_NO_DMA_BUF		58
#define RTPART_CAUSE_NOT_LENDABLE	59
#define RTPART_CAUSE_PARTIAL_PAGES	60
#define RTPART_CAUSE_BAD_HEAP_NAME	61
#define RTPART_CAUSE_HEAP_EXISTS	62
#define RTPART_CAUSE_OTHER_HEAP		63
#define RTPART_CAUSE_LENT		64
#define RTPART_CAUSE_AREA_LENT		65
#define RTPART_CAUSE_UNKNOWN_DEVICE	66
#define RTPART_CAUSE_NO_DRIVER		67
#define RTPART_CAUSE_MANAGED_DMA	68
#define RTPART_CAUSE_BEYOND_MASK	69
#define RTPART_CAUSE_SCATTERED		70
#define RTPART_CAUSE_NOT_COHERENT	71
#define RTPART_CAUSE_PARTIAL_LINES	72
#define RTPART_CAUSE_BOUNCED		73
#define RTPART_CAUSE_NO_BUS_SPACE	74
#define RTPART_CAUSE_NOT_MAPPED		75
#define RTPART_CAUSE_EMPTY_STASH	76
#define RTPART_CAUSE_INHERITED_STASH	77
#define RTPART_CAUSE_OTHER_USER		78
#define RTPART_CAUSE_PRIVATE		79
#define RTPART_CAUSE_HEAP_PATH_TAKEN	80
#define RTPART_CAUSE_ENCRYPTED		81
#define RTPART_CAUSE_UNKNOWN_BACKEND	82
#define RTPART_CAUSE_BACKEND_IN_USE	83
#define RTPART_CAUSE_NEEDS_MODULE	84
#define RTPART_CAUSE_NO_READERS		85
#define RTPART_CAUSE_TOO_MANY_READERS	86
#define RTPART_CAUSE_DEPTH		87
#define RTPART_CAUSE_NEEDS_WRITE	88
#define RTPART_CAUSE_NOT_HELD		89
#define RTPART_CAUSE_HANDS_FULL		90
#define RTPART_CAUSE_FEWER_READERS	91
#define RTPART_CAUSE_OLD_NODE		92
#define RTPART_CAUSE_INHERITED_READER	93
#define RTPART_CAUSE_OTHER_THREAD	94
#define RTPART_CAUSE_DOES_NOT_FIT	95
#define RTPART_CAUSE_NOT_OWN_RETURNS	96
#define RTPART_CAUSE_ATTACHED		97
#define RTPART_CAUSE_BAD_ALIGNMENT	98
#define RTPART_CAUSE_NO_ALIGNED_RAM	99

/* Options of create. All but the first are extensions. */
#define RTPART_GLOBAL			0x00001U /* share it between nodes */
#define RTPART_CONTIGUOUS		0x00002U /* reserve contiguous, zeroed RAM */
#define RTPART_PHYSICAL			0x00004U /* the address is physical */
#define RTPART_DIRECT			0x00008U /* no system call to get or return */
#define RTPART_RECLAIM			0x00010U /* free a dead holder's blocks */
#define RTPART_UNIQUE_NAME		0x00020U /* fail if ident finds the name */
#define RTPART_SCATTERED		0x00040U /* reserve zeroed RAM that may lie anywhere */
#define RTPART_OWN_RETURNS		0x00080U /* none returns a living other's block */
/* The options of delete. The second is an extension. */
#define RTPART_FORCED_DELETE		0x10000U /* even while blocks are out */
#define RTPART_UNUSED_DELETE		0x20000U /* only if no other has it attached */

/* Cache modes. In a request, 0 leaves the choice to the module. */
#define RTPART_CACHE_WRITE_BACK		1
#define RTPART_CACHE_WRITE_COMBINING	2
#define RTPART_CACHE_UNCACHED		3

/* Where ident looks, besides on a node numbered 1 to RTPART_MAX_NODES. */
#define RTPART_LOCAL_NODE		0U
#define RTPART_OTHER_NODES		0xffffffffU
#define RTPART_ALL_NODES		0xfffffffeU
#define RTPART_MAX_NODES		32

#define RTPART_MAX_READERS		16

/* The bytes in a name's field, its terminating zero included. */
#define RTPART_NAME_SIZE		64
/* As owner or group of a new partition: the caller's own. */
#define RTPART_OWN_ID			0xffffffffU
/* In struct rtpart_ioc_set_permissions: a field that is to stay as it is. */
#define RTPART_UNCHANGED		0xffffffffU

/* The most partitions that a node's table and a window can have. */
#define RTPART_LOCAL_SLOTS		16384
#define RTPART_WINDOW_SLOTS		256
/* Where the counters inside an id end. Programs treat ids as opaque. */
#define RTPART_LAST_GENERATION		0x0fffffff
#define RTPART_LAST_REALM		511

/* It rises with each release whose library needs more of the module. */
#define RTPART_INTERFACE_VERSION	3

#define RTPART_ATTACH_READ_ONLY		1	/* no get or return */
#define RTPART_ATTACH_TAGGED		2	/* other open files refuse the number */
#define RTPART_ATTACH_KNOWS_READERS	4	/* needed to write a DIRECT ledger with room for them */
#define RTPART_ATTACH_KNOWS_OWN_RETURNS	8	/* needed to get from such a partition */

#define RTPART_REGION_AREA		0
#define RTPART_REGION_LEDGER		1	/* read-only unless DIRECT */

#define RTPART_BATCH_GET		0
#define RTPART_BATCH_RET		1
#define RTPART_BATCH_GET_RENEWED	2	/* also renews each block */

#define RTPART_PROBE_READ		0
#define RTPART_PROBE_WRITE		1
#define RTPART_PROBE_STRING		2	/* readable up to a zero byte */

#define RTPART_INFO_PRIVATE		1	/* only the creator can use it */
#define RTPART_INFO_UNREACHABLE		2	/* the home node is silent */

#define RTPART_HOLDER_DRIVER		1	/* the holder is kernel code */
#define RTPART_HOLDER_DMABUF		2	/* dma-bufs that own a block each; pid made them */
#define RTPART_HOLDER_READERS		4	/* the blocks that are published */
#define RTPART_HOLDER_HEAP		8	/* the dma-bufs are from the heap */
#define RTPART_HOLDER_ENDED		16	/* their maker has ended */
#define RTPART_HOLDER_DEAD		32	/* of one block: it is abandoned */
#define RTPART_HOLDER_STASH		64	/* of one block: it is a stash's */
#define RTPART_HOLDER_QUEUE		128	/* of one block: it waits for the reader */
#define RTPART_HOLDER_READ_ONLY		256	/* of one who is attached */

#define RTPART_SYNC_FOR_CPU		1	/* before the processor reads */
#define RTPART_SYNC_FOR_DEVICE		2	/* before a device reads or writes */

#define RTPART_LOAN_STANDING		1	/* dma-bufs that name blocks */
#define RTPART_LOAN_OWNING		2	/* dma-bufs that own a block each */
#define RTPART_LOAN_MAPPING		3	/* a device mapping */
#define RTPART_LOAN_ABANDONED_MAPPING	4	/* one that awaits a reclaim */
#define RTPART_LOAN_DRIVER		5	/* the device whose driver made it */

#define RTPART_WINDOW_PCI		1	/* start is a PCI address */
#define RTPART_NODE_FORCE		1	/* although the window is in use */

/* States of a node. */
#define RTPART_NODE_ABSENT		0	/* it never joined */
#define RTPART_NODE_REACHABLE		1
#define RTPART_NODE_UNREACHABLE		2	/* it joined and is silent */
#define RTPART_NODE_LEFT		3
#define RTPART_NODE_EVICTED		4

/* A block on its way to another process, driver or node. Plain bytes. */
#ifndef __rtpart_handle_defined	/* <rtpart.h> has it too */
#define __rtpart_handle_defined
struct rtpart_handle {
	__u64 id;
	__u64 generation;
	__u64 index;
};
#endif

/* Creates a partition. */
struct rtpart_ioc_create {
	char name[RTPART_NAME_SIZE];	/* Zero-terminated */
	/* The area's start: virtual, physical or 0, by options */
	__u64 address;
	__u64 length;		/* The area's size in bytes */
	__u64 block_size;	/* The bytes in a block */
	__u32 options;		/* Create options */
	/* A cache mode, or 0 for the one that suits the area */
	__u32 cache;
	__u32 uid;		/* The owner, or RTPART_OWN_ID */
	__u32 gid;		/* The group, or RTPART_OWN_ID */
	__u32 mode;		/* Permission bits, as for a file */
	__u32 cause;		/* Out, on failure: a cause, or 0 */
	__u64 id;		/* Out: the new id */
	/* 0, or the physical address at or below which the area must end */
	__u64 below;
	__u32 numa_node;	/* The NUMA node on which the area must lie */
	__u32 has_numa_node;	/* 1 if numa_node counts, else 0 */
	char heap[RTPART_NAME_SIZE];	/* Empty, or a name for /dev/dma_heap */
	__u32 readers;		/* How many readers it has room for */
	__u32 reserved;
	/* 0, or what the area's physical address must be a multiple of */
	__u64 align;
};

/* Deletes a partition. */
struct rtpart_ioc_delete {
	__u64 id;
	__u32 options;		/* Delete options */
	__u32 reserved;
};

/* Finds a partition by name. */
struct rtpart_ioc_ident {
	char name[RTPART_NAME_SIZE];	/* Zero-terminated */
	__u32 node;		/* Where to look */
	__u32 reserved;
	__u64 id;		/* Out: the id */
	__u64 block_size;	/* Out: the bytes in a block */
};

/*
 * Finds the partition that open-or-create takes in place of a new one.
 * RTPART_NAME_NOT_FOUND means that it is to create one, and RTPART_NAME_EXISTS
 * that it must do neither.
 */
struct rtpart_ioc_resolve {
	char name[RTPART_NAME_SIZE];	/* Zero-terminated */
	__u32 uid;		/* These three as in struct rtpart_ioc_create */
	__u32 gid;
	__u32 mode;
	__u32 cause;		/* Out, on failure: a cause, or 0 */
	__u64 id;		/* Out: the id */
};

/*
 * Checks access to a partition once, and gives this open file a number to use
 * it by.
 */
struct rtpart_ioc_attach {
	__u64 id;
	__u32 flags;		/* RTPART_ATTACH_* */
	__u32 attachment;	/* Out: the number */
	/* Out: what to write into the ledger as holder */
	__u32 holder;
	__u32 options;		/* Out: the create options in effect */
	__u64 length;		/* Out: the area's size in bytes */
	__u64 block_size;	/* Out: the bytes in a block */
	/* Out: the area's address if it is this file's own memory, else 0 */
	__u64 address;
	/* Out: tells apart partitions that have one id in different windows */
	__u64 fingerprint;
	__u32 readers;		/* Out: how many readers it has room for */
	__u32 reserved;
};

/*
 * Ends an attachment. Its blocks are reclaimed or abandoned, as if the file
 * were closed.
 */
struct rtpart_ioc_detach {
	__u32 attachment;
	/* Out: 1 if the partition is gone, and it held only stashed blocks then */
	__u32 held_none;
	__u64 stashed;		/* 0, or a digest of the library's stashed blocks */
};

/*
 * Finds an attachment whose partition is gone. Fails with ENOENT if there is
 * none.
 */
struct rtpart_ioc_next_dead {
	/* In: the lowest attachment to consider. Out: the one found */
	__u32 attachment;
	__u32 reserved;
	__u64 id;		/* Out: the id that its partition had */
};

/*
 * Returns a new file descriptor, to mmap once with MAP_SHARED and then close.
 * A mapping keeps its file open, which must not keep a holder alive.
 */
struct rtpart_ioc_map {
	__u32 attachment;
	__u32 region;		/* RTPART_REGION_AREA or RTPART_REGION_LEDGER */
};

/* Takes a free block, and returns its index. */
struct rtpart_ioc_get {
	__u32 attachment;
	__u32 reserved;
	/* 0, or the caller's output, tried by writing back its first byte */
	__u64 probe;
};

/* Returns a block. */
struct rtpart_ioc_ret {
	__u32 attachment;
	__u32 index;		/* The block */
};

/*
 * Like struct rtpart_ioc_wait, and returns the index. If it has a limit, a stop
 * or a debugger ends it too.
 */
struct rtpart_ioc_get_wait {
	__u32 attachment;
	__u32 reserved;
	__u64 probe;		/* As in struct rtpart_ioc_get */
	__s64 timeout_ns;	/* Negative for no limit */
};

/* Tells waiters of a block that was returned straight to the ledger. */
struct rtpart_ioc_wake {
	__u32 attachment;
	__u32 reserved;
};

/* Gets up to count blocks, or returns them until one is refused. */
struct rtpart_ioc_batch {
	__u32 attachment;
	__u32 ret;		/* One of the RTPART_BATCH_ constants */
	/* The array's address. Each element is base plus a block's offset */
	__u64 blocks;
	__u64 base;		/* Where the caller has mapped the area */
	__u32 count;		/* The array's length */
	__u32 width;		/* The bytes in an element, 4 or 8 */
	/* Out, also on failure: how many elements were dealt with */
	__u32 done;
	__u32 reserved;
};

/* Spends the handles of a block that the attachment holds, and goes on holding. */
struct rtpart_ioc_renew {
	__u32 attachment;
	__u32 index;		/* The block */
};

/* Makes a handle for a block that is out, or adopts one. */
struct rtpart_ioc_hand_over {
	__u32 attachment;
	__u32 index;		/* The block */
	__u64 generation;	/* Out when making a handle, in when adopting */
	__u32 adopt;		/* 0 to make a handle, 1 to adopt */
	__u32 reserved;
};

/* Tells a block's physical address. */
struct rtpart_ioc_phys_addr {
	__u32 attachment;
	__u32 index;		/* The block */
	__u64 address;		/* Out: the address */
	__u32 cause;		/* Out, on failure: a cause, or 0 */
	__u32 reserved;
};

/* Checks a range of the caller's memory without changing it. */
struct rtpart_ioc_probe {
	__u64 address;		/* Its start */
	__u32 length;		/* Its size, at most 64 KiB */
	__u32 access;		/* One of the RTPART_PROBE_* constants */
};

/*
 * Lists the ids that the caller may read, oldest first, and returns how many
 * there are.
 */
struct rtpart_ioc_list {
	__u64 ids;		/* The address of an array of 64-bit ids */
	__u32 capacity;		/* The array's length */
	__u32 reserved;
};

/* Describes a partition. Every field but id is out, and on failure flags is. */
struct rtpart_ioc_info {
	__u64 id;
	char name[RTPART_NAME_SIZE];	/* Zero-terminated */
	__u64 length;		/* The area's size in bytes */
	__u64 block_size;	/* The bytes in a block */
	/* Where a contiguous area starts, with CAP_SYS_RAWIO; else 0 */
	__u64 phys_addr;
	__u64 ledger_size;	/* The ledger's size in bytes */
	__u64 failed_gets;	/* Gets that found no block */
	__u32 options;		/* The create options in effect */
	__u32 cache;		/* The cache mode in effect */
	__u32 uid;		/* The owner */
	__u32 gid;		/* The group */
	__u32 mode;		/* Permission bits */
	/* The home node of a GLOBAL partition, else 0 */
	__u32 home;
	__u32 flags;		/* RTPART_INFO_* bits */
	__u32 blocks;		/* All blocks */
	/* Blocks that are out, abandoned ones included */
	__u32 out;
	__u32 abandoned;	/* Blocks whose holder died */
	__u32 high_water;	/* The most blocks that were out at once */
	__u32 waiters;		/* Threads of this node that wait for a block */
	__u32 numa_node;	/* The NUMA node of reserved RAM that lies on one */
	__u32 has_numa_node;	/* 1 if numa_node counts, else 0 */
	__u64 below;		/* The address limit it was created with, or 0 */
	char heap[RTPART_NAME_SIZE];	/* Empty, or its name in /dev/dma_heap */
	__u32 readers;		/* How many readers it has room for */
	__u32 high_water_excess;	/* By how much high_water may be too high */
	__u64 slept_waits;	/* Waits on this node that had to sleep */
	/* The alignment of each block's physical address, if it is contiguous */
	__u64 align;
	__u32 made_by_root;	/* 1 if root has made it, whoever owns it, else 0 */
	__u32 reserved;		/* Zero */
};

/*
 * Lists who holds a partition's blocks, and returns how many holders there
 * are.
 */
struct rtpart_ioc_holders {
	__u64 id;
	/* The address of an array of struct rtpart_ioc_holder_info */
	__u64 holders;
	__u32 capacity;		/* The array's length */
	__u32 reserved;
};

/* One holder. */
struct rtpart_ioc_holder_info {
	/* Its node, or 0 for a partition that is not GLOBAL */
	__u32 node;
	/* Its process in the caller's PID namespace, or 0 if out of sight */
	__u32 pid;
	__u32 blocks;		/* The blocks that it holds */
	__u32 flags;		/* RTPART_HOLDER_* bits */
};

/* Frees a partition's abandoned blocks, and returns how many there were. */
struct rtpart_ioc_reclaim {
	__u64 id;
};

/*
 * Returns a block that the attachment holds, even while its home is silent. If
 * the window is away, the module does it when that is back.
 */
struct rtpart_ioc_give_up {
	__u32 attachment;
	__u32 index;		/* The block */
};

/* Makes every thread of the calling process pass a memory barrier. */
struct rtpart_ioc_fence {
	__u64 reserved;
};

/* Waits for a free block. Of all signals, only one that runs a handler ends it. */
struct rtpart_ioc_wait {
	__u32 attachment;
	__u32 index;		/* Out, on success only: the block */
	__u64 probe;		/* As in struct rtpart_ioc_get */
	__s64 timeout_ns;	/* Negative for no limit */
	/* 0 at first. The module keeps the deadline here, for a restart */
	__s64 deadline_ns;
};

/* Returns a new file descriptor, which is readable while a block is free. */
struct rtpart_ioc_poll_fd {
	__u32 attachment;
	__u32 reserved;
};

/* Tells this open file from others. */
struct rtpart_ioc_identify {
	/* Out: 1 or more, and unique while fewer than 131,071 files have asked */
	__u32 tag;
	__u32 reserved;
	__u64 version;		/* Out: the module's RTPART_INTERFACE_VERSION */
};

/*
 * Returns a new descriptor for the open file that an anchor keeps. An anchor is
 * one page of the device, mapped PROT_NONE. It keeps its file a holder whatever
 * becomes of the descriptors, and a forked child does not inherit it. When its
 * address space ends, so does the holder. An mprotect() of it does a
 * RTPART_IOC_WAKE of every attachment.
 */
struct rtpart_ioc_reopen {
	__u64 anchor;		/* Its address */
};

/* Returns how many blocks an attachment holds. */
struct rtpart_ioc_count_blocks {
	__u32 attachment;
	__u32 reserved;
};

/* Returns how many partitions of own memory would end with this open file. */
struct rtpart_ioc_count_areas {
	__u64 reserved;
};

/* Where a window is. */
struct rtpart_ioc_window_spec {
	/* A physical address, or for PCI domain << 16 | bus << 8 | devfn */
	__u64 start;
	/* Its size in bytes; for PCI, 0 for the largest memory region */
	__u64 size;
	__u32 flags;		/* 0 or RTPART_WINDOW_PCI */
	__u32 reserved;
};

/* Joins a window, formatting it if it is blank. */
struct rtpart_ioc_join {
	struct rtpart_ioc_window_spec window;
	__u32 node;		/* This node's id */
	/* How long a node may be silent, or 0 for the default */
	__u32 timeout_ms;
	__u32 cause;		/* Out, on failure: a cause, or 0 */
	__u32 reserved;
};

/* Leaves the window. */
struct rtpart_ioc_leave {
	__u32 flags;		/* 0 or RTPART_NODE_FORCE */
	__u32 cause;		/* Out, on failure: a cause, or 0 */
};

/* Declares another node dead. */
struct rtpart_ioc_evict {
	__u32 node;		/* The node */
	__u32 cause;		/* Out, on failure: a cause, or 0 */
};

/* Makes a window empty, whatever it holds. */
struct rtpart_ioc_format {
	struct rtpart_ioc_window_spec window;
	__u32 flags;		/* 0 or RTPART_NODE_FORCE */
	__u32 cause;		/* Out, on failure: a cause, or 0 */
};

/* Describes this node and its window. Every field is out. */
struct rtpart_ioc_nodes {
	__u64 window_start;	/* The window's physical address */
	__u64 window_size;	/* The window's size in bytes */
	__u32 node;		/* This node's id, or 0 if it has not joined */
	__u32 timeout_ms;	/* How long a node may be silent */
	/* The state of nodes 1 to 32, each a RTPART_NODE_* constant */
	__u8 states[RTPART_MAX_NODES];
};

/* Returns a new dma-buf that names blocks, and does not own them. */
struct rtpart_ioc_export {
	/* Its blocks are not reclaimed while the dma-buf lives */
	__u32 attachment;
	__u32 first;		/* The first block */
	__u32 count;		/* How many blocks */
	__u32 cause;		/* Out, on failure: a cause, or 0 */
};

/* Returns a new dma-buf that takes over a block, and returns it in the end. */
struct rtpart_ioc_into_dmabuf {
	__u32 attachment;
	__u32 index;		/* A block that is out */
	__u32 cause;		/* Out, on failure: a cause, or 0 */
	__u32 reserved;
};

/* Maps the area for a device, until it is unmapped or this open file ends. */
struct rtpart_ioc_map_device {
	char device[RTPART_NAME_SIZE];	/* "pci/ADDRESS" or "platform/NAME" */
	__u64 address;		/* Out: where the device finds the first block */
	__u32 attachment;	/* Its blocks are abandoned if the file ends first */
	__u32 needs_sync;	/* Out: 1 if a sync does anything, else 0 */
	__u32 cause;		/* Out, on failure: a cause, or 0 */
	__u32 reserved;
};

/* Undoes that, even if the partition has been deleted since. */
struct rtpart_ioc_unmap_device {
	char device[RTPART_NAME_SIZE];	/* As it was given then */
	__u64 id;
	__u32 cause;		/* Out, on failure: a cause, or 0 */
	__u32 reserved;
};

/*
 * Passes bytes between the processor and the devices that this open file has
 * mapped them for.
 */
struct rtpart_ioc_sync_range {
	__u32 attachment;
	__u32 side;		/* RTPART_SYNC_FOR_CPU or RTPART_SYNC_FOR_DEVICE */
	__u64 offset;		/* From the area's start */
	__u64 length;		/* In bytes */
	__u32 cause;		/* Out, on failure: a cause, or 0 */
	__u32 reserved;
};

/* Says whether the attachment's blocks are abandoned at its end, even with RECLAIM. */
struct rtpart_ioc_abandon_on_exit {
	__u32 attachment;
	__u32 on;		/* 1 or 0 */
};

/*
 * Lists a partition's dma-bufs and device mappings, and returns how many
 * entries there are.
 */
struct rtpart_ioc_loans {
	__u64 id;
	/* The address of an array of struct rtpart_ioc_loan_info */
	__u64 loans;
	__u32 capacity;		/* The array's length */
	__u32 reserved;
};

/* One process's standing exports, all owning exports, or one device's mapping. */
struct rtpart_ioc_loan_info {
	char device[RTPART_NAME_SIZE];	/* A mapping's device, else empty */
	__u32 kind;		/* One of the RTPART_LOAN_* constants */
	/* The maker of standing exports in the caller's PID namespace, else 0 */
	__u32 pid;
	/* The dma-bufs, or the living processes that use the mapping */
	__u32 count;
	__u32 reserved;
};

/* Gives a block that the attachment holds to every open reader, and returns how many those are. */
struct rtpart_ioc_publish {
	__u32 attachment;
	__u32 index;		/* The block */
	__u64 tag;		/* What the readers get with it */
};

/* Opens a reader, which ends with the attachment at the latest, and returns its seat. */
struct rtpart_ioc_open_reader {
	/* The attachment. For depth 0 it must not be read-only */
	__u32 attachment;
	/* How many blocks may wait for it, or 0 for all */
	__u32 depth;
	__u64 reader;		/* Out: what names it in a DIRECT ledger */
	__u32 cause;		/* Out, on failure: a cause, or 0 */
	__u32 reserved;
};

/* Closes a reader. */
struct rtpart_ioc_close_reader {
	__u32 attachment;
	__u32 seat;
};

/* Takes a reader's oldest block, or fails with ETIMEDOUT if none waits. */
struct rtpart_ioc_reader_get {
	__u32 attachment;
	__u32 seat;
	__u64 tag;		/* Out: the publisher's tag */
	__u32 index;		/* Out: the block */
	__u32 reserved;
};

/* Returns a reader's block, even while the home is silent. */
struct rtpart_ioc_reader_ret {
	__u32 attachment;
	__u32 seat;
	__u32 index;		/* The block */
	__u32 reserved;
};

/* Sleeps until a READER_GET is worth trying. It takes no block. */
struct rtpart_ioc_reader_wait {
	__u32 attachment;
	__u32 seat;
	__s64 timeout_ns;	/* Negative for no limit */
	/* 0 at first. The module keeps the deadline here, for when the call is made again */
	__s64 deadline_ns;
};

/* Returns a new file descriptor, which is readable while a block waits for the reader. */
struct rtpart_ioc_reader_poll_fd {
	__u32 attachment;
	__u32 seat;
};

/* Tells how many blocks were pushed out before a reader got them. */
struct rtpart_ioc_reader_missed {
	__u32 attachment;
	__u32 seat;
	__u64 missed;		/* Out: the count */
};

/* Lists a partition's readers, and returns how many there are. */
struct rtpart_ioc_list_readers {
	__u64 id;
	/* The address of an array of struct rtpart_ioc_reader_info */
	__u64 readers;
	__u32 capacity;		/* The array's length */
	__u32 reserved;
};

/* One reader. */
struct rtpart_ioc_reader_info {
	/* Blocks that were pushed out before it got them */
	__u64 missed;
	/* Its node, or 0 for a partition that is not GLOBAL */
	__u32 node;
	/* Its process as the caller's PID namespace numbers it, or 0 if out of sight */
	__u32 pid;
	__u32 depth;		/* What it was opened with */
	__u32 waiting;		/* Blocks that wait for it */
	__u32 in_hand;		/* Blocks that it has got, and not returned */
	__u32 reserved;
};

/*
 * Lists some of the blocks that are out, in order, and returns how many entries
 * it has written. A published block has one for each of its readers.
 */
struct rtpart_ioc_list_blocks {
	__u64 id;
	/* The address of an array of struct rtpart_ioc_block_info */
	__u64 blocks;
	__u32 capacity;		/* Its length, at least RTPART_MAX_READERS */
	/* In: the first block to look at. Out: the next, or 0 after the last */
	__u32 next;
};

/* A block that is out. */
struct rtpart_ioc_block_info {
	/* It changes with each get, adoption, publish and owning export */
	__u64 generation;
	__u32 index;		/* The block */
	__u32 node;		/* These three as in struct rtpart_ioc_holder_info */
	__u32 pid;
	__u32 flags;
};

/* Lists who else has a partition attached, and returns how many those are. */
struct rtpart_ioc_list_attached {
	__u64 id;
	/* The address of an array of struct rtpart_ioc_holder_info, whose blocks are 0 */
	__u64 attached;
	__u32 capacity;		/* The array's length */
	__u32 reserved;
};

/* Starts this node's count of a partition's peak again. */
struct rtpart_ioc_reset_peak {
	__u64 id;
};

/* Changes a partition's owner, group and mode. Each can be RTPART_UNCHANGED. */
struct rtpart_ioc_set_permissions {
	__u64 id;
	__u32 uid;
	__u32 gid;
	__u32 mode;
	__u32 cause;		/* Out, on failure: a cause, or 0 */
};

#define RTPART_IOC_MAGIC	0xB9

#define RTPART_IOC_CREATE	_IOWR(RTPART_IOC_MAGIC, 0x01, struct rtpart_ioc_create)
#define RTPART_IOC_DELETE	_IOW(RTPART_IOC_MAGIC, 0x02, struct rtpart_ioc_delete)
#define RTPART_IOC_IDENT	_IOWR(RTPART_IOC_MAGIC, 0x03, struct rtpart_ioc_ident)
#define RTPART_IOC_GET		_IOW(RTPART_IOC_MAGIC, 0x04, struct rtpart_ioc_get)
#define RTPART_IOC_RET		_IOW(RTPART_IOC_MAGIC, 0x05, struct rtpart_ioc_ret)
#define RTPART_IOC_ATTACH	_IOWR(RTPART_IOC_MAGIC, 0x06, struct rtpart_ioc_attach)
#define RTPART_IOC_DETACH	_IOWR(RTPART_IOC_MAGIC, 0x07, struct rtpart_ioc_detach)
#define RTPART_IOC_NEXT_DEAD	_IOWR(RTPART_IOC_MAGIC, 0x08, struct rtpart_ioc_next_dead)
#define RTPART_IOC_MAP		_IOW(RTPART_IOC_MAGIC, 0x09, struct rtpart_ioc_map)
#define RTPART_IOC_GET_WAIT	_IOW(RTPART_IOC_MAGIC, 0x0a, struct rtpart_ioc_get_wait)
#define RTPART_IOC_WAKE		_IOW(RTPART_IOC_MAGIC, 0x0b, struct rtpart_ioc_wake)
#define RTPART_IOC_BATCH	_IOWR(RTPART_IOC_MAGIC, 0x0c, struct rtpart_ioc_batch)
#define RTPART_IOC_HAND_OVER	_IOWR(RTPART_IOC_MAGIC, 0x0d, struct rtpart_ioc_hand_over)
#define RTPART_IOC_PHYS_ADDR	_IOWR(RTPART_IOC_MAGIC, 0x0e, struct rtpart_ioc_phys_addr)
#define RTPART_IOC_PROBE	_IOW(RTPART_IOC_MAGIC, 0x0f, struct rtpart_ioc_probe)
#define RTPART_IOC_LIST		_IOW(RTPART_IOC_MAGIC, 0x10, struct rtpart_ioc_list)
#define RTPART_IOC_INFO		_IOWR(RTPART_IOC_MAGIC, 0x11, struct rtpart_ioc_info)
#define RTPART_IOC_HOLDERS	_IOW(RTPART_IOC_MAGIC, 0x12, struct rtpart_ioc_holders)
#define RTPART_IOC_RECLAIM	_IOW(RTPART_IOC_MAGIC, 0x13, struct rtpart_ioc_reclaim)
#define RTPART_IOC_GIVE_UP	_IOW(RTPART_IOC_MAGIC, 0x14, struct rtpart_ioc_give_up)
#define RTPART_IOC_FENCE	_IOW(RTPART_IOC_MAGIC, 0x15, struct rtpart_ioc_fence)
#define RTPART_IOC_WAIT		_IOWR(RTPART_IOC_MAGIC, 0x16, struct rtpart_ioc_wait)
#define RTPART_IOC_POLL_FD	_IOW(RTPART_IOC_MAGIC, 0x17, struct rtpart_ioc_poll_fd)
#define RTPART_IOC_IDENTIFY	_IOWR(RTPART_IOC_MAGIC, 0x18, struct rtpart_ioc_identify)
#define RTPART_IOC_REOPEN	_IOW(RTPART_IOC_MAGIC, 0x19, struct rtpart_ioc_reopen)
#define RTPART_IOC_COUNT_BLOCKS	_IOW(RTPART_IOC_MAGIC, 0x1a, struct rtpart_ioc_count_blocks)
#define RTPART_IOC_COUNT_AREAS	_IOW(RTPART_IOC_MAGIC, 0x1b, struct rtpart_ioc_count_areas)
/* GET without a probe. The argument is the attachment itself. */
#define RTPART_IOC_GET_BY_VALUE	_IO(RTPART_IOC_MAGIC, 0x1c)
/* RET for 64-bit programs. The argument is the attachment, with the index in the upper half. */
#define RTPART_IOC_RET_BY_VALUE	_IO(RTPART_IOC_MAGIC, 0x1d)
#define RTPART_IOC_RENEW	_IOW(RTPART_IOC_MAGIC, 0x1e, struct rtpart_ioc_renew)
#define RTPART_IOC_RESOLVE	_IOWR(RTPART_IOC_MAGIC, 0x1f, struct rtpart_ioc_resolve)
#define RTPART_IOC_JOIN		_IOWR(RTPART_IOC_MAGIC, 0x20, struct rtpart_ioc_join)
#define RTPART_IOC_LEAVE	_IOWR(RTPART_IOC_MAGIC, 0x21, struct rtpart_ioc_leave)
#define RTPART_IOC_EVICT	_IOWR(RTPART_IOC_MAGIC, 0x22, struct rtpart_ioc_evict)
#define RTPART_IOC_FORMAT	_IOWR(RTPART_IOC_MAGIC, 0x23, struct rtpart_ioc_format)
#define RTPART_IOC_NODES	_IOWR(RTPART_IOC_MAGIC, 0x24, struct rtpart_ioc_nodes)
#define RTPART_IOC_EXPORT	_IOWR(RTPART_IOC_MAGIC, 0x30, struct rtpart_ioc_export)
#define RTPART_IOC_INTO_DMABUF	_IOWR(RTPART_IOC_MAGIC, 0x31, struct rtpart_ioc_into_dmabuf)
#define RTPART_IOC_MAP_DEVICE	_IOWR(RTPART_IOC_MAGIC, 0x32, struct rtpart_ioc_map_device)
#define RTPART_IOC_UNMAP_DEVICE	_IOWR(RTPART_IOC_MAGIC, 0x33, struct rtpart_ioc_unmap_device)
#define RTPART_IOC_SYNC_RANGE	_IOWR(RTPART_IOC_MAGIC, 0x34, struct rtpart_ioc_sync_range)
#define RTPART_IOC_ABANDON_ON_EXIT	_IOW(RTPART_IOC_MAGIC, 0x35, struct rtpart_ioc_abandon_on_exit)
#define RTPART_IOC_LOANS	_IOW(RTPART_IOC_MAGIC, 0x36, struct rtpart_ioc_loans)
#define RTPART_IOC_PUBLISH	_IOW(RTPART_IOC_MAGIC, 0x40, struct rtpart_ioc_publish)
#define RTPART_IOC_OPEN_READER	_IOWR(RTPART_IOC_MAGIC, 0x41, struct rtpart_ioc_open_reader)
#define RTPART_IOC_CLOSE_READER	_IOW(RTPART_IOC_MAGIC, 0x42, struct rtpart_ioc_close_reader)
#define RTPART_IOC_READER_GET	_IOWR(RTPART_IOC_MAGIC, 0x43, struct rtpart_ioc_reader_get)
#define RTPART_IOC_READER_RET	_IOW(RTPART_IOC_MAGIC, 0x44, struct rtpart_ioc_reader_ret)
#define RTPART_IOC_READER_WAIT	_IOWR(RTPART_IOC_MAGIC, 0x45, struct rtpart_ioc_reader_wait)
#define RTPART_IOC_READER_POLL_FD	_IOW(RTPART_IOC_MAGIC, 0x46, struct rtpart_ioc_reader_poll_fd)
#define RTPART_IOC_READER_MISSED	_IOWR(RTPART_IOC_MAGIC, 0x47, struct rtpart_ioc_reader_missed)
#define RTPART_IOC_LIST_READERS	_IOW(RTPART_IOC_MAGIC, 0x48, struct rtpart_ioc_list_readers)
#define RTPART_IOC_LIST_BLOCKS	_IOWR(RTPART_IOC_MAGIC, 0x50, struct rtpart_ioc_list_blocks)
#define RTPART_IOC_LIST_ATTACHED	_IOW(RTPART_IOC_MAGIC, 0x51, struct rtpart_ioc_list_attached)
#define RTPART_IOC_RESET_PEAK	_IOW(RTPART_IOC_MAGIC, 0x52, struct rtpart_ioc_reset_peak)
#define RTPART_IOC_SET_PERMISSIONS	_IOWR(RTPART_IOC_MAGIC, 0x53, struct rtpart_ioc_set_permissions)

#endif /* _UAPI_LINUX_RTPART_H */
