// SPDX-License-Identifier: GPL-2.0

//! Getting and returning many blocks at once.

use std::mem::MaybeUninit;
use std::ptr::NonNull;

use rtpart::{ext, foreign, PartId, Result, Status};
use rtpart_tests::{anonymous, assert_fails, force_delete, info, page_size, Kind, Suite};

use rtpart_tests::system_calls;

fn get_many(id: PartId, count: usize) -> Result<Vec<NonNull<u8>>> {
    ext::get_many(id, &mut vec![MaybeUninit::uninit(); count]).map(|blocks| blocks.to_vec())
}

/// On failure: how many were returned, and why no more.
pub fn ret_many(id: PartId, blocks: &[NonNull<u8>]) -> Result<(), (usize, Status)> {
    // SAFETY: These tests make no `Block`.
    unsafe { ext::ret_many(id, blocks) }.map_err(|it| (it.returned, it.error.status()))
}

fn as_many_as_are_free(kind: Kind) {
    let pool = kind.pool(1024);
    let mut blocks = Vec::new();
    for (asked, got) in [(0, 0), (1, 1), (64, 64), (700, 700), (300, 259)] {
        let batch = get_many(pool.id, asked).unwrap();
        assert_eq!(batch.len(), got);
        blocks.extend(batch);
        assert_eq!(info(pool.id).out as usize, blocks.len());
    }
    let step = |pair: &[NonNull<u8>]| pair[1].addr().get() - pair[0].addr().get();
    assert!(blocks.windows(2).all(|pair| step(pair) == pool.block_size));
    assert_fails(get_many(pool.id, 8), Status::NoMoreMemory);
    assert_eq!(ret_many(pool.id, &[]), Ok(()));
    assert_eq!(ret_many(pool.id, &blocks), Ok(()));
    pool.assert_whole();
}

fn stops_at_a_bad_block(kind: Kind) {
    let pool = kind.pool(256);
    for position in [0, 1, 63, 64, 200] {
        let blocks = get_many(pool.id, 256).unwrap();
        let inside = blocks[position].map_addr(|address| address.saturating_add(8));
        let repeated = blocks[..position].first().copied();
        let mut spoilt = blocks.clone();
        spoilt[position] = repeated.filter(|_| position % 2 == 1).unwrap_or(inside);
        assert_eq!(
            ret_many(pool.id, &spoilt),
            Err((position, Status::InvalidBlock))
        );
        assert_eq!(info(pool.id).free as usize, position);
        assert_eq!(ret_many(pool.id, &blocks[position..]), Ok(()));
    }
    pool.assert_whole();
}

fn after_a_delete(kind: Kind) {
    let pool = kind.pool(8);
    let blocks = get_many(pool.id, 4).unwrap();
    force_delete(pool.id).unwrap();
    assert_eq!(ret_many(pool.id, &blocks), Err((0, Status::ObjectDeleted)));
    assert_fails(get_many(pool.id, 4), Status::ObjectDeleted);
}

fn an_array_that_ends_early(kind: Kind) {
    let (pool, page) = (kind.pool(256), page_size());
    let end = anonymous(2 * page) + page;
    // SAFETY: The page is this test's own, and nothing refers to it.
    let outcome = unsafe { libc::mprotect(end as _, page, libc::PROT_NONE) };
    assert_eq!(outcome, 0);
    for room in [0, 3, 100] {
        let array = (end as *mut *mut u8).wrapping_sub(room);
        // SAFETY: The partition is not `DIRECT`, so the module checks the array.
        let outcome = unsafe { foreign::get_many(pool.id, array, 200) };
        if outcome.is_err() {
            assert_fails(outcome, Status::InvalidParameter);
        }
        let got = outcome.unwrap_or(0);
        assert!(got <= room);
        assert_eq!(info(pool.id).out as usize, got, "blocks went astray");
        // SAFETY: As above, and no `Block` was made.
        unsafe { foreign::ret_many(pool.id, array, got) }.unwrap();
    }
    pool.assert_whole();
}

fn one_call_for_a_batch(kind: Kind) {
    let pool = kind.pool(512);
    let calls = system_calls(
        || ext::prepare(pool.id).unwrap(),
        |()| {
            let mut room = [MaybeUninit::uninit(); 512];
            let blocks = ext::get_many(pool.id, &mut room).unwrap();
            assert_eq!(blocks.len(), 512);
            ret_many(pool.id, blocks).unwrap();
        },
    );
    assert_eq!(calls, if kind.direct { 0 } else { 2 });
}

pub fn add(suite: &mut Suite) {
    let by_ioctl = Kind::all().filter(|kind| !kind.direct).take(1);
    suite
        .anywhere()
        .each_kind("bulk: as many as are free", as_many_as_are_free);
    suite
        .anywhere()
        .each_path("bulk: stops at a bad block", stops_at_a_bad_block);
    suite
        .anywhere()
        .each_path("bulk: after a delete", after_a_delete);
    suite.each(
        by_ioctl,
        "bulk: a short array loses no block",
        an_array_that_ends_early,
    );
    suite.each_path("bulk: at most one system call", one_call_for_a_batch);
}
