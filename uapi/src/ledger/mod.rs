// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The ledger: which blocks are out, and who holds them.
//!
//! A word per block is the truth, and one compare-and-swap takes or returns it. A free block is
//! either *shelved*, and named on the shelf of the thread that returned it, or *loose*, and found
//! through the tree. Nothing here locks, allocates or waits. Every index read from the ledger is
//! checked and every loop is bounded, since its memory may be anyone's to write.
//! `Documentation/ledger.md` has the layout and the invariants.

mod bulk;
mod dmabuf;
mod gate;
mod layout;
mod peak;
mod publish;
mod read;
mod readers;
mod records;
mod refusal;
mod search;
mod seats;
mod shelf;
mod stash;
mod sweep;
mod tree;
mod waiting;
mod word;

pub use gate::{Actor, Gate};
pub use layout::{Header, Layout, LEDGER_ALIGN, LEDGER_VERSION};
pub use peak::{Baseline, Peak};
pub use publish::Publication;
pub use readers::Readers;
pub use records::{seats_in, ReaderId, Record, Roster, Seat, MAX_READERS};
pub use refusal::Refusal;
pub use seats::ReaderCensus;
pub use shelf::{Shelf, LONG_SHELVES, SHELF_SLOTS, SHELVES, SHORT_SLOTS};
pub use stash::Stamp;
pub use sweep::{Census, Orphans, Out};
pub use word::Holder;

use super::atomic::{Shared, ROUNDS};
use tree::{Tree, GROUP};
use word::Word;

/// A block from [`Ledger::get_shelved`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Taken {
    /// It is the caller's.
    Kept(u32),
    /// The gate has changed meanwhile, and [`Ledger::settle`] must decide.
    InDoubt(u32),
}

/// Up to this many blocks, a get that finds its own shelf empty reads the words, and passes none over.
pub const SMALL_POOL: usize = 256;

/// A view of a ledger. Its bounds are its own, not read from the ledger's memory.
#[derive(Clone, Copy)]
pub struct Ledger<'a> {
    header: &'a Header,
    words: &'a [Shared],
    shelves: &'a [Shelf],
    /// The address of the first short shelf.
    short_shelves: usize,
    /// Whether it has shelves, and at most [`SMALL_POOL`] blocks.
    is_small: bool,
    tree: Tree<'a>,
}

impl Layout {
    /// The ledger in the memory at `start`, whatever that holds.
    ///
    /// # Safety
    ///
    /// `start` must be aligned to [`LEDGER_ALIGN`], and [`Self::size`] bytes there must stay
    /// mapped for `'a`, and writable unless they are only peeked at. This program may reach them only
    /// through ledgers meanwhile.
    #[cfg(not(loom))]
    pub unsafe fn ledger_at<'a>(&self, start: *mut u8) -> Ledger<'a> {
        use core::slice::from_raw_parts;

        let header = start.cast::<Header>();
        let shelves = header.wrapping_add(1).cast::<Shelf>();
        let nodes = shelves.wrapping_add(self.shelves).cast::<Shared>();
        let words = nodes.wrapping_add(self.nodes);
        // SAFETY: The parts lie within `size` bytes, and each one's size keeps the next aligned.
        // All that is read of them is atomic integers, for which any bytes and writers will do.
        unsafe {
            Ledger::from_parts(
                &*header,
                from_raw_parts(shelves, self.shelves),
                from_raw_parts(nodes, self.nodes),
                from_raw_parts(words, self.blocks),
            )
        }
    }
}

impl<'a> Ledger<'a> {
    /// A ledger made of separate parts, with as many `nodes` as [`Layout`] gives for its `words`.
    pub fn from_parts(
        header: &'a Header,
        shelves: &'a [Shelf],
        nodes: &'a [Shared],
        words: &'a [Shared],
    ) -> Self {
        Self {
            header,
            words,
            shelves,
            short_shelves: shelves.as_ptr().wrapping_add(LONG_SHELVES).addr(),
            is_small: !shelves.is_empty() && words.len() <= SMALL_POOL,
            tree: Tree::new(nodes, words.len().div_ceil(GROUP)),
        }
    }

    /// The same as if it were larger than a [`SMALL_POOL`], for models that cannot be.
    pub fn as_large(self) -> Self {
        Self {
            is_small: false,
            ..self
        }
    }

    /// Turns zeroed memory into an open ledger with every block free.
    pub fn initialise(&self) {
        self.tree.fill(self.words.len().div_ceil(GROUP));
        self.header.version.store(LEDGER_VERSION);
        self.header.gate.open();
    }

    /// The version of the layout that the ledger claims to have.
    pub fn version(&self) -> u64 {
        self.header.version.load()
    }

    /// The gate.
    #[inline]
    pub fn gate(&self) -> &'a Gate {
        &self.header.gate
    }

    /// Reserves a shelf for one of `actor`'s threads, if one is left, and returns its number.
    pub fn claim_shelf(&self, actor: &Actor) -> Option<usize> {
        let owner = u64::from(actor.holder.bits());
        // In a window that is away, a swap from zero only seems to work.
        let claim = |shelf: &Shelf| {
            shelf.owner.load() == 0 && shelf.owner.replace(0, owner) && shelf.owner.load() == owner
        };
        let number = self.shelves.iter().position(claim)?;
        // Threads start far apart, at 1/2, 1/4, 3/4..., so that they share no cache line.
        let fraction = u64::from((number as u32 + 1).reverse_bits());
        let start = ((self.words.len() as u64 * fraction) >> 32) as usize;
        let cursor = if self.is_small {
            0
        } else {
            start - start % GROUP
        };
        self.shelf(number)?.cursor.store(cursor as u32);
        Some(number)
    }

    /// The shelf with that number.
    #[inline]
    pub fn shelf(&self, number: usize) -> Option<&'a Shelf> {
        self.shelves.get(number)
    }

    /// Takes a free block. `shelf` must be the calling thread's own, and not in use further up its
    /// stack. `stranded` is as for [`Self::settle`].
    #[inline(always)]
    pub fn get(
        &self,
        actor: &Actor,
        shelf: Option<&Shelf>,
        stranded: impl FnOnce(u32),
    ) -> Result<u32, Refusal> {
        let taken = match shelf.and_then(|shelf| self.get_shelved(actor, shelf)) {
            Some(taken) => taken,
            None => {
                self.gate().check(actor)?;
                let lowest = shelf.is_none().then(|| self.take_lowest(actor)).flatten();
                let index = lowest.map_or_else(|| self.search::<ROUNDS>(actor, shelf), Ok)?;
                self.pass_gate(actor, index)
            }
        };
        self.confirm(actor, taken, stranded)
    }

    /// One round of [`Self::get`], for a caller that has interrupts off.
    pub fn get_briefly(&self, actor: &Actor, stranded: impl FnOnce(u32)) -> Result<u32, Refusal> {
        self.gate().check(actor)?;
        let index = self.search::<1>(actor, None)?;
        self.confirm(actor, self.pass_gate(actor, index), stranded)
    }

    /// The commonest case of [`Self::get`] without a shelf, for a ledger that cannot go away.
    /// On `None`, take the general path.
    #[inline(always)]
    pub fn get_lowest(&self, actor: &Actor) -> Option<u32> {
        self.gate().check(actor).ok()?;
        let index = self.take_lowest(actor)?;
        self.confirm(actor, self.pass_gate(actor, index), drop).ok()
    }

    /// Like [`Self::get_lowest`], but it tries only block `index`, and so walks no tree.
    #[inline(always)]
    pub fn get_again(&self, actor: &Actor, index: u32) -> Option<u32> {
        let (index, last) = (index as usize, index as usize | (GROUP - 1));
        let (cell, last) = (self.words.get(index)?, self.words.get(last)?);
        let word = Word(cell.load());
        let took = word.0 != 0
            && word.is_loose()
            && self.gate().is_clear_for(actor)
            && cell.replace(word.0, word.0.wrapping_add(actor.step));
        if !took {
            return None;
        }
        if !Word(last.load()).is_loose() {
            self.prune(index / GROUP);
        }
        self.confirm(actor, self.pass_gate(actor, index as u32), drop)
            .ok()
    }

    /// The commonest case of [`Self::get`]. It calls nothing. On `None`, take the general path.
    #[inline(always)]
    pub fn get_shelved(&self, actor: &Actor, shelf: &Shelf) -> Option<Taken> {
        if !self.gate().is_clear_for(actor) {
            return None;
        }
        let index = self.take_newest(actor, shelf)?;
        Some(self.pass_gate(actor, index))
    }

    /// The commonest case of [`Self::put`]. It calls nothing. On `false`, take the general path.
    #[inline(always)]
    pub fn put_shelved(&self, actor: &Actor, shelf: &Shelf, index: u64) -> bool {
        let Some(cell) = usize::try_from(index)
            .ok()
            .and_then(|it| self.words.get(it))
        else {
            return false;
        };
        // The word comes before the gate, as in `out_word`.
        let word = Word(cell.load());
        let freed = self.gate().check(actor).is_ok()
            && actor.may_return(word)
            && shelf.push(index as u32, || self.is_long(shelf))
            && cell.replace(word.0, word.shelved().0);
        if freed {
            shelf.count_return();
        }
        freed
    }

    /// Gives back block `index`, whoever holds it, unless the actor keeps to its own.
    /// `shelf` is as for [`Self::get`].
    #[inline(always)]
    pub fn put(&self, actor: &Actor, shelf: Option<&Shelf>, index: u32) -> Result<(), Refusal> {
        if shelf.is_some_and(|shelf| self.put_shelved(actor, shelf, index.into())) {
            return Ok(());
        }
        let (cell, word) = self.out_word(actor, index)?;
        self.change_out(actor, cell, word, word.loose())?;
        self.publish(index as usize / GROUP);
        Ok(())
    }

    /// Gives back block `index` whatever the gate says, if `is_own` accepts its holder, and tells
    /// whether it did. That is asked after the word is read and before it is changed.
    pub fn put_own(&self, index: u32, is_own: impl FnOnce(Holder) -> bool) -> bool {
        let Some(cell) = self.words.get(index as usize) else {
            return false;
        };
        let word = Word(cell.load());
        let freed = word.is_out()
            && is_own(word.holder())
            && [word, word.shared()]
                .iter()
                .any(|old| cell.replace(old.0, word.loose().0));
        if freed {
            self.publish(index as usize / GROUP);
        }
        freed
    }

    /// The generation of block `index`, which must be out: what a handle remembers.
    pub fn generation_of(&self, actor: &Actor, index: u32) -> Result<u64, Refusal> {
        self.out_word(actor, index)
            .map(|(cell, word)| Self::share(cell, word))
    }

    /// Makes `actor` the holder of block `index`, if it is still out in `generation`.
    pub fn adopt(&self, actor: &Actor, index: u32, generation: u64) -> Result<(), Refusal> {
        // The handle is its holder's consent.
        let (cell, word) = self.out_word(&actor.under(0), index)?;
        if word.generation() != generation {
            return Err(Refusal::NotOut);
        }
        let adopted = word.taken_by(actor.holder);
        self.change_out(actor, cell, word, adopted)?;
        // A node that is leaving may have looked at this word already. The old holder may be gone
        // by now, so the block is left abandoned, in which state its handle still works.
        let is_barred = self.gate().check(actor) == Err(Refusal::Barred);
        if is_barred && cell.replace(adopted.0, word.abandoned().0) {
            Err(Refusal::Barred)
        } else {
            Ok(())
        }
    }

    /// Counts a get that found no block. Not part of [`Self::get`], which a waiter repeats.
    pub fn count_failed_get(&self) {
        self.header.failed_gets.increment();
    }

    /// Reads the word before the gate: if an eviction has given the block away since the caller
    /// got it, the bar that went up before that is seen too.
    #[inline(always)]
    fn out_word(&self, actor: &Actor, index: u32) -> Result<(&'a Shared, Word), Refusal> {
        let Some(cell) = self.words.get(index as usize) else {
            return self.gate().check(actor).and(Err(Refusal::NotOut));
        };
        let (gate, word) = (self.gate(), Word(cell.load()));
        gate.check(actor)?;
        if actor.may_return(word) {
            Ok((cell, word))
        } else {
            self.out_after_all(actor, cell).map(|word| (cell, word))
        }
    }

    /// A word that was read as a window came back may have been zeros.
    #[cold]
    #[inline(never)]
    fn out_after_all(&self, actor: &Actor, cell: &Shared) -> Result<Word, Refusal> {
        let word = Word(cell.load());
        self.gate().check(actor)?;
        let may_return = actor.may_return(word) || word.holder() == Holder::ABANDONED;
        may_return.then_some(word).ok_or(Refusal::NotOut)
    }

    /// Changes the word of a block that is out, unless another return or adoption comes first.
    #[inline(always)]
    fn change_out(
        &self,
        actor: &Actor,
        cell: &Shared,
        old: Word,
        new: Word,
    ) -> Result<(), Refusal> {
        if cell.replace(old.0, new.0) {
            return Ok(());
        }
        self.change_after_all(actor, cell, old, new)
    }

    /// It may just have been shared or abandoned, which leaves it out, or its window have been away.
    #[cold]
    #[inline(never)]
    fn change_after_all(
        &self,
        actor: &Actor,
        cell: &Shared,
        old: Word,
        new: Word,
    ) -> Result<(), Refusal> {
        self.gate().check(actor)?;
        let is_changed = [old, old.shared(), old.abandoned()]
            .iter()
            .any(|old| cell.replace(old.0, new.0));
        is_changed.then_some(()).ok_or(Refusal::NotOut)
    }

    #[inline(always)]
    fn is_long(&self, shelf: &Shelf) -> bool {
        core::ptr::from_ref(shelf).addr() < self.short_shelves
    }

    /// Takes the newest entry of the caller's shelf, if that block is still shelved.
    #[inline(always)]
    fn take_newest(&self, actor: &Actor, shelf: &Shelf) -> Option<u32> {
        let newest = (shelf.top.load() as usize).wrapping_sub(1);
        let index = shelf.slots.get(newest)?.load();
        let cell = self.words.get(index as usize)?;
        let word = Word(cell.load());
        let loose = word.off_shelf();
        // The entry goes last, so that a thread stopped here hides no block.
        (loose.is_loose() && cell.replace(word.0, loose.0.wrapping_add(actor.step))).then(|| {
            shelf.top.store(newest as u32);
            index
        })
    }

    #[inline(always)]
    fn take_lowest(&self, actor: &Actor) -> Option<u32> {
        if self.is_small {
            return self.take_lowest_free(actor);
        }
        self.take_loose(actor, self.tree.first()?.wrapping_mul(GROUP))
    }

    /// Takes the first loose block from `start` to the end of its group.
    #[inline(always)]
    fn take_loose(&self, actor: &Actor, start: usize) -> Option<u32> {
        let end = self.words.len().min((start | (GROUP - 1)).wrapping_add(1));
        let rest = self.words.get(start..end)?;
        let take = |cell: &Shared| {
            let word = Word(cell.load());
            word.is_loose() && Self::take_word(actor, cell, word)
        };
        let index = start + rest.iter().position(take)?;
        // Blocks go in ascending order, so the last one most often settles it.
        if !rest.last().is_some_and(|last| Word(last.load()).is_loose()) {
            self.prune(index / GROUP);
        }
        Some(index as u32)
    }

    /// Takes the block of `cell` if its word is still `loose`.
    #[inline(always)]
    fn take_word(actor: &Actor, cell: &Shared, loose: Word) -> bool {
        /// A window that is away reads as zeros and drops writes, so a swap from zero proves nothing.
        #[cold]
        #[inline(never)]
        fn take_unused(actor: &Actor, cell: &Shared) -> bool {
            cell.replace(0, Word::PRIMED.0);
            let word = Word(cell.load());
            word.0 != 0 && word.is_loose() && cell.replace(word.0, word.taken_by(actor.holder).0)
        }
        match loose.0 {
            0 => take_unused(actor, cell),
            _ => cell.replace(loose.0, loose.taken_by(actor.holder).0),
        }
    }

    #[inline(always)]
    fn pass_gate(&self, actor: &Actor, index: u32) -> Taken {
        if self.gate().is_clear_for(actor) {
            Taken::Kept(index)
        } else {
            Taken::InDoubt(index)
        }
    }

    #[inline(always)]
    fn confirm(
        &self,
        actor: &Actor,
        taken: Taken,
        stranded: impl FnOnce(u32),
    ) -> Result<u32, Refusal> {
        match taken {
            Taken::Kept(index) => Ok(index),
            Taken::InDoubt(index) => self.settle(actor, index, stranded).map(|()| index),
        }
    }

    /// Settles a get that took block `index` while the gate was closing, closed or barred.
    ///
    /// `stranded` is given a block that may be neither kept nor put back, as when its window has
    /// just gone away. It may still be out when the window is there again.
    #[cold]
    pub fn settle(
        &self,
        actor: &Actor,
        index: u32,
        stranded: impl FnOnce(u32),
    ) -> Result<(), Refusal> {
        self.gate().overrule_closing(actor).inspect_err(|_| {
            let own = Word(actor.holder.bits().into()).holder();
            if !self.put_own(index, |holder| holder == own) {
                stranded(index);
            }
        })
    }

    /// Makes the tree lead to `group`, in which a block has just become loose.
    #[inline(always)]
    fn publish(&self, group: usize) {
        #[inline(never)]
        fn mark(ledger: &Ledger<'_>, group: usize) {
            // If the block has been taken meanwhile, the new bits lead nowhere.
            if ledger.tree.mark(group) {
                ledger.prune(group);
            }
        }
        if !self.tree.is_marked(group) {
            mark(self, group);
        }
    }

    /// Unmarks `group` if it has no loose block. Doing this at once keeps every get short: bits
    /// left for later would make one get pay for them all.
    #[inline(never)]
    fn prune(&self, group: usize) {
        let words = self.words.chunks(GROUP).nth(group).unwrap_or_default();
        let is_spent = || !words.iter().any(|cell| Word(cell.load()).is_loose());
        if is_spent() {
            self.tree.prune(group, is_spent);
        }
    }
}
