// SPDX-License-Identifier: GPL-2.0
/*
 * Exports the functions of driver/ffi.rs, which Kbuild cannot do from Rust. Each is wrapped, since
 * under CONFIG_CFI a driver's call through a pointer needs the very type of the C prototype.
 */

#include <linux/device.h>
#include <linux/export.h>
#include <linux/rtpart_driver.h>

#define EXPORT(type, name, parameters, arguments)	\
	typeof(rtpart_##name) rtpart_rust_##name;	\
	type rtpart_##name parameters			\
	{						\
		return rtpart_rust_##name arguments;	\
	}						\
	EXPORT_SYMBOL_GPL(rtpart_##name)

EXPORT(unsigned int, create_with_readers,
       (const char *name, void *addr, size_t length, size_t block_size, u32 options, u32 readers,
	u64 *pid),
       (name, addr, length, block_size, options, readers, pid));
EXPORT(unsigned int, delete, (u64 pid, u32 options), (pid, options));
EXPORT(unsigned int, ident,
       (const char *name, u32 nid, u64 *pid, size_t *block_size),
       (name, nid, pid, block_size));
EXPORT(unsigned int, get_blk, (u64 pid, void **blk), (pid, blk));
EXPORT(unsigned int, ret_blk, (u64 pid, void *blk), (pid, blk));
EXPORT(unsigned int, ref_get, (u64 pid, struct rtpart_ref **ref), (pid, ref));
EXPORT(void, ref_put, (struct rtpart_ref *ref), (ref));
EXPORT(unsigned int, ref_get_blk, (struct rtpart_ref *ref, void **blk), (ref, blk));
EXPORT(unsigned int, ref_ret_blk, (struct rtpart_ref *ref, void *blk), (ref, blk));
EXPORT(unsigned int, ref_handle_of,
       (struct rtpart_ref *ref, void *blk, struct rtpart_handle *handle),
       (ref, blk, handle));
EXPORT(unsigned int, ref_adopt,
       (struct rtpart_ref *ref, const struct rtpart_handle *handle, void **blk),
       (ref, handle, blk));
EXPORT(unsigned int, ref_phys_addr,
       (struct rtpart_ref *ref, void *blk, u64 *address),
       (ref, blk, address));
EXPORT(u64, ref_id, (struct rtpart_ref *ref), (ref));
EXPORT(unsigned int, ref_index_of, (struct rtpart_ref *ref, void *blk, u32 *index), (ref, blk, index));
EXPORT(unsigned int, ref_bus_addr,
       (struct rtpart_ref *ref, void *blk, dma_addr_t *address),
       (ref, blk, address));
EXPORT(unsigned int, ref_publish,
       (struct rtpart_ref *ref, void *blk, u64 tag, u32 *readers),
       (ref, blk, tag, readers));

unsigned int rtpart_create(const char *name, void *addr, size_t length, size_t block_size,
			   u32 options, u64 *pid)
{
	return rtpart_create_with_readers(name, addr, length, block_size, options, 0, pid);
}
EXPORT_SYMBOL_GPL(rtpart_create);

unsigned int rtpart_rust_create_for_device(struct device *dev, const char *name,
					   const struct rtpart_device_attr *attr, struct rtpart_ref **ref);
void rtpart_rust_end_for_device(struct rtpart_ref *ref);

static void end_for_device(void *ref)
{
	rtpart_rust_end_for_device(ref);
}

unsigned int devm_rtpart_create(struct device *dev, const char *name,
				const struct rtpart_device_attr *attr, struct rtpart_ref **ref)
{
	struct rtpart_ref *made;
	unsigned int status = rtpart_rust_create_for_device(dev, name, ref ? attr : NULL, &made);

	if (status != RTPART_OK)
		return status;
	if (devm_add_action_or_reset(dev, end_for_device, made))
		return RTPART_NO_MORE_MEMORY;
	*ref = made;
	return RTPART_OK;
}
EXPORT_SYMBOL_GPL(devm_rtpart_create);
