// SPDX-License-Identifier: GPL-2.0

//! Seeded random calls, against a model that knows only which blocks the program has.

use std::collections::BTreeMap;

use rtpart::foreign::Supply;
use rtpart::{ext, Handle, Result, Status};
use rtpart_tests::{assert_fails, get, info, ret, Kind, Pool, Suite};

use crate::{put, take};

const BLOCKS: usize = 32;
const STEPS: usize = 1500;

pub fn add(suite: &mut Suite) {
    suite
        .anywhere()
        .each_path("random calls agree with a model", |kind: Kind| {
            let pool = kind.pool(BLOCKS);
            (0..4).for_each(|seed| Model::play(pool, seed));
        });
}

struct Open {
    stash: Supply,
    count: usize,
    /// It has at least this many blocks.
    surely_has: usize,
}

struct Model {
    pool: Pool,
    all: Vec<usize>,
    /// The blocks that the program has, each with whether the last handle made is its and still good.
    held: BTreeMap<usize, bool>,
    handle: Option<(Handle, usize)>,
    stashes: [Option<Open>; 3],
    random: fastrand::Rng,
}

impl Model {
    fn play(pool: Pool, seed: u64) {
        let all = pool.drain();
        pool.refill(&all);
        let mut model = Self {
            pool,
            all,
            held: BTreeMap::new(),
            handle: None,
            stashes: [None, None, None],
            random: fastrand::Rng::with_seed(seed),
        };
        (0..STEPS).for_each(|step| model.step(step / 100 % 2 == 0));
        pool.refill(&Vec::from_iter(model.held.keys().copied()));
        drop(model);
        pool.assert_whole();
    }

    fn got(&mut self, outcome: Result<usize>, free: usize) {
        match outcome {
            Ok(block) => assert_eq!(self.held.insert(block, false), None, "given twice"),
            Err(error) => assert_eq!((error.status(), free), (Status::NoMoreMemory, 0)),
        }
    }

    fn returned(&mut self, block: usize, outcome: Result<()>) {
        match self.held.remove(&block) {
            Some(_) => outcome.unwrap(),
            None => assert_fails(outcome, Status::InvalidBlock),
        }
    }

    fn step(&mut self, is_greedy: bool) {
        let (id, slot) = (self.pool.id, self.random.usize(..3));
        let free = BLOCKS - info(id).out as usize;
        let limit: usize = self.stashes.iter().flatten().map(|it| 3 * it.count).sum();
        assert!((0..=limit).contains(&(BLOCKS - free - self.held.len())));

        let own = self.random.choice(self.held.keys().copied());
        let any = self.all[self.random.usize(..BLOCKS)];
        let block = own.filter(|_| self.random.u8(..4) != 0).unwrap_or(any);
        let gets = self.random.u8(..10) < if is_greedy { 7 } else { 2 };
        match (self.random.u8(..40), &mut self.stashes[slot]) {
            (0, open @ Some(_)) => *open = None,
            (0..=9, closed @ None) => {
                let count = self.random.usize(1..5);
                let stash = Supply::open(id, count as u32).ok();
                assert_eq!(stash.is_some(), free >= count);
                *closed = stash.map(|stash| Open {
                    stash,
                    count,
                    surely_has: count,
                });
            }
            (10..=12, _) => self.make_handle(block),
            (13 | 14, _) => self.adopt(),
            (22.., Some(open)) if gets => {
                let (outcome, at_hand) = (take(&open.stash), free + open.surely_has);
                open.surely_has = open.surely_has.saturating_sub(1);
                self.got(outcome, at_hand);
            }
            (22.., Some(open)) => {
                let outcome = put(&open.stash, block);
                open.surely_has = open
                    .count
                    .min(open.surely_has + usize::from(outcome.is_ok()));
                self.returned(block, outcome);
            }
            _ if gets => self.got(get(id), free),
            _ => self.returned(block, ret(id, block)),
        }
    }

    fn make_handle(&mut self, block: usize) {
        // SAFETY: This case makes no `Block`.
        let handle = unsafe { ext::handle_of(self.pool.id, block as *mut u8) };
        assert_eq!(handle.is_ok(), self.held.contains_key(&block));
        if let Ok(handle) = handle {
            self.held.insert(block, true);
            self.handle = Some((handle, block));
        }
    }

    fn adopt(&mut self) {
        if let Some((handle, block)) = self.handle {
            let is_good = self.held.get_mut(&block).is_some_and(std::mem::take);
            assert_eq!(ext::adopt(handle).is_ok(), is_good);
        }
    }
}
