/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The partition operations for other kernel modules.
 *
 * Each returns RTPART_OK or another status from <linux/rtpart.h>, and leaves
 * its outputs alone if it fails. Kernel code passes every permission check.
 */
#ifndef _LINUX_RTPART_DRIVER_H
#define _LINUX_RTPART_DRIVER_H

#include <linux/rtpart.h>
#include <linux/types.h>
#include <linux/uidgid.h>

/*
 * These four may sleep, and give RTPART_ILLEGAL_USE where that is not allowed.
 *
 * @addr is the driver's own kmalloc, vmalloc or static memory, which must stay
 * until rtpart_delete() has returned and no reference is left; or NULL with
 * RTPART_CONTIGUOUS or RTPART_SCATTERED; or a physical address with RTPART_PHYSICAL.
 */
unsigned int rtpart_create(const char *name, void *addr, size_t length,
			   size_t block_size, u32 options, u64 *pid);
/* An extension: the same, with room for up to RTPART_MAX_READERS readers. */
unsigned int rtpart_create_with_readers(const char *name, void *addr, size_t length,
					size_t block_size, u32 options, u32 readers,
					u64 *pid);
unsigned int rtpart_delete(u64 pid, u32 options);
unsigned int rtpart_ident(const char *name, u32 nid, u64 *pid,
			  size_t *block_size);

/*
 * These two give RTPART_ILLEGAL_USE in a hard interrupt or NMI. They sleep only
 * on this node's first use of a GLOBAL partition, and give RTPART_ILLEGAL_USE
 * if that is not allowed.
 *
 * A block's address is valid only while its partition lives. A driver that
 * cannot rule out a forced delete, the creator's exit or the device's removal
 * must hold a reference for as long as it touches blocks.
 */
unsigned int rtpart_get_blk(u64 pid, void **blk_addr);
unsigned int rtpart_ret_blk(u64 pid, void *blk_addr);

/*
 * An extension. A reference keeps the partition's block addresses valid, also
 * after a delete. Taking and dropping one may sleep.
 */
struct rtpart_ref;

unsigned int rtpart_ref_get(u64 pid, struct rtpart_ref **ref);
void rtpart_ref_put(struct rtpart_ref *ref);

/* A partition for a device. Fields that are left zero give root's, with mode 0600. */
struct rtpart_device_attr {
	phys_addr_t address;	/* with RTPART_PHYSICAL: in one of the device's own regions */
	size_t length;
	size_t block_size;
	u32 options;		/* without RTPART_PHYSICAL, the area is coherent DMA memory */
	u32 readers;
	u32 cache;		/* with RTPART_PHYSICAL: an RTPART_CACHE_* mode, or 0 */
	kuid_t uid;
	kgid_t gid;
	u32 mode;
};

struct device;

/*
 * An extension, for the probe of a PCI or platform driver. It may sleep.
 *
 * The partition is deleted by force just before the driver's remove. Its memory and @ref stay until
 * the device's managed resources are released, so stop the device before that. Nobody else can take
 * a reference, and this one is not to be put.
 */
unsigned int devm_rtpart_create(struct device *dev, const char *name,
				const struct rtpart_device_attr *attr, struct rtpart_ref **ref);

/* These never sleep, and work in a hard interrupt, on PREEMPT_RT too. Not in an NMI. */
unsigned int rtpart_ref_get_blk(struct rtpart_ref *ref, void **blk_addr);
unsigned int rtpart_ref_ret_blk(struct rtpart_ref *ref, void *blk_addr);
unsigned int rtpart_ref_handle_of(struct rtpart_ref *ref, void *blk_addr,
				  struct rtpart_handle *handle);
unsigned int rtpart_ref_adopt(struct rtpart_ref *ref,
			      const struct rtpart_handle *handle,
			      void **blk_addr);
unsigned int rtpart_ref_phys_addr(struct rtpart_ref *ref, void *blk_addr,
				  u64 *phys_addr);
u64 rtpart_ref_id(struct rtpart_ref *ref);
unsigned int rtpart_ref_index_of(struct rtpart_ref *ref, void *blk_addr, u32 *index);
/* Where the device finds a block. Only for a reference from devm_rtpart_create(). */
unsigned int rtpart_ref_bus_addr(struct rtpart_ref *ref, void *blk_addr, dma_addr_t *bus_addr);
/* Gives a block to every open reader, and wakes those that sleep. @readers may be NULL. */
unsigned int rtpart_ref_publish(struct rtpart_ref *ref, void *blk_addr, u64 tag,
				u32 *readers);

#endif /* _LINUX_RTPART_DRIVER_H */
