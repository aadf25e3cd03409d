// SPDX-License-Identifier: GPL-2.0

//! The ledger against a model that a glance can check: a map from blocks to their holders.

#![cfg(not(loom))]

mod common;

use std::collections::{BTreeMap, BTreeSet};

use common::{holder, seeded, Pool, Task, Way};
use proptest::prelude::*;
use proptest::sample::Index;
use rtpart_uapi::ledger::{Holder, Orphans, Refusal, SHELF_SLOTS};

const TASKS: usize = 4;
/// Fewer than the tasks, so that one does without.
const SHELVES: usize = 3;
/// The blocks under one bit of the tree.
const GROUP: u32 = 16;

#[derive(Clone, Debug)]
enum Step {
    Get(Way, usize),
    /// Asks again for the blocks that were returned last, the newest first.
    GetAgain(usize),
    /// Returns blocks that are out, whoever holds them.
    Put(Index, usize),
    /// Returns any index, most often one that is not out.
    PutAny(u32),
    MakeHandle(Index),
    Adopt(Index),
    /// The task's process dies, and a new one takes its place.
    Die(Orphans),
    ReclaimAbandoned,
    Close,
}

fn step() -> impl Strategy<Value = Step> {
    // Runs long enough to overflow a shelf, and to empty a node of the tree.
    let run = || prop_oneof![4 => 1..3usize, 2 => 1..3 * SHELF_SLOTS, 1 => 500..700usize];
    let way = prop_oneof![3 => Just(Way::General), 1 => Just(Way::Lowest), 1 => Just(Way::Briefly)];
    let any_index = || prop_oneof![0..40u32, 0..1200u32, Just(u32::MAX)];
    prop_oneof![
        20 => (way, run()).prop_map(|(way, count)| Step::Get(way, count)),
        8 => run().prop_map(Step::GetAgain),
        4 => any_index().prop_map(|index| Step::Get(Way::Again(index), 1)),
        20 => (any::<Index>(), run()).prop_map(|(at, count)| Step::Put(at, count)),
        6 => any_index().prop_map(Step::PutAny),
        8 => any::<Index>().prop_map(Step::MakeHandle),
        8 => any::<Index>().prop_map(Step::Adopt),
        2 => Just(Step::Die(Orphans::Free)),
        2 => Just(Step::Die(Orphans::Abandon)),
        1 => Just(Step::ReclaimAbandoned),
        1 => Just(Step::Close),
    ]
}

#[derive(Clone, Copy)]
struct Handle {
    index: u32,
    generation: u64,
    is_valid: bool,
}

#[derive(Default)]
struct Model {
    blocks: u32,
    out: BTreeMap<u32, Holder>,
    ever_out: BTreeSet<u32>,
    returned: Vec<u32>,
    handles: Vec<Handle>,
    has_shelves: bool,
    is_closed: bool,
}

impl Model {
    fn pick(&self, at: &Index) -> Option<u32> {
        let position = at.index(self.out.len().max(1));
        self.out.keys().nth(position).copied()
    }

    /// Moves a block to a holder, or frees it. Either ends its handles.
    fn pass(&mut self, index: u32, to: Option<Holder>) {
        match to {
            Some(holder) => self.out.insert(index, holder),
            None => self.out.remove(&index),
        };
        for handle in &mut self.handles {
            handle.is_valid &= handle.index != index;
        }
    }

    fn expect(&self, succeeds: bool, otherwise: Refusal) -> Result<(), Refusal> {
        match (self.is_closed, succeeds) {
            (true, _) => Err(Refusal::Closed),
            (false, true) => Ok(()),
            (false, false) => Err(otherwise),
        }
    }

    fn is_free(&self, index: u32) -> bool {
        !self.is_closed && index < self.blocks && !self.out.contains_key(&index)
    }

    fn get(&mut self, task: &Task, way: Way) {
        let got = task.try_get(way);
        match way {
            Way::General | Way::Briefly => {
                let has_free = self.out.len() < self.blocks as usize;
                assert_eq!(got.map(drop), self.expect(has_free, Refusal::Empty));
            }
            // The other two pass over blocks that lie on a shelf.
            _ if self.has_shelves && got.is_err() => {}
            Way::Lowest if self.has_shelves => assert!(!self.is_closed),
            Way::Lowest => assert_eq!(got.ok(), (0..self.blocks).find(|&it| self.is_free(it))),
            Way::Again(index) => {
                let is_known = self.ever_out.contains(&index) && index | (GROUP - 1) < self.blocks;
                assert_eq!(got.ok(), (is_known && self.is_free(index)).then_some(index));
            }
        }
        if let Ok(index) = got {
            assert!(index < self.blocks && !self.out.contains_key(&index));
            self.pass(index, Some(task.actor.holder()));
            self.ever_out.insert(index);
        }
    }

    fn put(&mut self, task: &Task, index: u32) {
        let expected = self.expect(self.out.contains_key(&index), Refusal::NotOut);
        assert_eq!(task.put(index), expected);
        self.pass(index, None);
        self.returned.push(index);
    }

    fn adopt(&mut self, task: &Task, handle: Handle) {
        let expected = self.expect(handle.is_valid, Refusal::NotOut);
        assert_eq!(task.adopt(handle.index, handle.generation), expected);
        if expected.is_ok() {
            self.pass(handle.index, Some(task.actor.holder()));
        }
    }

    fn sweep(&mut self, task: &Task, dead: Holder, orphans: Orphans) {
        let held = self.out.iter().filter(|(_, &holder)| holder == dead);
        let held: Vec<u32> = held.map(|(&index, _)| index).collect();
        let swept = task.ledger.sweep(|| (), |holder| holder == dead, orphans);
        assert_eq!(swept as usize, held.len());
        for index in held {
            match orphans {
                Orphans::Free => self.pass(index, None),
                // Its handles stay good.
                Orphans::Abandon => drop(self.out.insert(index, Holder::ABANDONED)),
            }
        }
    }

    fn run(&mut self, task: &Task, step: &Step) {
        match step {
            Step::Get(way, count) => (0..*count).for_each(|_| self.get(task, *way)),
            Step::GetAgain(count) => {
                let newest = self.returned.len().saturating_sub(*count);
                for index in self.returned.split_off(newest).into_iter().rev() {
                    self.get(task, Way::Again(index));
                }
            }
            Step::Put(at, count) => {
                let from = self.pick(at).unwrap_or(0);
                let out = self.out.range(from..).chain(self.out.range(..from));
                let chosen: Vec<u32> = out.map(|(&index, _)| index).take(*count).collect();
                chosen.into_iter().for_each(|index| self.put(task, index));
            }
            Step::PutAny(index) => self.put(task, *index),
            Step::MakeHandle(at) => match self.pick(at) {
                Some(index) => self.handles.push(Handle {
                    index,
                    generation: task.generation_of(index).unwrap(),
                    is_valid: true,
                }),
                None => assert_eq!(
                    task.generation_of(0).map(drop),
                    self.expect(false, Refusal::NotOut)
                ),
            },
            Step::Adopt(_) if self.handles.is_empty() => {}
            Step::Adopt(at) => self.adopt(task, *at.get(&self.handles)),
            Step::Die(orphans) => self.sweep(task, task.actor.holder(), *orphans),
            Step::ReclaimAbandoned => self.sweep(task, Holder::ABANDONED, Orphans::Free),
            Step::Close => {
                let expected = self.expect(self.out.is_empty(), Refusal::InUse);
                assert_eq!(task.ledger.close_if_unused(|| ()), expected);
                self.is_closed |= expected.is_ok();
            }
        }
    }

    fn compare(&self, pool: &Pool) {
        let mut living = Vec::new();
        let census = pool.ledger().census(|| (), |holder| living.push(holder));
        let (abandoned, held): (Vec<Holder>, _) =
            (self.out.values()).partition(|&&holder| holder == Holder::ABANDONED);
        assert_eq!(living, held);
        assert_eq!(census.out as usize, self.out.len());
        assert_eq!(census.abandoned as usize, abandoned.len());
        let peak = pool.ledger().peak(|| (), &Default::default());
        assert_eq!(peak.high_water as usize, self.ever_out.len());
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn the_ledger_follows_the_model(
        blocks in prop_oneof![1..40u32, 40..200u32, 500..1100u32],
        shelves in prop_oneof![2 => Just(SHELVES), 1 => Just(0)],
        steps in prop::collection::vec((0..TASKS, step()), 1..80),
    ) {
        let pool = Pool::new(blocks, shelves);
        let mut model = Model { blocks, has_shelves: shelves > 0, ..Model::default() };
        let mut tasks: Vec<Task> = (0..TASKS as u32).map(|number| pool.task(number, true)).collect();
        for (who, step) in steps {
            model.run(&tasks[who], &step);
            if let Step::Die(_) = step {
                let had_shelf = tasks[who].shelf.is_some();
                tasks[who] = pool.task(who as u32, true);
                prop_assert_eq!(tasks[who].shelf.is_some(), had_shelf);
            }
            model.compare(&pool);
        }
        if !model.is_closed {
            let free = (0..blocks).filter(|index| !model.out.contains_key(index));
            prop_assert_eq!(pool.drain(), free.collect::<BTreeSet<_>>());
        }
    }
}

#[test]
fn a_lone_caller_gets_ascending_blocks_whatever_its_shelf() {
    // One more than a group, than a node of the tree, and than two levels of it.
    for blocks in [1, 17, 513, 16385] {
        for idle in 0..=SHELVES as u32 {
            let pool = Pool::new(blocks, SHELVES);
            for number in 0..idle {
                pool.task(number, true);
            }
            let task = pool.task(idle, true);
            (0..blocks).for_each(|index| assert_eq!(task.get(), Ok(index)));
            assert_eq!(task.get(), Err(Refusal::Empty));
        }
    }
}

#[test]
fn a_forced_close_succeeds_once_and_stops_everything() {
    let pool = Pool::new(4, 1);
    let task = pool.task(0, true);
    let index = task.get().unwrap();
    let generation = task.generation_of(index).unwrap();
    assert_eq!(task.ledger.gate().close(), Ok(()));
    assert_eq!(task.ledger.gate().close(), Err(Refusal::Closed));
    for way in Way::all(index) {
        assert_eq!(task.get_by(way), Err(Refusal::Closed));
    }
    assert_eq!(task.put(index), Err(Refusal::Closed));
    assert_eq!(task.adopt(index, generation), Err(Refusal::Closed));
    task.ledger.census(|| (), |it| assert_eq!(it, holder(0)));
}
