// SPDX-License-Identifier: GPL-2.0

//! Ledgers in ordinary memory.

// Each test program uses a part of this.
#![allow(dead_code)]

use std::cell::Cell;
use std::collections::BTreeSet;

use rtpart_uapi::atomic::Shared;
use rtpart_uapi::geometry::Geometry;
use rtpart_uapi::ledger::{
    Actor, Header, Holder, Layout, Ledger, Readers, Record, Refusal, Roster, Seat, Shelf,
};

thread_local! {
    /// Has every pool behave as a large one, for models that cannot have so many blocks.
    pub static ALL_LARGE: Cell<bool> = const { Cell::new(false) };
    /// Whether a pool has been made for which that matters.
    pub static HAS_SHELVES: Cell<bool> = const { Cell::new(false) };
}

/// The parts of a ledger, with every block free.
pub struct Pool {
    header: Header,
    shelves: Vec<Shelf>,
    nodes: Vec<Shared>,
    words: Vec<Shared>,
}

fn defaults<T: Default>(count: usize) -> Vec<T> {
    std::iter::repeat_with(T::default).take(count).collect()
}

pub fn layout(blocks: u32, direct: bool) -> Layout {
    Layout::new(&Geometry::new(u64::from(blocks) * 8, 8).unwrap(), direct)
}

impl Pool {
    pub fn new(blocks: u32, shelves: usize) -> Self {
        let pool = Self {
            header: Header::default(),
            shelves: defaults(shelves),
            nodes: defaults(layout(blocks, true).nodes),
            words: defaults(blocks as usize),
        };
        HAS_SHELVES.set(shelves != 0);
        pool.ledger().initialise();
        pool
    }

    pub fn ledger(&self) -> Ledger<'_> {
        let ledger = Ledger::from_parts(&self.header, &self.shelves, &self.nodes, &self.words);
        if ALL_LARGE.get() {
            ledger.as_large()
        } else {
            ledger
        }
    }

    /// A thread of process `number`, which has a shelf if it wants one and one is left.
    pub fn task(&self, number: u32, wants_shelf: bool) -> Task<'_> {
        let (ledger, actor) = (self.ledger(), Actor::new(holder(number)));
        let claimed = wants_shelf.then(|| ledger.claim_shelf(&actor)).flatten();
        Task {
            ledger,
            actor,
            shelf: claimed.and_then(|number| ledger.shelf(number)),
        }
    }

    /// Takes every free block, as a newcomer who knows of no shelf.
    pub fn drain(&self) -> BTreeSet<u32> {
        let (task, mut taken) = (self.task(99, false), BTreeSet::new());
        loop {
            match task.get() {
                Ok(index) => assert!(taken.insert(index), "block {index} came twice"),
                Err(Refusal::Empty) => return taken,
                Err(refusal) => panic!("{refusal:?}"),
            }
        }
    }
}

/// A [`Pool`] with room for readers.
pub struct ReadPool {
    pub pool: Pool,
    roster: Roster,
    seats: Vec<Seat>,
    records: Vec<Record>,
    log: Vec<Shared>,
}

impl ReadPool {
    pub fn new(blocks: u32, seats: usize) -> Self {
        Self {
            pool: Pool::new(blocks, 0),
            roster: Roster::default(),
            seats: defaults(seats),
            records: defaults(blocks as usize),
            log: defaults(layout(blocks, false).log()),
        }
    }

    pub fn readers(&self) -> Readers<'_> {
        let ledger = self.pool.ledger();
        Readers::from_parts(ledger, &self.roster, &self.seats, &self.records, &self.log)
    }
}

pub fn holder(number: u32) -> Holder {
    Holder::new(0, Holder::PROCESSES.start + number)
}

/// The ledger's gets.
#[derive(Clone, Copy, Debug)]
pub enum Way {
    General,
    Again(u32),
    Lowest,
    Briefly,
}

impl Way {
    pub fn all(hint: u32) -> [Self; 4] {
        [
            Self::General,
            Self::Again(hint),
            Self::Lowest,
            Self::Briefly,
        ]
    }
}

#[derive(Clone, Copy)]
pub struct Task<'a> {
    pub ledger: Ledger<'a>,
    pub actor: Actor,
    pub shelf: Option<&'a Shelf>,
}

impl Task<'_> {
    pub fn get(&self) -> Result<u32, Refusal> {
        self.ledger.get(&self.actor, self.shelf, drop)
    }

    /// A way that gives up is `Contended`: nothing has changed, and its caller goes on to `get`.
    pub fn try_get(&self, way: Way) -> Result<u32, Refusal> {
        let (ledger, actor) = (&self.ledger, &self.actor);
        match way {
            Way::General => self.get(),
            Way::Again(index) => ledger.get_again(actor, index).ok_or(Refusal::Contended),
            Way::Lowest => ledger.get_lowest(actor).ok_or(Refusal::Contended),
            Way::Briefly => ledger.get_briefly(actor, |index| panic!("{index} is stranded")),
        }
    }

    /// As the module does it.
    pub fn get_by(&self, way: Way) -> Result<u32, Refusal> {
        match self.try_get(way) {
            Err(Refusal::Contended) => self.get(),
            outcome => outcome,
        }
    }

    pub fn put(&self, index: u32) -> Result<(), Refusal> {
        self.ledger.put(&self.actor, self.shelf, index)
    }

    pub fn generation_of(&self, index: u32) -> Result<u64, Refusal> {
        self.ledger.generation_of(&self.actor, index)
    }

    pub fn adopt(&self, index: u32, generation: u64) -> Result<(), Refusal> {
        self.ledger.adopt(&self.actor, index, generation)
    }
}

/// The same cases on every run, unless `PROPTEST_RNG_SEED` asks for others.
#[cfg(not(loom))]
pub fn seeded(cases: u32) -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};

    let config = Config::default();
    Config {
        cases,
        failure_persistence: None,
        rng_seed: match config.rng_seed {
            RngSeed::Random => RngSeed::Fixed(1),
            chosen => chosen,
        },
        ..config
    }
}
