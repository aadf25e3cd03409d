// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Stashes. The header has the commonest get and return inline too, and leaves the rest to the bulk calls.

use std::ffi::c_void;
use std::ptr::NonNull;

use rtpart::foreign::Supply;
use rtpart::PartId;

use super::outcome::{status_of, Code, OK};
use super::pointer::{counting_returns, non_null, Output};

#[no_mangle]
unsafe extern "C" fn rtpart_stash_open(
    pid: PartId,
    count: u32,
    stash: *mut NonNull<c_void>,
) -> Code {
    status_of(|| {
        // SAFETY: It is the caller's to overwrite.
        let output = unsafe { Output::checked(stash) }?;
        Supply::open(pid, count).map(|supply| output.write(supply.into_raw()))
    })
}

#[no_mangle]
unsafe extern "C" fn rtpart_stash_get(stash: *mut c_void, blk: *mut *mut u8) -> Code {
    status_of(|| {
        // SAFETY: The caller vouches for both.
        let (stash, output) =
            unsafe { (Supply::borrow_raw(non_null(stash)?), Output::trusted(blk)?) };
        stash.get().map(|block| output.write(block.as_ptr()))
    })
}

#[no_mangle]
unsafe extern "C" fn rtpart_stash_ret(stash: *mut c_void, blk: *mut u8) -> Code {
    #[cold]
    #[inline(never)]
    unsafe extern "C" fn in_full(stash: *mut c_void, blk: *mut u8) -> Code {
        // SAFETY: The caller vouches for the stash, and this library makes no `Block`.
        status_of(|| unsafe { Supply::borrow_raw(non_null(stash)?).ret(blk) })
    }
    // SAFETY: As above.
    unsafe {
        match non_null(stash).is_ok_and(|stash| Supply::borrow_raw(stash).ret_quickly(blk)) {
            true => OK,
            false => in_full(stash, blk),
        }
    }
}

#[no_mangle]
unsafe extern "C" fn rtpart_stash_get_many(
    stash: *mut c_void,
    blks: *mut *mut u8,
    count: usize,
    got: *mut usize,
) -> Code {
    status_of(|| {
        // SAFETY: The caller vouches for all three, and the array's elements need no values.
        let (stash, room, got) = unsafe {
            let room = NonNull::slice_from_raw_parts(non_null(blks)?.cast(), count).as_mut();
            (
                Supply::borrow_raw(non_null(stash)?),
                room,
                Output::trusted(got)?,
            )
        };
        stash.get_many(room).map(|blocks| got.write(blocks.len()))
    })
}

#[no_mangle]
unsafe extern "C" fn rtpart_stash_ret_many(
    stash: *mut c_void,
    blks: *const *mut u8,
    count: usize,
    returned: *mut usize,
) -> Code {
    // SAFETY: The caller vouches for all three, and this library makes no `Block`.
    unsafe {
        counting_returns(count, returned, || {
            let blocks = NonNull::slice_from_raw_parts(non_null(blks)?, count).as_ref();
            Ok(Supply::borrow_raw(non_null(stash)?).ret_many(blocks))
        })
    }
}

#[no_mangle]
unsafe extern "C" fn rtpart_stash_close(stash: *mut c_void) {
    // SAFETY: The caller vouches for it, and is done with it.
    drop(NonNull::new(stash).map(|stash| unsafe { Supply::from_raw(stash) }));
}
