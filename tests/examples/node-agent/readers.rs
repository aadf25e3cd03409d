// SPDX-License-Identifier: GPL-2.0

//! The steps of publishers and readers. A session has at most one reader of a partition.

use std::time::Duration;

use rtpart::{ext, PartId, Partition, Reader, Result};
use rtpart_tests::get;
use rtpart_tests::safety::{fill, is_filled, kill_publishers_and_readers};

use crate::hardships::beside_outages;
use crate::partitions::{number, Session, BLOCK_SIZE};
use crate::patience::patiently;

pub fn run(session: &mut Session, id: PartId, verb: &str, rest: &[&str]) -> Result<String> {
    match (verb, rest) {
        ("publish", [value]) => {
            let block = patiently(|| get(id))?;
            fill(block, BLOCK_SIZE, number(value));
            // SAFETY: No `Block` outlives its step.
            let publish = || unsafe { ext::publish(id, block as _, number(value)) };
            return Ok(patiently(publish)?.to_string());
        }
        ("read", [depth]) => {
            let reader = patiently(|| Reader::from_id(id, number(depth)))?;
            session.readers.insert(id, (reader, Vec::new()));
        }
        ("next", [timeout_ms]) => {
            let (reader, in_hand) = session.readers.get_mut(&id).expect("a reader");
            let block = patiently(|| reader.get(Some(Duration::from_millis(number(timeout_ms)))))?;
            let (tag, address) = (block.tag(), block.into_raw().addr().get());
            assert!(is_filled(address, BLOCK_SIZE, tag));
            in_hand.push(address);
            return Ok(tag.to_string());
        }
        ("done", []) => {
            let (reader, in_hand) = session.readers.get_mut(&id).expect("a reader");
            // SAFETY: No `ReaderBlock` outlives its step.
            let give_back = |block| patiently(|| unsafe { reader.ret(block as _) });
            in_hand.drain(..).try_for_each(give_back)?;
        }
        ("poll-reader", []) => drop(session.readers[&id].0.poll_fd()?),
        ("unread", []) => drop(session.readers.remove(&id)),
        // Such as `2:1+1-3`: on node 2, one block waits, one is in hand and three were missed.
        ("readers", []) => {
            let show = |it: rtpart::ReaderInfo| {
                let node = it.node.unwrap_or(0);
                format!("{node}:{}+{}-{}", it.waiting, it.in_hand, it.missed)
            };
            let words = ext::readers(id)?.into_iter().map(show);
            return Ok(words
                .reduce(|all, it| all + " " + &it)
                .unwrap_or("none".into()));
        }
        ("flicker-frames", [outages]) => {
            let partition = patiently(|| Partition::from_id(id))?;
            let (reader, _) = &session.readers[&id];
            beside_outages(number(outages), || {
                let published = partition.get().and_then(|block| block.publish(0));
                reader.try_get().and(published).map(drop)
            })?;
            while patiently(|| reader.try_get())?.is_some() {}
        }
        ("kills", [count]) => kill_publishers_and_readers(id, number(count)),
        _ => panic!("no such step"),
    }
    Ok(String::new())
}
