// SPDX-License-Identifier: GPL-2.0

//! Dma-bufs, heaps and device mappings, as far as they go without a transfer.
//!
//! `tests/host/devices.sh` has a camera and real DMA.

mod heap;
mod mappings;
mod owning;
mod refusals;
mod standing;

use rtpart::{ext, Loan, PartId};
use rtpart_tests::{page_size, Kind, Pool, Suite};

const BLOCKS: usize = 8;

/// With `RECLAIM`, for anybody, and in blocks of two pages.
fn frames(kind: Kind) -> Pool {
    kind.pool_of(BLOCKS, 2 * page_size(), |it| it.reclaim(true).mode(0o666))
}

fn loans(id: PartId) -> Vec<Loan> {
    ext::loans(id).expect("loans")
}

fn index_of(id: PartId, block: usize) -> u32 {
    ext::index_of(id, block as *const u8).expect("index")
}

fn into_dmabuf(id: PartId, block: usize) -> rtpart::Result<std::os::fd::OwnedFd> {
    // SAFETY: No `Block` is made of what tests take by address.
    unsafe { ext::into_dmabuf(id, block as *mut u8) }
}

fn main() {
    let mut suite = Suite::default();
    standing::add(&mut suite);
    owning::add(&mut suite);
    heap::add(&mut suite);
    mappings::add(&mut suite);
    refusals::add(&mut suite);
    suite.run()
}
