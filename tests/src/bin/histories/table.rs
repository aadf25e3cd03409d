// SPDX-License-Identifier: GPL-2.0

//! What all threads of all nodes share. It is kept apart from the ledger, and judges that.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::OnceLock;

use rtpart_tests::wait_until;

use crate::log::Log;
use crate::pools::LOCAL;

pub const PROCESSES_PER_NODE: usize = 3;
pub const THREADS: usize = 2;
/// The number of the one forked child. The others' numbers go by node.
pub const CHILD: usize = 2 * PROCESSES_PER_NODE;
pub const SEATS: usize = (CHILD + 1) * THREADS;

#[repr(transparent)]
pub struct Word(AtomicU64);

impl Word {
    pub fn get(&self) -> u64 {
        self.0.load(SeqCst)
    }

    pub fn set(&self, value: u64) {
        self.0.store(value, SeqCst);
    }

    /// Adds one, and gives the sum.
    pub fn raise(&self) -> u64 {
        self.0.fetch_add(1, SeqCst) + 1
    }

    pub fn change(&self, old: u64, new: u64) -> bool {
        self.0.compare_exchange(old, new, SeqCst, SeqCst).is_ok()
    }
}

/// Who must hold a block, by the number of the process.
///
/// It is set after a get and cleared before a return, so the ledger agrees with all but `Free`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// Or in a stash, in a call, or published.
    Free,
    Held(usize),
    /// Held, and any thread of any process may take it over.
    Offered(usize),
    /// Owned by a dma-buf of the process's.
    Exported(usize),
}

impl State {
    pub fn process(self) -> Option<usize> {
        match self {
            Self::Free => None,
            Self::Held(it) | Self::Offered(it) | Self::Exported(it) => Some(it),
        }
    }

    fn word(self) -> u64 {
        match self {
            Self::Free => 0,
            Self::Held(it) => it as u64 * 4 + 1,
            Self::Offered(it) => it as u64 * 4 + 2,
            Self::Exported(it) => it as u64 * 4 + 3,
        }
    }
}

#[repr(C)]
pub struct Entry {
    state: Word,
    /// What the holder wrote into the block.
    pub stamp: Word,
    /// The handle that comes with an offer, or zeros.
    pub handle: [Word; 3],
}

impl Entry {
    pub fn state(&self) -> State {
        let word = self.state.get() as usize;
        [
            |_| State::Free,
            State::Held,
            State::Offered,
            State::Exported,
        ][word % 4](word / 4)
    }

    pub fn set(&self, state: State) {
        self.state.set(state.word());
    }

    pub fn change(&self, old: State, new: State) -> bool {
        self.state.change(old.word(), new.word())
    }
}

/// A place for one partition after another.
#[repr(C)]
pub struct Pool {
    /// The id, until a delete is about to begin.
    pub live: Word,
    /// The id, until the delete has completed.
    pub standing: Word,
    /// The id of the last one that had room for readers.
    pub with_readers: Word,
    pub entries: [Entry; 64],
}

pub const WELL: u64 = 0;
/// Nobody may start to use a block of the process's, nor may it use another's.
pub const DOOMED: u64 = 1;
/// Its blocks may be reclaimed at any moment.
pub const DYING: u64 = 2;

#[repr(C)]
pub struct Process {
    pub pid: Word,
    pub health: Word,
}

/// A place for one thread after another.
#[repr(C)]
pub struct Seat {
    /// Odd while the thread is in a [`Section`].
    sections: Word,
    /// The last pause that it has stopped for.
    pub pause: Word,
}

/// All zeros are a run that has not begun.
#[repr(C)]
pub struct Table {
    /// Set by whoever forks, dies, creates, deletes or pauses the others: one at a time does.
    pub turn: Word,
    /// Odd while the threads are to stand still.
    pub pause: Word,
    /// A bit for each pool whose stashes and readers they are to close first.
    pub audited: Word,
    /// Counts publishes.
    pub published: Word,
    pub is_over: Word,
    pub nodes_arrived: Word,
    pub nodes_finished: Word,
    pub processes: [Process; CHILD + 1],
    pub seats: [Seat; SEATS],
    pub pools: [Pool; LOCAL.len()],
    pub log: Log,
}

/// What is fixed for a run.
pub struct Run {
    pub table: &'static Table,
    pub seed: u64,
    /// This one, from 0.
    pub node: usize,
    pub nodes: usize,
}

pub static RUN: OnceLock<Run> = OnceLock::new();

pub fn run() -> &'static Run {
    RUN.get().expect("a run")
}

pub fn table() -> &'static Table {
    run().table
}

/// The numbers of this node's processes.
pub fn neighbours() -> std::ops::Range<usize> {
    run().node * PROCESSES_PER_NODE..(run().node + 1) * PROCESSES_PER_NODE
}

/// Like `wait_until`, but gives up once anybody has failed.
#[track_caller]
pub fn wait(what: &str, mut condition: impl FnMut() -> bool) {
    wait_until(what, || {
        assert!(!table().log.has_failed());
        condition()
    });
}

/// What a thread has found live or well within a section stays so until the section ends.
///
/// That is how a correct program keeps off the bytes of a deleted partition and the blocks of a
/// dead process. It is no lock: no thread waits to enter, and calls outside race with everything.
pub struct Section(Option<&'static Word>);

impl Seat {
    pub fn enter(&'static self) -> Section {
        let is_outermost = self.sections.get() % 2 == 0;
        let count = is_outermost.then_some(&self.sections);
        Section(count.inspect(|count| _ = count.raise()))
    }

    /// Ends the section that a thread died in.
    pub fn vacate(&self) {
        self.sections.set(self.sections.get().next_multiple_of(2));
    }
}

impl Drop for Section {
    fn drop(&mut self) {
        self.0.map(Word::raise);
    }
}

/// Waits until the sections that are open now have ended.
pub fn outwait_sections() {
    for Seat { sections, .. } in &table().seats {
        let seen = sections.get();
        wait("a section ends", || seen % 2 == 0 || sections.get() != seen);
    }
}

pub struct Turn(());

impl Turn {
    pub fn take() -> Option<Self> {
        table().turn.change(0, 1).then(|| Self(()))
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        table().turn.set(0);
    }
}
