// SPDX-License-Identifier: GPL-2.0

//! Wrong returns, through every mix of stash and ordinary calls.

use std::ptr::NonNull;

use rtpart::foreign::{self, Supply};
use rtpart::{ext, Handle, PartId, Result, Status};
use rtpart_tests::{assert_fails, get, has_module, info, page_size, ret, Child, Kind, Peer, Suite};

use crate::{put, put_many, take};

pub fn add(suite: &mut Suite) {
    suite
        .anywhere()
        .each_path("a second return is refused, whichever way", twice);
    suite
        .anywhere()
        .each_path("so is a foreign or a misaligned one", stray);
    suite
        .anywhere()
        .each_path("a run of returns stops at a stashed block", runs);
    suite
        .anywhere()
        .each_path("a return to a stash spends the block's handles", handles);
    suite.each_path("a block that another process holds is refused", not_held);
}

fn handle_of(id: PartId, block: usize) -> Result<Handle> {
    // SAFETY: These cases make no `Block`.
    unsafe { ext::handle_of(id, block as *mut u8) }
}

/// Fails with the number of those that went back.
fn ret_many(id: PartId, blocks: &[usize]) -> Result<(), (usize, rtpart::Error)> {
    let blocks = blocks
        .iter()
        .map(|&it| NonNull::new(it as *mut u8).unwrap());
    // SAFETY: These cases make no `Block`.
    unsafe { ext::ret_many(id, &Vec::from_iter(blocks)) }.map_err(|it| (it.returned, it.error))
}

const WAYS_BACK: usize = 5;

fn give(id: PartId, stashes: &[Supply; 2], way: usize, block: usize) -> Result<()> {
    match way {
        0 | 1 => put(&stashes[way], block),
        2 => ret(id, block),
        3 => put_many(&stashes[0], &[block]).map_err(|it| it.1.into()),
        _ => ret_many(id, &[block]).map_err(|it| it.1),
    }
}

#[track_caller]
fn assert_all_refuse(id: PartId, stashes: &[Supply; 2], block: usize) {
    let before = info(id).out;
    for way in 0..WAYS_BACK {
        assert_fails(give(id, stashes, way, block), Status::InvalidBlock);
    }
    assert_fails(handle_of(id, block), Status::InvalidBlock);
    // SAFETY: These cases make no `Block`.
    let exported = unsafe { ext::into_dmabuf(id, block as *mut u8) };
    // The process backend refuses any block that the library has no doubt of.
    let is_refused = |error: rtpart::Error| error == Status::InvalidBlock || !has_module();
    assert!(exported.is_err_and(is_refused));
    assert_eq!(info(id).out, before);
}

fn twice(kind: Kind) {
    let pool = kind.pool_of(32, page_size(), |it| it);
    let stashes = [2, 2].map(|count| Supply::open(pool.id, count).unwrap());
    // Several rounds, so that some blocks lie in a transfer slot or have gone back in a batch.
    let mut returned = Vec::new();
    for (is_stashed, has_handle) in [(true, false), (true, true), (false, false), (false, true)] {
        for way in 0..WAYS_BACK {
            let one = |_| match is_stashed {
                true => take(&stashes[0]).unwrap(),
                false => get(pool.id).unwrap(),
            };
            returned.clear();
            returned.extend((0..7).map(one));
            for &block in &returned {
                has_handle.then(|| handle_of(pool.id, block).unwrap());
                give(pool.id, &stashes, way, block).unwrap();
            }
            for &block in &returned {
                assert_all_refuse(pool.id, &stashes, block);
            }
        }
    }
    drop(stashes);
    pool.assert_whole();
}

fn stray(kind: Kind) {
    let [pool, other] = [0; 2].map(|_| kind.pool_of(8, page_size(), |it| it));
    let stashes = [2, 2].map(|count| Supply::open(pool.id, count).unwrap());
    let others = Supply::open(other.id, 2).unwrap();
    let (first, size) = (take(&stashes[0]).unwrap(), pool.block_size);
    let foreign = [take(&others).unwrap(), get(other.id).unwrap()];
    let beside = [first + 1, first + 8, first - size, first + 8 * size];
    let unused = [first + size, first + 7 * size];
    for block in [&foreign[..], &beside, &unused, &[8, usize::MAX]].concat() {
        assert_all_refuse(pool.id, &stashes, block);
    }
    assert_fails(put(&stashes[0], 0), Status::InvalidParameter);
    put(&stashes[1], first).unwrap();
    foreign.iter().for_each(|&it| put(&others, it).unwrap());
    drop((stashes, others));
    pool.assert_whole();
    other.assert_whole();
}

fn runs(kind: Kind) {
    let pool = kind.pool(8);
    let stash = Supply::open(pool.id, 4).unwrap();
    let [lent, stashed, last] = [0; 3].map(|_| take(&stash).unwrap());
    put(&stash, stashed).unwrap();
    let refusal = ret_many(pool.id, &[get(pool.id).unwrap(), lent, stashed, last]);
    assert_eq!(refusal, Err((2, Status::InvalidBlock.into())));
    if kind.asks_module() {
        // SAFETY: The module tries the array.
        let unreadable = unsafe { foreign::ret_many(pool.id, 256 as *const _, 1) };
        assert_eq!(unreadable.unwrap_err().error, Status::InvalidParameter);
    }
    put(&stash, last).unwrap();
    drop(stash);
    pool.assert_whole();
}

fn handles(kind: Kind) {
    let pool = kind.pool(8);
    let stash = Supply::open(pool.id, 2).unwrap();
    for block in [take(&stash).unwrap(), get(pool.id).unwrap()] {
        let handle = handle_of(pool.id, block).unwrap();
        put(&stash, block).unwrap();
        let is_spent = || assert_fails(ext::adopt(handle), Status::InvalidBlock);
        is_spent();
        Peer::run(is_spent);
        assert_eq!(take(&stash), Ok(block));
        is_spent();
        ret(pool.id, block).unwrap();
    }
    drop(stash);
    pool.assert_whole();
}

fn not_held(kind: Kind) {
    let pool = kind.pool_with(8, |it| it.reclaim(true));
    let stash = Supply::open(pool.id, 2).unwrap();
    let block = take(&stash).unwrap();
    let handle = handle_of(pool.id, block).unwrap();
    let adopter = Child::spawn(|parent| {
        ext::adopt(handle).unwrap();
        parent.linger()
    });
    adopter.receive();
    assert_fails(put(&stash, block), Status::InvalidBlock);
    adopter.kill();
    drop(stash);
    pool.assert_whole();
}
