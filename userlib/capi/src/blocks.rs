// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The extensions that deal in blocks.

use rtpart::{ext, foreign, Handle, PartId};

use crate::outcome::{status_of, Code};
use crate::pointer::{counting_returns, non_null, Output};

/// `rtpart_handle`, on the little-endian machines that the module runs on.
type HandleBytes = [u8; Handle::SIZE];

const _: () = assert!(cfg!(target_endian = "little"));

#[no_mangle]
extern "C" fn rtpart_prepare(pid: PartId) -> Code {
    status_of(|| ext::prepare(pid))
}

#[no_mangle]
unsafe extern "C" fn rtpart_area(pid: PartId, start: *mut *mut u8, length: *mut usize) -> Code {
    status_of(|| {
        // SAFETY: They are the caller's to overwrite.
        let (start, length) = unsafe { (Output::checked(start)?, Output::checked(length)?) };
        let area = ext::area(pid)?;
        start.write(area.cast().as_ptr());
        length.write(area.len());
        Ok(())
    })
}

#[no_mangle]
unsafe extern "C" fn rtpart_get_many(
    pid: PartId,
    blks: *mut *mut u8,
    count: usize,
    got: *mut usize,
) -> Code {
    status_of(|| {
        non_null(blks)?;
        // SAFETY: The caller vouches for it.
        let got = unsafe { Output::trusted(got) }?;
        // SAFETY: The header asks the same of the caller.
        unsafe { foreign::get_many(pid, blks, count) }.map(|count| got.write(count))
    })
}

#[no_mangle]
unsafe extern "C" fn rtpart_ret_many(
    pid: PartId,
    blks: *const *mut u8,
    count: usize,
    returned: *mut usize,
) -> Code {
    // SAFETY: This library makes no `Block`, and the header asks the rest of the caller.
    unsafe {
        counting_returns(count, returned, || {
            non_null(blks).map(|_| foreign::ret_many(pid, blks, count))
        })
    }
}

#[no_mangle]
unsafe extern "C" fn rtpart_handle_of(pid: PartId, blk: *mut u8, handle: *mut HandleBytes) -> Code {
    status_of(|| {
        non_null(blk)?;
        // SAFETY: The caller vouches for it.
        let output = unsafe { Output::trusted(handle) }?;
        // SAFETY: This library makes no `Block`.
        unsafe { ext::handle_of(pid, blk) }.map(|handle| output.write(handle.to_bytes()))
    })
}

#[no_mangle]
unsafe extern "C" fn rtpart_adopt(handle: *const HandleBytes, blk: *mut *mut u8) -> Code {
    status_of(|| {
        // SAFETY: The caller vouches for both.
        let (bytes, output) = unsafe { (non_null(handle)?.read(), Output::trusted(blk)?) };
        // SAFETY: This library makes no `Block`.
        ext::adopt(unsafe { Handle::from_bytes(bytes) }).map(|block| output.write(block.as_ptr()))
    })
}

#[no_mangle]
unsafe extern "C" fn rtpart_phys_addr(pid: PartId, blk: *mut u8, address: *mut u64) -> Code {
    status_of(|| {
        non_null(blk)?;
        // SAFETY: It is the caller's to overwrite.
        let output = unsafe { Output::checked(address) }?;
        ext::phys_addr(pid, blk).map(|address| output.write(address))
    })
}

#[no_mangle]
unsafe extern "C" fn rtpart_reclaim(pid: PartId, count: *mut u32) -> Code {
    status_of(|| {
        if count.is_null() {
            return ext::reclaim(pid).map(drop);
        }
        // SAFETY: It is the caller's to overwrite.
        let output = unsafe { Output::checked(count) }?;
        ext::reclaim(pid).map(|count| output.write(count))
    })
}
