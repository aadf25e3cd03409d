// SPDX-License-Identifier: GPL-2.0

//! A `Supply` as C uses it: through the header's inline calls, and the C library's own functions.

use std::ffi::c_void;

use rtpart::foreign::Supply;
use rtpart::{Result, Status};

/// Cargo cannot link the C library into a program.
#[allow(dead_code)]
#[path = "../../../../userlib/capi/src"]
mod library {
    mod outcome;
    mod pointer;
    mod stash;
}

extern "C" {
    fn inline_get(stash: *mut c_void, block: *mut usize) -> u32;
    fn inline_ret(stash: *mut c_void, block: usize) -> u32;
    fn rtpart_stash_get_many(
        stash: *mut c_void,
        blocks: *mut usize,
        count: usize,
        got: *mut usize,
    ) -> u32;
    fn rtpart_stash_ret_many(
        stash: *mut c_void,
        blocks: *const usize,
        count: usize,
        done: *mut usize,
    ) -> u32;
}

fn outcome(code: u32) -> Result<()> {
    (code == 0)
        .then_some(())
        .ok_or_else(|| Status::from_code(code).expect("a status").into())
}

pub fn get(stash: &Supply) -> Result<usize> {
    let mut block = 0;
    // SAFETY: The stash is open and this thread's.
    outcome(unsafe { inline_get(stash.as_raw().as_ptr(), &mut block) }).map(|()| block)
}

pub fn get_many(stash: &Supply, count: usize) -> Result<Vec<usize>> {
    let (mut blocks, mut got) = (vec![0; count], 0);
    // SAFETY: Likewise, and the array is that long.
    outcome(unsafe {
        rtpart_stash_get_many(
            stash.as_raw().as_ptr(),
            blocks.as_mut_ptr(),
            count,
            &mut got,
        )
    })?;
    blocks.truncate(got);
    Ok(blocks)
}

/// # Safety
///
/// No `Block` may own the block.
pub unsafe fn ret(stash: &Supply, block: usize) -> Result<()> {
    // SAFETY: The stash is open and this thread's, and the caller vouches for the block.
    outcome(unsafe { inline_ret(stash.as_raw().as_ptr(), block) })
}

/// # Safety
///
/// As for [`ret`].
pub unsafe fn ret_many(stash: &Supply, blocks: &[usize]) -> Result<()> {
    let (stash, mut done) = (stash.as_raw().as_ptr(), 0);
    // SAFETY: Likewise.
    let code = unsafe { rtpart_stash_ret_many(stash, blocks.as_ptr(), blocks.len(), &mut done) };
    assert_eq!(code == 0, done == blocks.len());
    outcome(code)
}
