/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * librtpart: pools of fixed-size blocks, shared between processes, drivers and
 * nodes. It implements the partition operations of the ORKID draft, which are
 * called partition_*; those called rtpart_* are extensions.
 *
 * Every function is thread-safe and leaves errno alone. A call that fails
 * changes nothing and leaves its outputs alone. A null, unmapped or read-only
 * pointer gives RTPART_INVALID_PARAMETER, except where it is called "trusted":
 * that is checked for null only. Only the two calls that wait are cancellation points.
 *
 * A structure that starts with "size" may grow. Set that to its sizeof.
 *
 * The two types of ids are also called part_id and node_id, as in the draft. A
 * program that has its own use for those names defines RTPART_NO_DRAFT_TYPES.
 */
#ifndef RTPART_H
#define RTPART_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* For instance: #if RTPART_VERSION >= RTPART_VERSION_OF(0, 2, 0) */
#define RTPART_VERSION_MAJOR		0
#define RTPART_VERSION_MINOR		2
#define RTPART_VERSION_PATCH		0
#define RTPART_VERSION_OF(major, minor, patch) ((major) * 1000000 + (minor) * 1000 + (patch))
#define RTPART_VERSION \
	RTPART_VERSION_OF(RTPART_VERSION_MAJOR, RTPART_VERSION_MINOR, RTPART_VERSION_PATCH)

/* Marks the calls that are made for an output, which a failure leaves unset. */
#ifdef __GNUC__
#define RTPART_MUST_CHECK __attribute__((__warn_unused_result__))
#else
#define RTPART_MUST_CHECK
#endif

typedef uint64_t rtpart_part_id;	/* 0 is never an id */
typedef uint32_t rtpart_node_id;
typedef uint32_t rtpart_status;

/*
 * The constants are spelled as in <linux/rtpart.h>, so that a program can
 * include both.
 */

/* The draft's statuses. */
#define RTPART_OK			0
#define RTPART_ILLEGAL_USE		1
#define RTPART_INVALID_PARAMETER	2
#define RTPART_INVALID_OPTIONS		3
#define RTPART_INVALID_BLOCK_SIZE	4
#define RTPART_INVALID_ADDRESS		5
#define RTPART_TOO_MANY_PARTITIONS	6
#define RTPART_PARTITION_OVERLAP	7
#define RTPART_INVALID_ID		8
#define RTPART_OBJECT_DELETED		9
#define RTPART_PARTITION_IN_USE		10
#define RTPART_INVALID_NODE		11
#define RTPART_NODE_NOT_REACHABLE	12
#define RTPART_NAME_NOT_FOUND		13
#define RTPART_NO_MORE_MEMORY		14
#define RTPART_INVALID_BLOCK		15
/* Extensions. */
#define RTPART_ACCESS_DENIED		64
#define RTPART_NO_DEVICE		65
#define RTPART_NAME_EXISTS		66
#define RTPART_TIMEOUT			67
#define RTPART_INTERRUPTED		68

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

/* Where ident looks, besides on a node numbered 1 to RTPART_MAX_NODES. */
#define RTPART_LOCAL_NODE		0U
#define RTPART_OTHER_NODES		0xffffffffU
#define RTPART_ALL_NODES		0xfffffffeU /* an extension */
#define RTPART_MAX_NODES		32

/* The most bytes in a name, its terminating zero included. */
#define RTPART_NAME_SIZE		64

/* ---- The five operations ---- */

/*
 * Makes length bytes at addr a partition, with mode 0600. addr is the caller's
 * own memory, aligned to 8 bytes; or null with RTPART_CONTIGUOUS; or a physical
 * address with RTPART_PHYSICAL. block_size is a multiple of 8. Not in an XSR.
 */
RTPART_MUST_CHECK
rtpart_status partition_create(const char *name, void *addr, size_t length, size_t block_size,
			       uint32_t options, rtpart_part_id *pid);

/*
 * Refuses while blocks are out or it is lent to a device, unless
 * RTPART_FORCED_DELETE. Async-signal-safe.
 */
rtpart_status partition_delete(rtpart_part_id pid, uint32_t options);

/*
 * Prefers this process's partition, then this user's, then root's, and among
 * those the oldest. Not in an XSR.
 */
RTPART_MUST_CHECK
rtpart_status partition_ident(const char *name, rtpart_node_id nid, rtpart_part_id *pid,
			      size_t *block_size);

/*
 * Takes a free block, and never waits. The first use of an id maps the
 * partition. With RTPART_DIRECT, blk_addr is trusted. Async-signal-safe.
 */
RTPART_MUST_CHECK
rtpart_status partition_get_blk(rtpart_part_id pid, void **blk_addr);

/* Gives back a block that is out, whichever task took it. Async-signal-safe. */
rtpart_status partition_ret_blk(rtpart_part_id pid, void *blk_addr);

/* ---- Statuses in words. The strings are static. Async-signal-safe. ---- */

/* The name without its prefix, such as "INVALID_BLOCK", or else "UNKNOWN". */
const char *rtpart_strstatus(rtpart_status status);

/* Why this thread's last call that gave status did, or else what status means. */
const char *rtpart_explain(rtpart_status status);

/* The same as a RTPART_CAUSE_* number from <linux/rtpart.h>, or 0. */
uint32_t rtpart_cause(rtpart_status status);

/* What rtpart_explain() gives for that status and cause, at any later time. */
const char *rtpart_describe(rtpart_status status, uint32_t cause);

/* ---- With or without the module ---- */

#define RTPART_BACKEND_MODULE		1	/* the default */
#define RTPART_BACKEND_PROCESS		2	/* partitions for this process's threads alone */

/*
 * Chooses what keeps the partitions, whatever the variable RTPART_BACKEND says.
 * It is RTPART_ILLEGAL_USE once the process has chosen or used the other. On
 * the process backend, every partition counts as RTPART_DIRECT below.
 */
rtpart_status rtpart_set_backend(uint32_t backend);

/* ---- Exception routines ---- */

/*
 * Installs handler as the XSR for a signal, or with null restores the default
 * action. While it runs, create and ident give RTPART_ILLEGAL_USE on its
 * thread. It must return: jumping out leaves the thread inside the XSR.
 */
rtpart_status rtpart_xsr_catch(int signo, void (*handler)(int));

/* ---- Blocks. Async-signal-safe. ---- */

/* Does the work of a first use now, for this process and this thread. */
rtpart_status rtpart_prepare(rtpart_part_id pid);

/*
 * This process's mapping of all the blocks, which lasts until the partition is
 * deleted. It takes no block. A block's offset is the same in every process.
 */
RTPART_MUST_CHECK
rtpart_status rtpart_area(rtpart_part_id pid, void **start, size_t *length);

/*
 * Like get, but waits for a block; with a negative time-out, for ever. Waiters
 * are served by scheduling priority, then by arrival. A signal ends the wait
 * only if it runs a handler. Unless the time-out is 0 it is a cancellation
 * point, at which no block is lost.
 */
RTPART_MUST_CHECK
rtpart_status rtpart_get_wait(rtpart_part_id pid, int64_t timeout_ns, void **blk);

/*
 * Makes a descriptor for poll, epoll or io_uring, which the caller closes. It
 * is readable while a block is free, and reports POLLHUP once the partition is
 * gone. After a get that found nothing, the next free block gives a new edge.
 */
RTPART_MUST_CHECK
rtpart_status rtpart_poll_fd(rtpart_part_id pid, int *fd);

/*
 * Takes up to count blocks, with at most one system call, and fails only if it
 * takes none. got is trusted, and with RTPART_DIRECT so is blks.
 */
RTPART_MUST_CHECK
rtpart_status rtpart_get_many(rtpart_part_id pid, void **blks, size_t count, size_t *got);

/*
 * Returns blocks in order, and stops at one that is refused. Unless returned is
 * null, it is told how many went back, even on failure. It is trusted, and with
 * RTPART_DIRECT so is blks.
 */
rtpart_status rtpart_ret_many(rtpart_part_id pid, void *const *blks, size_t count,
			      size_t *returned);

/* A block on its way to another process, driver or node. Plain bytes. */
#ifndef __rtpart_handle_defined
#define __rtpart_handle_defined
struct rtpart_handle {
	unsigned long long id;
	unsigned long long generation;
	unsigned long long index;
};
#endif
typedef struct rtpart_handle rtpart_handle;

/* Makes a handle for a block that is out. handle is trusted. */
RTPART_MUST_CHECK
rtpart_status rtpart_handle_of(rtpart_part_id pid, void *blk, rtpart_handle *handle);

/*
 * Makes this process the block's holder. It works once, and not after the block
 * has been returned or reclaimed. Both pointers are trusted.
 */
RTPART_MUST_CHECK
rtpart_status rtpart_adopt(const rtpart_handle *handle, void **blk);

/* A block's physical address, for DMA. Needs CAP_SYS_RAWIO. */
RTPART_MUST_CHECK
rtpart_status rtpart_phys_addr(rtpart_part_id pid, void *blk, uint64_t *address);

/* Frees the blocks of dead holders. count may be null. For the owner and root. */
rtpart_status rtpart_reclaim(rtpart_part_id pid, uint32_t *count);

/* ---- Stashes. One thread at a time, and no signal handler, uses each. ---- */

/* One thread's own supply of blocks. A forked child cannot use its parent's. */
typedef struct rtpart_stash rtpart_stash;

/* Takes count blocks, all or none. The process holds them from now on. */
RTPART_MUST_CHECK
rtpart_status rtpart_stash_open(rtpart_part_id pid, uint32_t count, rtpart_stash **stash);

/*
 * While fewer than count blocks are away and they come back to this stash, it
 * makes no system call, and fails only if the partition is gone or this node
 * has lost its window. An empty stash refills from the partition. The block is
 * an ordinary one. Both pointers are trusted.
 */
RTPART_MUST_CHECK
rtpart_status rtpart_stash_get(rtpart_stash *stash, void **blk);

/*
 * Takes any block of the partition that the process holds, and spends its
 * handles. A full stash gives its surplus back. stash is trusted.
 */
rtpart_status rtpart_stash_ret(rtpart_stash *stash, void *blk);

/*
 * Like rtpart_get_many() and rtpart_ret_many(), and faster than as many single
 * calls. All pointers are trusted.
 */
RTPART_MUST_CHECK
rtpart_status rtpart_stash_get_many(rtpart_stash *stash, void **blks, size_t count, size_t *got);
rtpart_status rtpart_stash_ret_many(rtpart_stash *stash, void *const *blks, size_t count,
				    size_t *returned);

/* Gives back what is in it. Blocks that are away stay out. stash may be null. */
void rtpart_stash_close(rtpart_stash *stash);

/* ---- Readers. All but open and close are async-signal-safe. ---- */

#define RTPART_MAX_READERS		16

/*
 * Gets each block that is published while it is open. Any thread may use it, but
 * no forked child. Pointers to readers are trusted.
 */
typedef struct rtpart_reader rtpart_reader;

/*
 * Gives a block that this process holds to every open reader, with a tag such as
 * a length. With none, it returns the block. It never waits. Unless readers is
 * null it is told how many got the block; it is trusted.
 */
rtpart_status rtpart_publish(rtpart_part_id pid, void *blk, uint64_t tag, uint32_t *readers);

/*
 * With depth 0 it misses nothing, and needs write permission. With depth N, read
 * permission is enough: at most N blocks wait for it, and older ones are missed.
 */
RTPART_MUST_CHECK
rtpart_status rtpart_reader_open(rtpart_part_id pid, uint32_t depth, rtpart_reader **reader);

/*
 * Takes the oldest block, and waits as rtpart_get_wait() does. If none comes, the
 * status is RTPART_TIMEOUT. With depth N and N blocks in hand, it is
 * RTPART_NO_MORE_MEMORY. blk and tag are trusted, and tag may be null.
 */
RTPART_MUST_CHECK
rtpart_status rtpart_reader_get(rtpart_reader *reader, int64_t timeout_ns, const void **blk,
				uint64_t *tag);

/* The block goes back to the pool when its last reader has returned it. */
rtpart_status rtpart_reader_ret(rtpart_reader *reader, const void *blk);

/* Like rtpart_poll_fd(), but readable while a block waits for the reader. */
RTPART_MUST_CHECK
rtpart_status rtpart_reader_poll_fd(rtpart_reader *reader, int *fd);

/* How many blocks were pushed out before it got them. */
uint64_t rtpart_reader_missed(const rtpart_reader *reader);

/* Gives up its part in every block, those in hand too. reader may be null. */
void rtpart_reader_close(rtpart_reader *reader);

/* ---- Devices. Async-signal-safe. ---- */

/* The number of the block that starts at blk, with no system call. index is trusted. */
RTPART_MUST_CHECK
rtpart_status rtpart_index_of(rtpart_part_id pid, const void *blk, uint32_t *index);

/*
 * Makes a dma-buf, which the caller closes, that names count blocks of whole
 * pages and does not own them. Make it before the real-time loop, and give it
 * to a device only while you hold those blocks. While it lives, this process's
 * blocks are not reclaimed.
 */
RTPART_MUST_CHECK
rtpart_status rtpart_export(rtpart_part_id pid, uint32_t first, uint32_t count, int *fd);

/*
 * Makes a dma-buf that takes over a block that is out. The block goes back with
 * the last reference, whoever has that.
 */
RTPART_MUST_CHECK
rtpart_status rtpart_into_dmabuf(rtpart_part_id pid, void *blk, int *fd);

/*
 * Maps a contiguous area for a device that has a driver: "pci/0000:00:05.0",
 * the same without "pci/", or "platform/NAME". It finds block i at bus_address
 * + i * block_size. Needs CAP_SYS_RAWIO. If the process ends before it unmaps,
 * the blocks that it holds are abandoned.
 */
RTPART_MUST_CHECK
rtpart_status rtpart_map_device(rtpart_part_id pid, const char *device, uint64_t *bus_address);

/* Says that the device has stopped, and unmaps, even after a forced delete. */
rtpart_status rtpart_unmap_device(rtpart_part_id pid, const char *device);

#define RTPART_SYNC_FOR_CPU		1	/* before the processor reads */
#define RTPART_SYNC_FOR_DEVICE		2	/* before a device reads or writes */

/*
 * Passes bytes of the area between the processor and the devices that this
 * process has mapped it for. Where those are coherent, it makes no system call.
 */
rtpart_status rtpart_sync(rtpart_part_id pid, uint64_t offset, uint64_t length, uint32_t side);

/*
 * Unless on is 0, the blocks that this process holds at its end are abandoned,
 * even with RTPART_RECLAIM. It is for VFIO and for physical addresses.
 */
rtpart_status rtpart_abandon_on_exit(rtpart_part_id pid, int on);

/* ---- Create, with every attribute. Not in an XSR. ---- */

#define RTPART_CACHE_WRITE_BACK		1
#define RTPART_CACHE_WRITE_COMBINING	2
#define RTPART_CACHE_UNCACHED		3

/* As owner or group: the caller's own. */
#define RTPART_OWN_ID			0xffffffffU

struct rtpart_attr {
	uint32_t size;
	uint32_t options;
	uint64_t address;	/* 64 bits in a 32-bit program too */
	uint64_t length;
	uint64_t block_size;
	uint32_t cache;		/* RTPART_CACHE_*, or 0 for what suits the area */
	uint32_t uid;
	uint32_t gid;
	uint32_t mode;		/* as for a file; the umask does not apply */
	/* Where a local RTPART_CONTIGUOUS area must lie. The node serves RTPART_SCATTERED too. */
	uint64_t below;		/* 0, or the physical address at or below which it ends */
	uint32_t numa_node;
	uint32_t has_numa_node;	/* 1 if numa_node counts, else 0 */
	/* Empty, or a name for it in /dev/dma_heap, which needs CAP_SYS_ADMIN */
	char heap[RTPART_NAME_SIZE];
	uint32_t reserved;	/* 0 */
	uint32_t readers;	/* room for up to RTPART_MAX_READERS at a time */
	/* 0, or a power of two that divides block_size, and must divide contiguous RAM's address */
	uint64_t align;
};

/* What partition_create() assumes. */
#define RTPART_ATTR_INIT \
	{ sizeof(struct rtpart_attr), 0, 0, 0, 0, 0, RTPART_OWN_ID, RTPART_OWN_ID, 0600, 0, 0, 0, "", 0, 0, 0 }

RTPART_MUST_CHECK
rtpart_status rtpart_create_attr(const char *name, const struct rtpart_attr *attr,
				 rtpart_part_id *pid);

/*
 * Finds the partition on any node, or creates it, and maps it. Racing callers
 * all get the same one. Another block size is RTPART_INVALID_BLOCK_SIZE. If it
 * lacks anything else that attr asks for, the status is RTPART_NAME_EXISTS, and
 * the cause says what. Another user's partition, but for root's, is taken only
 * if attr names that owner, or has a mode and group that let that user in anyway.
 */
RTPART_MUST_CHECK
rtpart_status rtpart_open_or_create(const char *name, const struct rtpart_attr *attr,
				    rtpart_part_id *pid);

/* As owner, group or mode in rtpart_set_permissions(): it is to stay as it is. */
#define RTPART_UNCHANGED		0xffffffffU

/* As chown() and chmod() do. Processes that use the partition already keep their access. */
rtpart_status rtpart_set_permissions(rtpart_part_id pid, uint32_t uid, uint32_t gid, uint32_t mode);

/* Has this node count high_water afresh. For the owner and root. */
rtpart_status rtpart_reset_peak(rtpart_part_id pid);

/* ---- Looking on. Read permission is enough. These allocate memory. ---- */

#define RTPART_INFO_PRIVATE		1	/* only the creator can use it */
#define RTPART_INFO_UNREACHABLE		2	/* the home node is silent */

/* The counters are exact if no block moved while they were read. */
struct rtpart_partition_info {
	uint32_t size;
	uint32_t options;	/* those in effect */
	rtpart_part_id id;
	char name[RTPART_NAME_SIZE];
	uint64_t length;
	uint64_t block_size;
	uint64_t phys_addr;	/* of a contiguous area, with CAP_SYS_RAWIO; else 0 */
	uint64_t ledger_size;
	uint64_t failed_gets;	/* gets that found no block */
	uint32_t cache;		/* the RTPART_CACHE_* mode in effect */
	uint32_t uid;
	uint32_t gid;
	uint32_t mode;
	rtpart_node_id home;		/* of a GLOBAL partition; else 0 */
	uint32_t flags;		/* RTPART_INFO_* */
	uint32_t blocks;
	uint32_t free;
	uint32_t out;		/* abandoned blocks included */
	uint32_t abandoned;	/* blocks whose holder died */
	uint32_t high_water;	/* the peak: the most blocks that were out at once */
	uint32_t waiters;	/* threads of this node that wait for a block */
	uint32_t numa_node;	/* of reserved RAM that lies on one */
	uint32_t has_numa_node;	/* 1 if numa_node counts, else 0 */
	char heap[RTPART_NAME_SIZE];	/* empty, or its name in /dev/dma_heap */
	uint32_t readers;	/* how many it has room for */
	uint32_t high_water_excess;	/* by how much high_water may be too high */
	uint64_t slept_waits;	/* waits on this node that had to sleep */
	uint64_t align;		/* of each block's physical address in a contiguous area; else 0 */
};

rtpart_status rtpart_info(rtpart_part_id pid, struct rtpart_partition_info *info);

/*
 * Writes up to capacity ids, oldest first. count is told how many there are,
 * which may be more. With a capacity of 0, the array may be null.
 */
rtpart_status rtpart_list(rtpart_part_id *pids, size_t capacity, size_t *count);

#define RTPART_HOLDER_DRIVER		1	/* the holder is kernel code */
#define RTPART_HOLDER_DMABUF		2	/* dma-bufs that own a block each; pid made them */
#define RTPART_HOLDER_READERS		4	/* the blocks that are published */

struct rtpart_holder {
	uint32_t size;
	rtpart_node_id node;		/* for a GLOBAL partition; else 0 */
	uint32_t pid;		/* its process, or 0 if that is out of sight */
	uint32_t blocks;
	uint32_t flags;		/* RTPART_HOLDER_* */
};

/* Like rtpart_list(). Only the first element's size need be set. */
rtpart_status rtpart_holders(rtpart_part_id pid, struct rtpart_holder *holders, size_t capacity,
			     size_t *count);

struct rtpart_reader_info {
	uint32_t size;
	rtpart_node_id node;		/* for a GLOBAL partition; else 0 */
	uint64_t missed;
	uint32_t pid;		/* its process, or 0 if that is out of sight */
	uint32_t depth;
	uint32_t waiting;	/* blocks that it has not got yet */
	uint32_t in_hand;	/* blocks that it has got, and not returned */
};

/* Like rtpart_holders(). */
rtpart_status rtpart_readers(rtpart_part_id pid, struct rtpart_reader_info *readers,
			     size_t capacity, size_t *count);

#define RTPART_LOAN_STANDING		1	/* dma-bufs that name blocks */
#define RTPART_LOAN_OWNING		2	/* dma-bufs that own a block each */
#define RTPART_LOAN_MAPPING		3	/* a device mapping */
#define RTPART_LOAN_ABANDONED_MAPPING	4	/* one that awaits a reclaim */
#define RTPART_LOAN_DRIVER		5	/* the device whose driver made it */

/* Something through which devices can reach a partition. */
struct rtpart_loan {
	uint32_t size;
	uint32_t kind;		/* RTPART_LOAN_* */
	uint32_t pid;		/* the maker of standing exports, unless out of sight; else 0 */
	uint32_t count;		/* the dma-bufs, or the living processes that use a mapping */
	char device[RTPART_NAME_SIZE];	/* of a mapping; else empty */
};

/* Like rtpart_holders(). */
rtpart_status rtpart_loans(rtpart_part_id pid, struct rtpart_loan *loans, size_t capacity,
			   size_t *count);

/*
 * A read-only mapping of a whole partition. Pointers to views are trusted. On
 * the process backend it is the blocks themselves, so own memory must outlive it.
 */
typedef struct rtpart_view rtpart_view;

RTPART_MUST_CHECK
rtpart_status rtpart_view_open(rtpart_part_id pid, rtpart_view **view);
size_t rtpart_view_blocks(const rtpart_view *view);
size_t rtpart_view_block_size(const rtpart_view *view);
/* Null past the last block. The block's holder may be writing to it. */
const void *rtpart_view_block(const rtpart_view *view, size_t index);
/* Does nothing with null. */
void rtpart_view_close(rtpart_view *view);

/* ---- Nodes. All but rtpart_node_status() need CAP_SYS_ADMIN. ---- */

#define RTPART_WINDOW_PCI		1	/* start is a RTPART_PCI_ADDRESS */
#define RTPART_PCI_ADDRESS(domain, bus, device, function) \
	((uint64_t)(domain) << 16 | (bus) << 8 | (device) << 3 | (function))

/* Memory that every node maps coherently. */
struct rtpart_window {
	uint32_t size;
	uint32_t flags;		/* 0 or RTPART_WINDOW_PCI */
	uint64_t start;		/* a physical address */
	uint64_t length;	/* for PCI 0, which is the largest memory region */
};

#define RTPART_NODE_FORCE		1	/* although the window is in use */

/* Formats a blank window. Others may be silent for timeout_ms; 0 is the default. */
rtpart_status rtpart_node_join(rtpart_node_id node, const struct rtpart_window *window,
			       uint32_t timeout_ms);
/* Refuses while this node holds blocks or has readers there, unless RTPART_NODE_FORCE. */
rtpart_status rtpart_node_leave(uint32_t flags);
/* Declares another node dead. Its blocks are reclaimed or abandoned. */
rtpart_status rtpart_node_evict(rtpart_node_id node);
/* Empties a window. Refuses while a node lives there, unless RTPART_NODE_FORCE. */
rtpart_status rtpart_node_format(const struct rtpart_window *window, uint32_t flags);

#define RTPART_NODE_ABSENT		0	/* it never joined */
#define RTPART_NODE_REACHABLE		1
#define RTPART_NODE_UNREACHABLE		2	/* it joined and is silent */
#define RTPART_NODE_LEFT		3
#define RTPART_NODE_EVICTED		4

struct rtpart_membership {
	uint32_t size;
	rtpart_node_id node;		/* this node, or 0 if it has not joined */
	uint64_t window_start;
	uint64_t window_length;
	uint64_t timeout_ms;
	uint8_t states[RTPART_MAX_NODES];	/* node N's is at N - 1 */
};

rtpart_status rtpart_node_status(struct rtpart_membership *membership);

/* ---- For types that own a block, as in <rtpart.hpp>. All pointers are trusted. ---- */

/* Fixed from a process's first use of a partition on, and different in a forked child. */
uint32_t rtpart_epoch(void);

/*
 * A return that nobody can repeat. If it cannot be made now, as while the home
 * of a GLOBAL partition is silent, it is made later. Async-signal-safe.
 */
rtpart_status rtpart_drop(rtpart_part_id pid, void *blk);

/*
 * Takes a block of a stash, and gives a voucher for it that must be used once.
 * From now on the stash is this thread's alone. The voucher may go to any thread,
 * and outlive the stash. In a forked child it is void.
 */
RTPART_MUST_CHECK
rtpart_status rtpart_voucher_get(rtpart_stash *stash, uint64_t *voucher);

/* The number by which such a stash knows this thread. No other thread ever has it. */
size_t rtpart_voucher_thread(void);

/* Makes an ordinary block of a voucher that came from origin. */
RTPART_MUST_CHECK
rtpart_status rtpart_voucher_redeem(rtpart_stash *origin, uint64_t voucher, rtpart_part_id *pid,
				    void **blk);

/*
 * Puts its block into stash, or with null into origin, if that is this thread's
 * and of the same partition. Otherwise it returns the block.
 */
void rtpart_voucher_drop(rtpart_stash *origin, uint64_t voucher, rtpart_stash *stash);

/*
 * ---- Not for programs to use: the commonest case of a stash's get and return ----
 *
 * They make every check that the functions make. Define RTPART_NO_INLINE to have
 * the functions called instead, as for a mock.
 */
#if defined(__GNUC__) && defined(__OPTIMIZE__) && defined(__LP64__) && !defined(RTPART_NO_INLINE)
#define RTPART_HAS_INLINE

#ifdef __cplusplus
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wold-style-cast"
#pragma GCC diagnostic ignored "-Wzero-as-null-pointer-constant"
#endif

struct rtpart_stash_note {
	uint64_t word;		/* what the block's word in the ledger must be */
	uint64_t entry;		/* the one that stands for the block, or 1 while it is away */
};

struct rtpart_stash {
	size_t len;
	size_t room;		/* with 0, the library takes every call */
	uint64_t serial;
	uint64_t open_gate;
	const uint64_t *gate;
	struct rtpart_stash_note *notes;
	const uint64_t *words;
	uintptr_t base;
	uint64_t block_size;
	uint64_t inverse;	/* with shift, it divides by block_size */
	uint32_t shift;
	uint32_t blocks;
	uint64_t reserved[5];
	/* Then come the entries: a serial number above a block's index of 24 bits. */
};

extern __inline__ __attribute__((__gnu_inline__)) rtpart_status
rtpart_stash_get(rtpart_stash *stash, void **blk)
{
	if (__builtin_expect(stash && blk && stash->len - 1 < stash->room, 1)) {
		size_t top = stash->len - 1;
		uint64_t entry = ((const uint64_t *)(stash + 1))[top], at = entry & 0xffffff;
		struct rtpart_stash_note *note = stash->notes + at;
		uint64_t word = __atomic_load_n(&note->word, __ATOMIC_ACQUIRE);

		if (__builtin_expect(__atomic_load_n(stash->gate, __ATOMIC_RELAXED) == stash->open_gate &&
				     __atomic_load_n(stash->words + at, __ATOMIC_RELAXED) == word &&
				     __atomic_load_n(&note->entry, __ATOMIC_RELAXED) == entry, 1)) {
			*blk = (void *)(stash->base + at * stash->block_size);
			__atomic_store_n(&note->entry, 1, __ATOMIC_RELAXED);
			stash->len = top;
			return RTPART_OK;
		}
	}
	{
		void *block = NULL;
		size_t got;
		rtpart_status status = rtpart_stash_get_many(stash, blk ? &block : NULL, 1, &got);

		if (status == RTPART_OK && blk)
			*blk = block;
		return status;
	}
}

extern __inline__ __attribute__((__gnu_inline__)) rtpart_status
rtpart_stash_ret(rtpart_stash *stash, void *blk)
{
	if (__builtin_expect(stash && stash->len < stash->room, 1)) {
		uint64_t product = ((uintptr_t)blk - stash->base) * stash->inverse;
		uint64_t at = product >> (stash->shift & 63) | product << (-stash->shift & 63);
		size_t top = stash->len;

		if (__builtin_expect(at < stash->blocks, 1)) {
			struct rtpart_stash_note *note = stash->notes + at;
			uint64_t word = __atomic_load_n(&note->word, __ATOMIC_ACQUIRE);

			if (__builtin_expect(__atomic_load_n(stash->words + at, __ATOMIC_RELAXED) == word &&
					     __atomic_load_n(&note->entry, __ATOMIC_RELAXED) == 1, 1)) {
				uint64_t entry = (stash->serial += UINT64_C(1) << 40) | at;

				__atomic_store_n(&note->entry, entry, __ATOMIC_RELAXED);
				((uint64_t *)(stash + 1))[top] = entry;
				stash->len = top + 1;
				return RTPART_OK;
			}
		}
	}
	{
		void *block = blk;

		return rtpart_stash_ret_many(stash, blk ? &block : NULL, 1, NULL);
	}
}

#ifdef __cplusplus
#pragma GCC diagnostic pop
#endif

#endif

#ifdef __cplusplus
}
#endif

#endif /* RTPART_H */

/* Outside the guard, since <rtpart.hpp> may have come first and left them out. */
#if !defined(RTPART_NO_DRAFT_TYPES) && !defined(RTPART_HAS_DRAFT_TYPES)
#define RTPART_HAS_DRAFT_TYPES
typedef rtpart_part_id part_id;
typedef rtpart_node_id node_id;
#endif
