// SPDX-License-Identifier: GPL-2.0

//! The dearest single get and return, over histories that are built against the ledger.
//!
//! Each history starts and ends with every block out, so that it can be played again. Hand 0 is
//! the victim. The main thread is one more, uncounted: it takes blocks off the hands' shelves,
//! which leaves them stale entries.

use std::mem::MaybeUninit;

use anyhow::{bail, Result};
use rtpart::{ext, PartId};
use rtpart_uapi::ledger::{LONG_SHELVES, SHELF_SLOTS, SHELVES, SHORT_SLOTS};

use crate::best::get;
use crate::crew::{Hand, Order};
use crate::{figure, pool, PATHS};

const BLOCK_SIZE: usize = 8;
const THREADS: usize = 8;
/// The blocks under one bit of the ledger's tree.
const GROUP: usize = 16;
const REPLAYS: usize = 100;

type History = fn(&mut Stage);

const HISTORIES: [(&str, History); 5] = [
    ("nearly full", nearly_full),
    ("scattered frees", scattered),
    ("free blocks on others' shelves", on_other_shelves),
    ("every shelf full of stale entries", all_stale),
    ("random bursts by all threads", random_bursts),
];

/// The entries of a hand's shelf. The first hands have the long ones.
fn slots_of(hand: usize) -> usize {
    if hand < LONG_SHELVES {
        SHELF_SLOTS
    } else {
        SHORT_SLOTS
    }
}

/// One order to one hand.
struct Step {
    is_get: bool,
    dearest: Option<u32>,
}

struct Stage {
    id: PartId,
    base: usize,
    blocks: usize,
    hands: Vec<Hand>,
    steps: Vec<Step>,
    /// How many blocks should be free.
    free: usize,
}

impl Stage {
    /// Takes every block of a new partition.
    fn new(id: PartId, blocks: usize) -> Result<Self> {
        let hands = (0..THREADS)
            .map(|_| Hand::attach(id))
            .collect::<Result<_, _>>()?;
        let Some(base) = get(id) else {
            bail!("a new partition gives no block")
        };
        let mut stage = Self {
            id,
            base,
            blocks,
            hands,
            steps: Vec::new(),
            free: blocks - 1,
        };
        stage.take_all();
        Ok(stage)
    }

    fn hire(&mut self, hands: usize) -> Result<()> {
        while self.hands.len() < hands {
            self.hands.push(Hand::attach(self.id)?);
        }
        Ok(())
    }

    fn take_all(&mut self) {
        let mut room = [MaybeUninit::uninit(); 1024];
        while let Ok(blocks) = ext::get_many(self.id, &mut room) {
            self.free -= blocks.len();
        }
        assert_eq!(self.free, 0, "free blocks cannot be had");
    }

    /// Has `hand` make `times` gets, and returns the indices that it got.
    fn get(&mut self, hand: usize, times: usize) -> Vec<usize> {
        let outcome = self.hands[hand].obey(Order::Get(times));
        assert_eq!(outcome.got.len(), times.min(self.free));
        self.free -= outcome.got.len();
        self.steps.push(Step {
            is_get: true,
            dearest: outcome.dearest,
        });
        outcome
            .got
            .iter()
            .map(|block| (block - self.base) / BLOCK_SIZE)
            .collect()
    }

    fn ret(&mut self, hand: usize, indices: impl IntoIterator<Item = usize>) {
        let blocks: Vec<_> = indices
            .into_iter()
            .map(|it| self.base + it * BLOCK_SIZE)
            .collect();
        self.free += blocks.len();
        let dearest = self.hands[hand].obey(Order::Return(blocks)).dearest;
        self.steps.push(Step {
            is_get: false,
            dearest,
        });
    }

    /// Has `hand` shelve blocks of its own, clear of the first and the last group.
    fn shelve(&mut self, hand: usize, entries: usize) {
        self.ret(hand, (GROUP + hand * SHELF_SLOTS..).take(entries));
    }

    /// Fills the victim's shelf with stale entries. Its returns then go to the tree.
    fn spoil_own_shelf(&mut self) {
        self.shelve(0, SHELF_SLOTS);
        self.take_all();
    }

    /// Leaves the victim's cursor with as much of a full group to look through as it can have.
    fn spoil_cursor(&mut self) {
        self.spoil_own_shelf();
        self.ret(0, [0]);
        self.get(0, 1);
    }

    /// Distinct blocks from all over the partition, the same each time.
    fn spread(&self, count: usize) -> Vec<usize> {
        let (mut random, stride) = (fastrand::Rng::with_seed(1), self.blocks / count);
        let mut indices: Vec<_> = (0..count)
            .map(|it| it * stride + random.usize(..stride))
            .collect();
        random.shuffle(&mut indices);
        indices
    }

    /// The dearest get and the dearest return of `history`.
    ///
    /// A step that was interrupted tells nothing, so the history is played until each step has run
    /// undisturbed. All undisturbed runs count, and the dearest is taken.
    fn measure(&mut self, history: History) -> Result<[u32; 2]> {
        let (mut dearest, mut seen) = ([0, 0], Vec::new());
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..REPLAYS {
            // The clock is exact, so a history as long as some ticks would meet them at the same steps.
            (0..random.u32(..300_000)).for_each(|it| _ = std::hint::black_box(it));
            history(self);
            self.take_all();
            // A get that fails empties the caller's shelf.
            for hand in 0..self.hands.len() {
                self.get(hand, 1);
            }
            seen.resize(self.steps.len(), false);
            for (step, seen) in self.steps.drain(..).zip(&mut seen) {
                let kind = &mut dearest[usize::from(!step.is_get)];
                *kind = step.dearest.unwrap_or(0).max(*kind);
                *seen |= step.dearest.is_some();
            }
            if !seen.contains(&false) {
                return Ok(dearest);
            }
        }
        bail!("a step was interrupted in each of {REPLAYS} runs")
    }
}

/// One free block, at each place in the last group: each call changes every level of the tree.
fn nearly_full(stage: &mut Stage) {
    for index in stage.blocks - GROUP..stage.blocks {
        stage.spoil_cursor();
        stage.spoil_own_shelf();
        stage.ret(0, [index]);
        stage.get(0, 2);
    }
}

/// Free blocks that share as little of the tree as they can.
fn scattered(stage: &mut Stage) {
    let indices = stage.spread(256);
    stage.ret(0, indices);
    stage.get(0, 257);
}

/// Each theft leaves a stale entry for the next to pass.
fn on_other_shelves(stage: &mut Stage) {
    for hand in 1..stage.hands.len() {
        stage.shelve(hand, slots_of(hand));
    }
    while !stage.get(0, SHELF_SLOTS).is_empty() {}
}

/// The longest search: for nothing, then for one block in the last slot of a shelf.
fn all_stale(stage: &mut Stage) {
    let hands = stage.hands.len();
    // Shelves are read in runs, so one that is not quite full can cost more.
    let keepers = [None, Some(1), Some(hands - 1)];
    for (keeper, is_nearly_full) in keepers.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        stage.spoil_cursor();
        for hand in 0..hands {
            stage.get(hand, 1);
            let entries = slots_of(hand) - usize::from(is_nearly_full);
            stage.shelve(hand, entries - usize::from(keeper == Some(hand)));
            stage.take_all();
        }
        if let Some(hand) = keeper {
            stage.ret(hand, [stage.blocks - 1]);
        }
        stage.get(0, 1);
    }
}

/// For what nobody thought of.
fn random_bursts(stage: &mut Stage) {
    let (mut random, mut held) = (fastrand::Rng::with_seed(2), stage.spread(512));
    for _ in 0..100 {
        let (hand, burst) = (random.usize(..stage.hands.len()), random.usize(1..=96));
        if random.bool() {
            stage.ret(hand, held.split_off(held.len().saturating_sub(burst)));
        } else {
            held.extend(stage.get(hand, burst));
            random.shuffle(&mut held);
        }
    }
}

pub fn run() -> Result<()> {
    for (path, direct) in PATHS {
        for exponent in [12, 24] {
            let partition = pool(direct, 1 << exponent, BLOCK_SIZE as u64).create()?;
            let mut stage = Stage::new(partition.id(), partition.blocks())?;
            let column = format!("{path}, 2^{exponent}");
            for (name, history) in HISTORIES {
                let [get, ret] = stage.measure(history)?;
                figure("worst get", name, &column, get);
                figure("worst return", name, &column, ret);
            }
            stage.hire(SHELVES - 1)?;
            let row = format!("the worst get with all {SHELVES} shelves taken");
            figure("crowded", row, &column, stage.measure(all_stale)?[0]);

            stage.hands.into_iter().for_each(Hand::dismiss);
            // SAFETY: No `Block` was made of it.
            unsafe { partition.force_delete()? };
        }
    }
    Ok(())
}
