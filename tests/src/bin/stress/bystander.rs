// SPDX-License-Identifier: GPL-2.0

//! A process that minds its own partitions, and checks them all the while.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use rtpart_tests::safety::{fill, is_filled};
use rtpart_tests::{delete, info, AreaKind, Kind, Link, Pool};

use crate::board::{Board, GROUP};

/// Fills the bystander's blocks. A worker that reads it has reached memory that is not its own.
pub const SECRET: u64 = 0x5ec2_e75e_c2e7_5ec2;
const BLOCKS: usize = 64;
const KEPT: usize = 40;

/// Says when it is ready, and ends when it is told to.
pub fn stand_by(board: &Board, link: &Link) {
    // The reserved areas adjoin those of the workers.
    let kinds = [AreaKind::Contiguous, AreaKind::Reserved].map(Kind::paths);
    let own: Vec<_> = kinds.as_flattened().iter().map(|&it| furnish(it)).collect();
    for (entry, (pool, _)) in board.forbidden.iter().zip(&own) {
        entry.store(pool.id.0, Relaxed);
    }
    let open_to_workers = |it: rtpart::Builder| it.reclaim(true).group(GROUP).mode(0o660);
    let commons = kinds[0].map(|kind| kind.pool_with(BLOCKS, open_to_workers));
    for (entry, pool) in board.commons.iter().zip(&commons) {
        entry.store(pool.id.0, Relaxed);
    }
    link.send(0);

    while !link.stirs_within(Duration::from_millis(500)) {
        own.iter().for_each(|(pool, kept)| inspect(pool, kept));
    }
    for (pool, kept) in &own {
        inspect(pool, kept);
        pool.refill(kept);
    }
    for pool in own.iter().map(|(pool, _)| pool).chain(&commons) {
        pool.assert_whole();
        delete(pool.id).expect("delete");
    }
}

fn furnish(kind: Kind) -> (Pool, Vec<usize>) {
    let pool = kind.pool(BLOCKS);
    let mut blocks = pool.drain();
    for &block in &blocks {
        fill(block, pool.block_size, SECRET);
    }
    pool.refill(&blocks.split_off(KEPT));
    (pool, blocks)
}

fn inspect(pool: &Pool, kept: &[usize]) {
    assert_eq!(info(pool.id).out as usize, KEPT);
    let rest = pool.drain();
    assert_eq!(rest.len(), BLOCKS - KEPT);
    assert!(!rest.iter().any(|block| kept.contains(block)));
    let is_intact = |&block| is_filled(block, pool.block_size, SECRET);
    assert!(kept.iter().chain(&rest).all(is_intact), "{pool:?} changed");
    pool.refill(&rest);
}
