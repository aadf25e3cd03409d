// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the types of `rtpart.hpp` need, which own their blocks.

use std::ffi::c_void;
use std::ptr::NonNull;

use rtpart::foreign::{self, Supply, Voucher};
use rtpart::PartId;

use crate::outcome::{status_of, Code};
use crate::pointer::{non_null, Output};

#[no_mangle]
extern "C" fn rtpart_epoch() -> u32 {
    foreign::epoch()
}

#[no_mangle]
extern "C" fn rtpart_drop(pid: PartId, blk: *mut u8) -> Code {
    // SAFETY: This library keeps no `Block`.
    status_of(|| unsafe { foreign::drop_block(pid, blk) })
}

#[no_mangle]
extern "C" fn rtpart_voucher_thread() -> usize {
    foreign::this_thread()
}

#[no_mangle]
unsafe extern "C" fn rtpart_voucher_get(stash: *mut c_void, voucher: *mut u64) -> Code {
    // SAFETY: The caller vouches for both.
    status_of(|| unsafe {
        let (stash, output) = (
            Supply::borrow_raw(non_null(stash)?),
            Output::trusted(voucher)?,
        );
        stash.get_voucher().map(|number| output.write(number))
    })
}

#[no_mangle]
unsafe extern "C" fn rtpart_voucher_redeem(
    origin: *mut c_void,
    voucher: u64,
    pid: *mut PartId,
    blk: *mut *mut u8,
) -> Code {
    // SAFETY: The caller vouches for all four.
    status_of(|| unsafe {
        let (pid, blk) = (Output::trusted(pid)?, Output::trusted(blk)?);
        let (id, block) = Voucher::from_raw(non_null(origin)?, voucher).redeem()?;
        pid.write(id);
        blk.write(block.as_ptr());
        Ok(())
    })
}

#[no_mangle]
unsafe extern "C" fn rtpart_voucher_drop(origin: *mut c_void, voucher: u64, stash: *mut c_void) {
    let Some(origin) = NonNull::new(origin) else {
        return;
    };
    // SAFETY: The caller vouches for all three.
    unsafe {
        let stash = NonNull::new(stash).map(|it| Supply::borrow_raw(it));
        Voucher::from_raw(origin, voucher).put(stash.as_deref());
    }
}
