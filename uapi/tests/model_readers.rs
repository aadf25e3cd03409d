// SPDX-License-Identifier: GPL-2.0

//! Publishers and readers, one step at a time, against a queue for each reader.

#![cfg(not(loom))]

mod common;

use std::collections::{BTreeSet, VecDeque};

use common::{seeded, ReadPool};
use proptest::prelude::*;
use proptest::sample::Index;
use rtpart_uapi::ledger::{ReaderCensus, ReaderId, Refusal};

const SEATS: usize = 3;

#[derive(Clone, Debug)]
enum Step {
    Publish,
    Open(u32),
    Close(Index),
    Read(Index),
    Return(Index, u32),
    Mend,
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        12 => Just(Step::Publish),
        2 => (0..4u32).prop_map(Step::Open),
        1 => any::<Index>().prop_map(Step::Close),
        12 => any::<Index>().prop_map(Step::Read),
        30 => (any::<Index>(), 0..8u32).prop_map(|(reader, block)| Step::Return(reader, block)),
        1 => Just(Step::Mend),
    ]
}

struct Queue {
    id: ReaderId,
    depth: usize,
    waiting: VecDeque<(u32, u64)>,
    in_hand: BTreeSet<u32>,
    missed: u64,
}

impl Queue {
    fn push(&mut self, block: (u32, u64)) {
        if self.depth != 0 && self.waiting.len() == self.depth {
            self.waiting.pop_front();
            self.missed += 1;
        }
        self.waiting.push_back(block);
    }

    fn pop(&mut self) -> Result<(u32, u64), Refusal> {
        let &(index, tag) = self.waiting.front().ok_or(Refusal::Empty)?;
        if self.depth != 0 && self.in_hand.len() == self.depth {
            return Err(Refusal::HandsFull);
        }
        self.waiting.pop_front();
        self.in_hand.insert(index);
        Ok((index, tag))
    }

    fn census(&self) -> ReaderCensus {
        ReaderCensus {
            reader: self.id,
            depth: self.depth as u32,
            waiting: self.waiting.len() as u32,
            in_hand: self.in_hand.len() as u32,
            missed: self.missed,
        }
    }
}

fn needed(queues: &[Queue]) -> BTreeSet<u32> {
    let waiting = queues.iter().flat_map(|it| &it.waiting).map(|it| &it.0);
    let in_hand = queues.iter().flat_map(|it| &it.in_hand);
    waiting.chain(in_hand).copied().collect()
}

fn play(blocks: u32, steps: Vec<Step>) {
    let parts = ReadPool::new(blocks, SEATS);
    let (readers, task) = (parts.readers(), parts.pool.task(0, false));
    let mut queues: Vec<Queue> = Vec::new();
    for (step, tag) in steps.into_iter().zip(0..) {
        let before = needed(&queues);
        match step {
            Step::Publish => {
                let Ok(index) = task.get() else {
                    assert_eq!(before.len(), blocks as usize, "a block is lost");
                    continue;
                };
                assert!(!before.contains(&index), "{index} is still needed");
                let done = readers.publish(&task.actor, None, index, tag).unwrap();
                queues.iter_mut().for_each(|it| it.push((index, tag)));
                assert_eq!(done.readers as usize, queues.len());
                assert_eq!(
                    done.freed as usize,
                    before.len() + 1 - needed(&queues).len()
                );
                assert_eq!(task.put(index), Err(Refusal::NotOut));
                assert_eq!(task.generation_of(index), Err(Refusal::NotOut));
            }
            Step::Open(depth) => match readers.open(0, depth) {
                Ok(id) => queues.push(Queue {
                    id,
                    depth: depth as usize,
                    waiting: VecDeque::new(),
                    in_hand: BTreeSet::new(),
                    missed: 0,
                }),
                Err(refusal) => assert_eq!((refusal, queues.len()), (Refusal::Empty, SEATS)),
            },
            Step::Mend => readers.mend(|| (), |_| true),
            _ if queues.is_empty() => {}
            Step::Close(which) => {
                let id = queues.remove(which.index(queues.len())).id;
                readers.close(|| (), |it| it == id);
                assert_eq!(readers.read(id), Err(Refusal::Unseated));
            }
            Step::Read(which) => {
                let queue = which.get_mut(&mut queues);
                assert!(queue.waiting.is_empty() || readers.has_news(queue.id));
                assert_eq!(readers.read(queue.id), queue.pop());
            }
            Step::Return(which, index) => {
                let queue = which.get_mut(&mut queues);
                let (outcome, had_it) = (
                    readers.give_back(queue.id, index),
                    queue.in_hand.remove(&index),
                );
                let is_freed = !needed(&queues).contains(&index);
                assert_eq!(outcome, had_it.then_some(is_freed).ok_or(Refusal::NotOut));
            }
        }
        queues.sort_by_key(|it| it.id.seat());
        let mut found = Vec::new();
        readers.census(|| (), |it| found.push(it));
        assert_eq!(found, Vec::from_iter(queues.iter().map(Queue::census)));
        let out = task.ledger.census(|| (), drop).out;
        assert_eq!(out as usize, needed(&queues).len());
    }
    readers.close(|| (), |_| true);
    assert_eq!(parts.pool.drain(), BTreeSet::from_iter(0..blocks));
}

proptest! {
    #![proptest_config(seeded(200))]

    /// So few blocks that the log goes round many times.
    #[test]
    fn each_reader_is_a_queue(blocks in 1..8u32, steps in prop::collection::vec(step(), 0..600)) {
        play(blocks, steps);
    }
}
