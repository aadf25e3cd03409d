// SPDX-License-Identifier: GPL-2.0

//! Creates and deletes that several nodes start at the same moment.

use std::sync::atomic::{fence, Ordering::SeqCst};
use std::time::Instant;

use rtpart::{PartId, Result, Status, View};
use rtpart_tests::safety::{fill, peek};
use rtpart_tests::{delete, get, ret, PATIENCE};
use rtpart_uapi::window::{GRANULE, HEAP_START};

use crate::partitions::{contents, describe, BLOCK_SIZE};
use crate::patience::patiently;

/// A barrier in a partition with a block for each node. A block holds a step, and two values.
struct Gate {
    own: usize,
    all: View,
    step: u64,
}

impl Gate {
    /// Waits for every node, and gives the values that they brought.
    fn exchange(&mut self, value: u64) -> Vec<u64> {
        self.step += 1;
        // A node can be one step ahead, so the values take turns.
        let place = 8 + 8 * (self.step % 2) as usize;
        fill(self.own + place, 8, value);
        fence(SeqCst);
        fill(self.own, 8, self.step);
        let start = Instant::now();
        let value_of = |index| {
            let block = self.all.start().addr().get() + index * BLOCK_SIZE;
            while peek(block) < self.step {
                assert!(start.elapsed() < PATIENCE, "a node has dropped out");
            }
            fence(SeqCst);
            peek(block + place)
        };
        (0..self.all.blocks()).map(value_of).collect()
    }

    /// Every node makes `call`. One must succeed, and the others fail with `refusal`.
    fn one_wins(&mut self, refusal: Status, call: impl Fn() -> Result<PartId>) -> PartId {
        self.exchange(0);
        let outcome = patiently(call);
        let mut winners = self.exchange(outcome.map_or(0, |id| id.0));
        winners.retain(|&id| id != 0);
        assert_eq!(winners.len(), 1, "here: {outcome:?}");
        assert!(outcome.err().is_none_or(|it| it == refusal), "{outcome:?}");
        PartId(winners[0])
    }
}

pub fn run(gate: PartId, rounds: u64) -> Result<()> {
    let mut gate = Gate {
        own: patiently(|| get(gate))?,
        all: patiently(|| View::open(gate))?,
        step: 0,
    };
    let mark = rtpart::node::status()?.expect("a window").node.into();
    for round in 0..rounds {
        let path = ["ioctl", "direct"][round as usize % 2];
        // Far from what is carved, and never the space of a delete that is still being acknowledged.
        let place = format!("at={}", HEAP_START + (256 + round) * GRANULE);
        for (option, refusal) in [
            ("unique", Status::NameExists),
            (&place, Status::PartitionOverlap),
        ] {
            let id = gate.one_wins(refusal, || describe("raced", &[path, option]).create_id());
            gate.one_wins(Status::ObjectDeleted, || delete(id).map(|()| id));
        }

        // All succeed, and each gets space of its own.
        let id = patiently(|| describe("carved", &[path, "blocks=1"]).create_id())?;
        let block = patiently(|| get(id))?;
        fill(block, BLOCK_SIZE, mark);
        gate.exchange(0);
        assert_eq!(contents(id)?, format!("{mark}*1"));
        patiently(|| ret(id, block))?;
        patiently(|| delete(id))?;
    }
    Ok(())
}
