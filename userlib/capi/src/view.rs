// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Read-only mappings. `rtpart_view` is a [`View`] on the heap.

use std::ptr;

use rtpart::{PartId, View};

use crate::outcome::{allocating, keeping_errno, Code};
use crate::pointer::Output;

#[no_mangle]
unsafe extern "C" fn rtpart_view_open(pid: PartId, view: *mut Box<View>) -> Code {
    allocating(|| {
        // SAFETY: It is the caller's to overwrite.
        let output = unsafe { Output::checked(view) }?;
        View::open(pid).map(|view| output.write(Box::new(view)))
    })
}

#[no_mangle]
extern "C" fn rtpart_view_blocks(view: Option<&View>) -> usize {
    view.map_or(0, View::blocks)
}

#[no_mangle]
extern "C" fn rtpart_view_block_size(view: Option<&View>) -> usize {
    view.map_or(0, View::block_size)
}

#[no_mangle]
extern "C" fn rtpart_view_block(view: Option<&View>, index: usize) -> *const u8 {
    match view {
        Some(view) if index < view.blocks() => {
            let start = view.start().as_ptr();
            start.wrapping_add(index * view.block_size())
        }
        _ => ptr::null(),
    }
}

#[no_mangle]
extern "C" fn rtpart_view_close(view: Option<Box<View>>) {
    keeping_errno(|| drop(view));
}
