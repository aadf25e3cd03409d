// SPDX-License-Identifier: GPL-2.0

//! One thread's use of one partition, and the checks that all steps share.

use std::os::fd::OwnedFd;
use std::sync::{Arc, Mutex};

use rtpart::foreign::Supply;
use rtpart::{ext, Block, Handle, PartId, Partition, Result, Stash, StashBlock, Status};
use rtpart_tests::anonymous;

use crate::log::{note_block, note_refusal};
use crate::pools::{blocks, kinds, Kind};
use crate::readers::Reading;
use crate::stashes::Counted;
use crate::table::{table, Entry, Pool, Seat, Section, State, DYING, THREADS};

/// What the threads of a process share, for one pool.
pub struct Common {
    /// For partitions of own memory.
    pub memory: usize,
    /// A block on its way to the other thread.
    pub tray: Mutex<Option<(PartId, Held)>>,
}

#[derive(Clone, Copy)]
pub struct Thread {
    pub process: usize,
    pub seat: usize,
    pub commons: &'static [Common],
}

impl Thread {
    /// The first of a new process.
    pub fn first(process: usize) -> Self {
        let common = |kind: &Kind| Common {
            memory: anonymous(blocks() * kind.block_size()),
            tray: Mutex::default(),
        };
        Self {
            process,
            seat: process * THREADS,
            commons: Vec::leak(kinds().iter().map(common).collect()),
        }
    }

    pub fn seat(self) -> &'static Seat {
        &table().seats[self.seat]
    }
}

/// A value of the safe layer, with the partition that it borrows. That is dropped last.
pub struct Typed<T>(pub T, pub Arc<Partition>);

pub enum Form {
    /// By address, with a handle if one has been made.
    Raw(Option<Handle>),
    Block(Typed<Block<'static>>),
    Stashed(Typed<StashBlock<'static>>),
    Exported(OwnedFd),
}

pub struct Held {
    pub address: usize,
    pub index: usize,
    pub form: Form,
}

/// It outlives its partition for a while, so that every step meets deleted ones too.
pub struct User {
    pub me: Thread,
    pub random: fastrand::Rng,
    pub number: usize,
    pub kind: Kind,
    pub pool: &'static Pool,
    pub id: PartId,
    /// Whether the delete had completed before this step began.
    pub was_gone: bool,
    /// The address of the first block, once a get has shown it.
    pub base: Option<usize>,
    pub held: Vec<Held>,
    pub spent: Option<Handle>,
    pub export: Option<OwnedFd>,
    pub supply: Option<Counted<Supply>>,
    pub stash: Option<Counted<Typed<Stash<'static>>>>,
    pub partition: Option<Arc<Partition>>,
    pub has_readers: bool,
    pub reading: Option<Reading>,
}

impl User {
    /// Of the partition that pool `number` has now. The id is 0 if it has none.
    pub fn new(me: Thread, number: usize, seed: u64) -> Self {
        let pool = &table().pools[number];
        let id = PartId(pool.live.get());
        Self {
            me,
            random: fastrand::Rng::with_seed(seed),
            number,
            kind: kinds()[number],
            pool,
            id,
            was_gone: false,
            base: None,
            held: Vec::new(),
            spent: None,
            export: None,
            supply: None,
            stash: None,
            partition: None,
            has_readers: pool.with_readers.get() == id.0,
            reading: None,
        }
    }

    /// Gives up the blocks that the table takes for free.
    pub fn close_stashes_and_reader(&mut self) {
        (self.supply, self.stash, self.reading) = (None, None, None);
    }

    pub fn is_live(&self) -> bool {
        self.pool.live.get() == self.id.0
    }

    /// Bytes and entries may be touched only while this lasts.
    pub fn while_live(&self) -> Option<Section> {
        Some(self.me.seat().enter()).filter(|_| self.is_live())
    }

    /// Checks the outcome of a call that may fail with the statuses in `allowed`, or for a delete.
    #[track_caller]
    pub fn judge<T>(&self, outcome: Result<T>, allowed: &[Status]) -> Option<T> {
        let status = outcome.as_ref().err().map(|error| error.status());
        status.into_iter().for_each(note_refusal);
        if status == Some(Status::ObjectDeleted) {
            assert!(!self.is_live(), "OBJECT_DELETED from a live partition");
        } else if self.was_gone {
            let answer = status.map_or("OK", Status::name);
            panic!("{answer} from a partition whose delete had completed");
        } else if let Err(error) = &outcome {
            assert!(allowed.contains(&error.status()), "refused: {error:?}");
        }
        outcome.ok()
    }

    /// Checks the outcome of a call that must fail with `status`.
    #[track_caller]
    pub fn refused<T>(&self, outcome: Result<T>, status: Status, otherwise: &str) {
        match outcome {
            Ok(_) => panic!("{otherwise}"),
            Err(error) if error == status && !self.was_gone => {}
            Err(_) => _ = self.judge(outcome, &[]),
        }
    }

    /// Makes a value that borrows the partition.
    ///
    /// # Safety
    ///
    /// `make` must keep the reference nowhere but in that value, which must not outlive the `Arc`.
    #[track_caller]
    pub unsafe fn typed<T>(
        &mut self,
        allowed: &[Status],
        make: impl FnOnce(&'static Partition) -> Result<T>,
    ) -> Option<Typed<T>> {
        if self.partition.is_none() {
            self.partition = Some(Arc::new(self.judge(Partition::from_id(self.id), &[])?));
        }
        let partition = self.partition.clone()?;
        // SAFETY: By the caller's promise, the `Arc` outlives the reference.
        let value = make(unsafe { &*Arc::as_ptr(&partition) });
        Some(Typed(self.judge(value, allowed)?, partition))
    }

    /// Keeps a thread from hoarding.
    pub fn has_room(&self) -> Option<()> {
        (self.held.len() < 3).then_some(())
    }

    /// Takes a block whose form is wanted out of `held`.
    pub fn pick(&mut self, is_wanted: fn(&Form) -> bool) -> Option<Held> {
        self.random.shuffle(&mut self.held);
        let position = self.held.iter().position(|it| is_wanted(&it.form))?;
        note_block(self.held[position].index);
        Some(self.held.swap_remove(position))
    }

    pub fn pick_raw(&mut self) -> Option<Held> {
        self.pick(|form| matches!(form, Form::Raw(_)))
    }

    pub fn entry(&self, held: &Held) -> &'static Entry {
        &self.pool.entries[held.index]
    }

    /// Enters a block that a get has given, and stamps it.
    pub fn claim(&mut self, address: usize, form: Form) -> Option<()> {
        let mut held = Held {
            address,
            index: 0,
            form,
        };
        if let Some(_live) = self.while_live() {
            held.index = ext::index_of(self.id, address as _).expect("index_of") as usize;
            note_block(held.index);
            let base = address - held.index * self.kind.block_size();
            assert_eq!(*self.base.get_or_insert(base), base, "the area has moved");
            let entry = self.entry(&held);
            loop {
                let state = entry.state();
                let is_freed_by_death = self.kind.reclaim || matches!(state, State::Exported(_));
                let is_dying = |process: usize| table().processes[process].health.get() == DYING;
                let may_be_free = |process| is_freed_by_death && is_dying(process);
                assert!(
                    state.process().is_none_or(may_be_free),
                    "a get gave a block that is {state:?}"
                );
                if entry.change(state, State::Held(self.me.process)) {
                    break;
                }
            }
            self.stamp(&held);
        }
        self.held.push(held);
        Some(())
    }

    /// The first, a middle and the last word: a whole page would make steps slow.
    pub fn words(&self, address: usize) -> [*mut u64; 3] {
        let last = self.kind.block_size() / 8 - 1;
        [0, last / 2, last].map(|word| (address + word * 8) as *mut u64)
    }

    pub fn stamp(&mut self, held: &Held) {
        let stamp = self.random.u64(..);
        self.stamp_with(held, stamp);
    }

    pub fn stamp_with(&self, held: &Held, stamp: u64) {
        let Some(_live) = self.while_live() else {
            return;
        };
        self.entry(held).stamp.set(stamp);
        for word in self.words(held.address) {
            // SAFETY: It lies in a block that this thread has, and the partition is live.
            unsafe { word.write_volatile(stamp) };
        }
    }

    /// Checks a block's bytes, and enters what becomes of it.
    pub fn enter(&self, held: &Held, state: State) {
        let Some(_live) = self.while_live() else {
            return;
        };
        let entry = self.entry(held);
        // SAFETY: They lie in a block that this thread has, and the partition is live.
        let found = self
            .words(held.address)
            .map(|it| unsafe { it.read_volatile() });
        assert_eq!(found, [entry.stamp.get(); 3], "a held block has changed");
        entry.set(state);
    }

    /// Notes that a block's handle, if it has one, must work no more.
    pub fn spend(&mut self, form: &Form) {
        if let Form::Raw(Some(handle)) = form {
            self.spent = Some(*handle);
            // At once, it catches a stash that spends handles only when the block leaves it.
            if self.random.bool() {
                self.try_spent_handle();
            }
        }
    }

    pub fn try_spent_handle(&mut self) -> Option<()> {
        let handle = self.spent?;
        note_block(handle.index() as usize);
        let outcome = ext::adopt(handle);
        self.refused(outcome, Status::InvalidBlock, "a spent handle was adopted");
        Some(())
    }
}
