// SPDX-License-Identifier: GPL-2.0

//! Each promise of a stash, by address and with typed blocks.

mod batches;
mod bulk;
mod endings;
mod meddling;
mod model;
mod returns;
mod shortage;
mod typed;

use std::mem::MaybeUninit;

use rtpart::foreign::Supply;
use rtpart::{Result, Status};

/// A stash's get, as [`rtpart_tests::get`] is the ordinary one.
fn take(stash: &Supply) -> Result<usize> {
    stash.get().map(|block| block.addr().get())
}

/// A stash's return, as the C library makes it.
fn put(stash: &Supply, block: usize) -> Result<()> {
    let block = block as *mut u8;
    // SAFETY: The cases that return by address make no `Block`.
    unsafe {
        match stash.ret_quickly(block) {
            true => Ok(()),
            false => stash.ret(block),
        }
    }
}

fn take_many(stash: &Supply, count: usize) -> Result<Vec<usize>> {
    let room = &mut vec![MaybeUninit::uninit(); count];
    let blocks = stash.get_many(room)?;
    Ok(blocks.iter().map(|block| block.addr().get()).collect())
}

/// On failure: how many went back, and why no more.
fn put_many(stash: &Supply, blocks: &[usize]) -> Result<(), (usize, Status)> {
    let blocks = Vec::from_iter(blocks.iter().map(|&block| block as *mut u8));
    // SAFETY: The cases that return by address make no `Block`.
    unsafe { stash.ret_many(&blocks) }.map_err(|it| (it.returned, it.error.status()))
}

fn main() {
    let mut suite = rtpart_tests::Suite::default();
    batches::add(&mut suite);
    bulk::add(&mut suite);
    returns::add(&mut suite);
    meddling::add(&mut suite);
    shortage::add(&mut suite);
    endings::add(&mut suite);
    typed::add(&mut suite);
    model::add(&mut suite);
    suite.run()
}
