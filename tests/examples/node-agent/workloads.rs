// SPDX-License-Identifier: GPL-2.0

//! Steps that make many calls.

use std::collections::VecDeque;
use std::time::Duration;

use rtpart::{ext, node, partition_ident, NodeId, PartId, Reader, Result, Status, View};
use rtpart_tests::safety::{fill, is_filled, peek, poke};
use rtpart_tests::{delete, force_delete, get, ret, wait_until, Edges};

use crate::partitions::{check_whole, describe, BLOCK_SIZE};
use crate::patience::patiently;

const STAMP_SIZE: usize = 32;

/// Gets, stamps, checks and returns `count` blocks, holding up to three, while other nodes do.
pub fn hammer(id: PartId, count: u64) -> Result<()> {
    let node = u64::from(node::status()?.expect("a window").node);
    let mut held = VecDeque::new();
    let give_back = |(block, mark)| {
        assert!(is_filled(block, STAMP_SIZE, mark), "two holders");
        patiently(|| ret(id, block))
    };
    let (mut got, mut from_others) = (0, 0);
    // It proves nothing unless blocks keep changing nodes.
    while got < count {
        let outcome = patiently(|| get(id));
        match outcome {
            Ok(block) => {
                from_others += u64::from(![0, node].contains(&(peek(block) >> 56)));
                got += 1;
                fill(block, STAMP_SIZE, node << 56 | got);
                held.push_back((block, node << 56 | got));
            }
            Err(error) if error == Status::NoMoreMemory => {}
            Err(error) => return Err(error),
        }
        if outcome.is_err() || held.len() == 3 {
            held.pop_front().map(give_back).transpose()?;
        }
    }
    assert!(from_others >= 2, "the nodes did not run together");
    held.into_iter().try_for_each(give_back)
}

/// Takes `count` blocks in an edge-triggered loop, and numbers them for another node to [`drain`].
pub fn stream(id: PartId, count: u64) -> Result<()> {
    let mut edges = patiently(|| Edges::of(id))?;
    (1..=count)
        .try_for_each(|number| patiently(|| edges.get()).map(|block| poke(block, number)))?;
    assert!(edges.sleeps > 0, "it never had to wait");
    Ok(())
}

/// Returns the partition's `first` block, and then those of a [`stream`] in order.
pub fn drain(id: PartId, first: usize, count: u64) -> Result<()> {
    let blocks = ext::info(id)?.blocks as usize;
    patiently(|| ret(id, first))?;
    for number in 1..=count {
        let find = || {
            (0..blocks)
                .map(|it| first + it * BLOCK_SIZE)
                .find(|&it| peek(it) == number)
        };
        wait_until("the next block comes", || find().is_some());
        patiently(|| ret(id, find().unwrap()))?;
    }
    Ok(())
}

/// Gets and returns on every partition that can be seen, whatever comes of it.
fn touch_each() {
    for id in ext::list().unwrap_or_default() {
        let blocks: Vec<_> = (0..4).filter_map(|_| get(id).ok()).collect();
        if let Some((reader, &block)) = Reader::from_id(id, 1).ok().zip(blocks.first()) {
            // SAFETY: No `Block` outlives its step.
            let _ = (unsafe { ext::publish(id, block as _, 0) }, reader.try_get());
        }
        blocks.into_iter().for_each(|block| _ = ret(id, block));
    }
}

/// Creates, gets, returns and deletes for ever, so that a pause or a kill lands in one of them.
pub fn churn() {
    for path in ["ioctl", "direct"].into_iter().cycle() {
        let _ = describe("churned", &[path, "unique", "reclaim"]).create_id();
        (0..8).for_each(|_| touch_each());
        if let Ok((id, _)) = partition_ident("churned", NodeId::LOCAL_NODE) {
            let _ = force_delete(id);
        }
    }
}

/// Every partition must be whole once its abandoned blocks are freed.
pub fn audit() -> Result<()> {
    ext::list()?.into_iter().try_for_each(|id| {
        patiently(|| ext::reclaim(id))?;
        check_whole(id)
    })
}

/// Makes every kind of call on a damaged window. Each may fail, but must return.
pub fn survey() -> Option<()> {
    touch_each();
    for id in ext::list().ok()? {
        let _ = (
            ext::holders(id),
            ext::readers(id),
            ext::reclaim(id),
            node::status(),
        );
        let _ = ext::get_wait(id, Some(Duration::from_millis(2)));
        if let Ok(view) = View::open(id) {
            let last = view.blocks() - 1;
            view.read(last, view.block_size() - 1, &mut [0]).unwrap();
        }
        if let Ok(info) = ext::info(id) {
            for node in [NodeId::ALL_NODES, NodeId(1), NodeId(2)] {
                let _ = partition_ident(&info.name, node);
            }
        }
        let _ = delete(id);
    }
    for path in ["ioctl", "direct"] {
        let _ = describe("newcomer", &[path, "unique"]).create_id();
    }
    touch_each();
    Some(())
}
