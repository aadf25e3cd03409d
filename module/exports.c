// SPDX-License-Identifier: GPL-2.0
/* Exports the functions of driver/ffi.rs, which Kbuild cannot do from Rust. */

#include <linux/export.h>
#include <linux/rtpart_driver.h>

EXPORT_SYMBOL_GPL(rtpart_create);
EXPORT_SYMBOL_GPL(rtpart_delete);
EXPORT_SYMBOL_GPL(rtpart_ident);
EXPORT_SYMBOL_GPL(rtpart_get_blk);
EXPORT_SYMBOL_GPL(rtpart_ret_blk);
EXPORT_SYMBOL_GPL(rtpart_ref_get);
EXPORT_SYMBOL_GPL(rtpart_ref_put);
EXPORT_SYMBOL_GPL(rtpart_ref_get_blk);
EXPORT_SYMBOL_GPL(rtpart_ref_ret_blk);
EXPORT_SYMBOL_GPL(rtpart_ref_handle_of);
EXPORT_SYMBOL_GPL(rtpart_ref_adopt);
EXPORT_SYMBOL_GPL(rtpart_ref_phys_addr);
