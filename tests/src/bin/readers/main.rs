// SPDX-License-Identifier: GPL-2.0

//! Each promise to publishers and readers.

mod delivery;
mod endings;
mod refusals;
mod trust;
mod waiting;

use rtpart::{ext, PartId, Reader, ReaderBlock, Result};
use rtpart_tests::safety::poke;
use rtpart_tests::{get, Kind, Pool};

type Case = (&'static str, fn(Kind));

/// A pool with room for three readers.
fn pool_of(kind: Kind, blocks: usize) -> Pool {
    kind.pool_with(blocks, |it| it.readers(3))
}

#[track_caller]
fn reader_of(pool: &Pool, depth: u32) -> Reader {
    Reader::from_id(pool.id, depth).expect("a reader")
}

fn publish(id: PartId, block: usize, tag: u64) -> Result<u32> {
    // SAFETY: The cases that publish by address make no `Block`.
    unsafe { ext::publish(id, block as *mut u8, tag) }
}

/// Publishes a block whose first word is its tag, and counts its readers.
#[track_caller]
fn send(pool: &Pool, tag: u64) -> u32 {
    let block = get(pool.id).expect("get");
    poke(block, tag);
    publish(pool.id, block, tag).expect("publish")
}

/// The tag of a block that [`send`] has published.
#[track_caller]
fn tag_of(block: &ReaderBlock) -> u64 {
    assert_eq!(block[..8], block.tag().to_ne_bytes());
    block.tag()
}

/// Gets and returns all that waits, and gives the tags.
#[track_caller]
fn catch_up(reader: &Reader) -> Vec<u64> {
    std::iter::from_fn(|| reader.try_get().expect("get").as_ref().map(tag_of)).collect()
}

fn main() {
    let mut suite = rtpart_tests::Suite::default();
    delivery::add(&mut suite);
    refusals::add(&mut suite);
    waiting::add(&mut suite);
    endings::add(&mut suite);
    trust::add(&mut suite);
    suite.run()
}
