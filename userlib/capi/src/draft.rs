// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The five operations of the ORKID draft, and its exception routines.

use std::ffi::{c_char, c_int};

use rtpart::{foreign, NodeId, Options, PartId};

use crate::outcome::{keeping_errno, status_of, Code};
use crate::pointer::{name_at, Output};

#[no_mangle]
unsafe extern "C" fn partition_create(
    name: *const c_char,
    addr: *mut u8,
    length: usize,
    block_size: usize,
    options: u32,
    pid: *mut PartId,
) -> Code {
    status_of(|| {
        foreign::refuse_inside_xsr()?;
        // SAFETY: The caller keeps both mapped, and `pid` is its to overwrite.
        let (name, pid) = unsafe { (name_at(name)?, Output::checked(pid)?) };
        let options = Options::from_bits_retain(options);
        // SAFETY: The caller gives the area to the partition.
        unsafe { rtpart::partition_create(name, addr, length, block_size, options) }
            .map(|id| pid.write(id))
    })
}

#[no_mangle]
extern "C" fn partition_delete(pid: PartId, options: u32) -> Code {
    // SAFETY: This library makes no `Block`.
    status_of(|| unsafe { rtpart::partition_delete(pid, Options::from_bits_retain(options)) })
}

#[no_mangle]
unsafe extern "C" fn partition_ident(
    name: *const c_char,
    nid: NodeId,
    pid: *mut PartId,
    block_size: *mut usize,
) -> Code {
    status_of(|| {
        foreign::refuse_inside_xsr()?;
        // SAFETY: The caller keeps it mapped.
        let name = unsafe { name_at(name) }?;
        // SAFETY: They are the caller's to overwrite.
        let (pid, block_size) = unsafe { (Output::checked(pid)?, Output::checked(block_size)?) };
        let (id, size) = rtpart::partition_ident(name, nid)?;
        pid.write(id);
        block_size.write(size);
        Ok(())
    })
}

#[no_mangle]
unsafe extern "C" fn partition_get_blk(pid: PartId, blk_addr: *mut *mut u8) -> Code {
    status_of(|| {
        // SAFETY: The get has the module try it, unless `DIRECT`, for which the caller vouches.
        let output = unsafe { Output::trusted(blk_addr) }?;
        // SAFETY: It is the caller's to overwrite.
        unsafe { foreign::get_into(pid, blk_addr.addr()) }.map(|block| output.write(block.as_ptr()))
    })
}

#[no_mangle]
extern "C" fn partition_ret_blk(pid: PartId, blk_addr: *mut u8) -> Code {
    // SAFETY: This library makes no `Block`.
    status_of(|| unsafe { rtpart::partition_ret_blk(pid, blk_addr) })
}

#[no_mangle]
unsafe extern "C" fn rtpart_xsr_catch(signo: c_int, handler: Option<extern "C" fn(c_int)>) -> Code {
    // SAFETY: The caller vouches for its handler, as it would to `sigaction`.
    status_of(|| keeping_errno(|| unsafe { rtpart::xsr_catch(signo, handler) }))
}
