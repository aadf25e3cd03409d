// SPDX-License-Identifier: GPL-2.0

//! Numbers that tell open files apart.
//!
//! A program may close the library's descriptor, and another open file of the device may get its
//! number. A tag in each attachment's number keeps that file from taking it for one of its own.

use core::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

/// The bits of an attachment's number below its tag.
pub(crate) const INDEX_BITS: u32 = 15;
const TAGS: u32 = 1 << (u32::BITS - INDEX_BITS);
/// Shared by all who come when the others are taken, so that no user can deny the device to others.
const LAST: u32 = TAGS - 1;

static TAKEN: [AtomicU64; TAGS as usize / 64] = [const { AtomicU64::new(0) }; TAGS as usize / 64];

/// A tag that is taken when it is first asked for. Until then it holds 0.
#[derive(Default)]
pub(crate) struct Tag(AtomicU32);

fn take() -> u32 {
    let lowest_in = |(first, bits): (u32, &AtomicU64)| {
        let before = bits.fetch_update(Relaxed, Relaxed, |it| Some(it | it.checked_add(1)?));
        Some(first + before.ok()?.trailing_ones())
    };
    let mut words = (1..).step_by(64).zip(&TAKEN);
    words.find_map(lowest_in).map_or(LAST, |tag| tag.min(LAST))
}

fn give_back(tag: u32) {
    let bit = tag.checked_sub(1).filter(|_| tag != LAST);
    if let Some((bit, bits)) = bit.and_then(|bit| Some((bit, TAKEN.get(bit as usize / 64)?))) {
        bits.fetch_and(!(1 << (bit % 64)), Relaxed);
    }
}

impl Tag {
    pub(crate) fn get(&self) -> u32 {
        if self.0.load(Relaxed) == 0 {
            let tag = take();
            if self.0.compare_exchange(0, tag, Relaxed, Relaxed).is_err() {
                give_back(tag);
            }
        }
        self.0.load(Relaxed)
    }
}

impl Drop for Tag {
    fn drop(&mut self) {
        give_back(*self.0.get_mut());
    }
}
