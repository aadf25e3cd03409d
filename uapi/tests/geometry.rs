// SPDX-License-Identifier: GPL-2.0

//! Where blocks lie, and how large their ledger is.

#![cfg(not(loom))]

mod common;

use common::{layout, seeded};
use proptest::prelude::*;
use rtpart_uapi::geometry::{Geometry, MAX_BLOCKS};
use rtpart_uapi::status::Status;

fn by_division(offset: u64, block_size: u64, blocks: u32) -> u32 {
    match (offset / block_size, offset % block_size) {
        (index, 0) if index < blocks.into() => index as u32,
        _ => u32::MAX,
    }
}

/// Numbers from 1 to 2^`bits`, as often small as large.
fn any_magnitude(bits: u32) -> impl Strategy<Value = u64> {
    (0..=bits).prop_flat_map(|bits| 1..=1u64 << bits)
}

proptest! {
    #![proptest_config(seeded(5000))]

    #[test]
    fn index_at_is_division(
        eighths in any_magnitude(36),
        blocks in any_magnitude(24),
        near in any::<u64>(),
        anywhere in any::<u64>(),
    ) {
        let size = eighths * 8;
        let geometry = Geometry::new(size * blocks + near % size, size).unwrap();
        prop_assert_eq!(u64::from(geometry.blocks()), blocks);
        let inside = geometry.offset_of((near % blocks) as u32);
        for start in [0, inside, size * (blocks - 1), size * blocks, size << 32, anywhere] {
            for step in [0, 1, 8, size / 2, size.wrapping_neg(), u64::MAX, 1 << 63] {
                let offset = start.wrapping_add(step);
                prop_assert_eq!(geometry.index_at(offset), by_division(offset, size, blocks as u32));
            }
        }
    }
}

#[test]
fn index_at_is_division_at_every_offset_of_small_areas() {
    for size in (8..=512).step_by(8) {
        let geometry = Geometry::new(4096, size).unwrap();
        for offset in (-1024..5120).map(|it: i64| it as u64) {
            let expected = by_division(offset, size, geometry.blocks());
            assert_eq!(geometry.index_at(offset), expected);
        }
    }
}

#[test]
fn block_sizes_are_multiples_of_8_that_give_1_to_2_pow_24_blocks() {
    let most = u64::from(MAX_BLOCKS) * 8;
    for (length, size) in [(64, 0), (64, 12), (64, 72), (0, 8), (most + 8, 8)] {
        assert_eq!(Geometry::new(length, size), Err(Status::InvalidBlockSize));
    }
    assert_eq!(Geometry::new(most + 7, 8).unwrap().blocks(), MAX_BLOCKS);
    assert_eq!(Geometry::new(u64::MAX, u64::MAX - 7).unwrap().blocks(), 1);
}

#[test]
fn a_ledger_takes_at_most_9_bytes_a_block_and_64_kib() {
    let around_powers = (1..=24).flat_map(|bits| [-1, 0, 1].map(|step| (1i32 << bits) + step));
    for blocks in (1..20_000).chain(around_powers) {
        let blocks = MAX_BLOCKS.min(blocks as u32);
        for direct in [false, true] {
            assert!(layout(blocks, direct).size() <= 9 * blocks as usize + (64 << 10));
        }
    }
}
