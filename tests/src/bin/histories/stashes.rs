// SPDX-License-Identifier: GPL-2.0

//! Steps with stashes: a `Supply` works by address, a `Stash` with values.

use rtpart::foreign::Supply;
use rtpart::{Result, Status};

use crate::blocks::{give_back, DRY};
use crate::from_c;
use crate::log::note_block;
use crate::passing::{borrow, stays_anothers};
use crate::pools::blocks;
use crate::table::State;
use crate::user::{Form, Held, Typed, User};

pub struct Counted<T> {
    pub stash: T,
    count: u32,
    /// How many gets it has promised.
    promised: u32,
}

impl<T> Counted<T> {
    fn new(stash: T, count: u32) -> Self {
        Self {
            stash,
            count,
            promised: count,
        }
    }

    pub fn gain(&mut self) {
        self.promised = self.count.min(self.promised + 1);
    }

    /// Counts a get, and tells how it may fail.
    fn lose(&mut self) -> &'static [Status] {
        let allowed = if self.promised == 0 { DRY } else { &[] };
        self.promised = self.promised.saturating_sub(1);
        allowed
    }

    /// Counts a bulk get, and tells how many blocks it must bring.
    fn lose_many(&mut self, asked: usize) -> usize {
        (0..asked).filter(|_| self.lose().is_empty()).count()
    }
}

/// Checks a bulk get that had to bring `least` blocks.
fn judge_many<T>(user: &User, outcome: Result<T>, least: usize, len: fn(&T) -> usize) -> Option<T> {
    let blocks = user.judge(outcome, if least == 0 { DRY } else { &[] })?;
    let least = if user.is_live() { least.max(1) } else { 1 };
    assert!(len(&blocks) >= least, "a bulk get came short");
    Some(blocks)
}

pub fn open(user: &mut User) -> Option<()> {
    user.supply.is_none().then_some(())?;
    let count = user.random.u32(1..=2);
    let supply = user.judge(Supply::open(user.id, count), DRY)?;
    user.supply = Some(Counted::new(supply, count));
    Some(())
}

pub fn open_typed(user: &mut User) -> Option<()> {
    user.stash.is_none().then_some(())?;
    let count = user.random.u32(1..=2);
    // SAFETY: Only the stash and its blocks keep the reference, and each stays with an `Arc`.
    let stash = unsafe { user.typed(DRY, |partition| partition.stash(count)) }?;
    user.stash = Some(Counted::new(stash, count));
    Some(())
}

pub fn close(user: &mut User) -> Option<()> {
    match user.random.bool() {
        true => user.supply.take().map(drop),
        false => user.stash.take().map(drop),
    }
}

/// Tells the worst case from the others: the block of a deleted partition that is another's by now.
fn check_not_successors(user: &User, address: usize) {
    let offset = address.wrapping_sub(user.me.commons[user.number].memory);
    let index = offset / user.kind.block_size();
    if user.was_gone && user.pool.live.get() != 0 && index < blocks() {
        note_block(index);
        panic!("a deleted partition's stash gave out a block of the next one in that memory");
    }
}

pub fn get(user: &mut User) -> Option<()> {
    get_by(user, |stash| {
        stash.get().map(|block| block.as_ptr() as usize)
    })
}

pub fn get_inline(user: &mut User) -> Option<()> {
    get_by(user, from_c::get)
}

fn get_by(user: &mut User, get: fn(&Supply) -> Result<usize>) -> Option<()> {
    user.has_room()?;
    let supply = user.supply.as_mut()?;
    let outcome = get(&supply.stash);
    let allowed = supply.lose();
    let outcome = outcome.inspect(|&address| check_not_successors(user, address));
    let address = user.judge(outcome, allowed)?;
    user.claim(address, Form::Raw(None))
}

pub fn get_typed(user: &mut User) -> Option<()> {
    user.has_room()?;
    let counted = user.stash.as_mut()?;
    let Typed(stash, partition) = &counted.stash;
    let outcome = stash.get().map(|block| Typed(block, partition.clone()));
    let allowed = counted.lose();
    let mut block = user.judge(outcome, allowed)?;
    user.claim(block.0.as_mut_ptr() as usize, Form::Stashed(block))
}

pub fn get_many(user: &mut User) -> Option<()> {
    user.has_room()?;
    let (supply, asked) = (user.supply.as_mut()?, user.random.usize(1..=4));
    let outcome = from_c::get_many(&supply.stash, asked);
    let least = supply.lose_many(asked);
    outcome
        .iter()
        .flatten()
        .for_each(|&address| check_not_successors(user, address));
    let blocks = judge_many(user, outcome, least, Vec::len)?;
    blocks
        .into_iter()
        .try_for_each(|address| user.claim(address, Form::Raw(None)))
}

/// Takes a `StashBatch`, and keeps some of its blocks. The others go back with it.
pub fn get_batch(user: &mut User) -> Option<()> {
    user.has_room()?;
    let counted = user.stash.as_mut()?;
    let Typed(stash, partition) = &counted.stash;
    let outcome = stash
        .get_many::<3>()
        .map(|batch| Typed(batch, partition.clone()));
    let least = counted.lose_many(3);
    let mut batch = judge_many(user, outcome, least, |batch| batch.0.len())?;
    for _ in 0..user.random.usize(..=batch.0.len()) {
        let mut block = Typed(batch.0.pop()?, batch.1.clone());
        user.claim(block.0.as_mut_ptr() as usize, Form::Stashed(block))?;
    }
    for block in batch.0.iter_mut() {
        user.claim(block.as_mut_ptr() as usize, Form::Raw(None))?;
        let held = user.held.pop()?;
        user.enter(&held, State::Free);
        user.stash.as_mut()?.gain();
    }
    Some(())
}

/// By the inline call or by the function.
fn ret(user: &mut User, held: &Held) -> Option<Result<()>> {
    assert!(matches!(held.form, Form::Raw(_)));
    let stash = &user.supply.as_ref()?.stash;
    // SAFETY: No `Block` owns a raw block.
    Some(unsafe {
        if user.random.bool() {
            from_c::ret(stash, held.address)
        } else {
            stash.ret(held.address as *mut u8)
        }
    })
}

pub fn return_own(user: &mut User) -> Option<()> {
    user.supply.as_ref()?;
    let held = user.pick_raw()?;
    user.enter(&held, State::Free);
    let outcome = ret(user, &held)?;
    have_returned(user, &[held], outcome)
}

pub fn return_many(user: &mut User) -> Option<()> {
    user.supply.as_ref()?;
    let all: Vec<_> = std::iter::from_fn(|| user.pick_raw()).collect();
    all.first()?;
    all.iter().for_each(|held| user.enter(held, State::Free));
    let blocks = Vec::from_iter(all.iter().map(|held| held.address));
    // SAFETY: No `Block` owns a raw block.
    let outcome = unsafe { from_c::ret_many(&user.supply.as_ref()?.stash, &blocks) };
    have_returned(user, &all, outcome)
}

fn have_returned(user: &mut User, blocks: &[Held], outcome: Result<()>) -> Option<()> {
    // The stash of a deleted partition may say OK.
    if outcome.is_err() {
        return user.judge(outcome, &[]);
    }
    for held in blocks {
        user.supply.as_mut()?.gain();
        user.spend(&held.form);
    }
    Some(())
}

/// As a program does that cannot tell whose block it was sent: first the stash, then the partition.
pub fn return_anothers(user: &mut User) -> Option<()> {
    user.supply.as_ref()?;
    let (held, holder, _section) = borrow(user, |holder, me| holder != me)?;
    let otherwise = format!("a stash took in a block that process {holder} holds");
    let outcome = ret(user, &held)?;
    if user.kind.own_returns {
        return stays_anothers(user, &held, holder, outcome);
    }
    user.refused(outcome, Status::InvalidBlock, &otherwise);
    give_back(user, held)
}

pub fn put_typed(user: &mut User) -> Option<()> {
    user.stash.as_ref()?;
    let held = user.pick(|form| matches!(form, Form::Block(_)))?;
    user.enter(&held, State::Free);
    let (Form::Block(Typed(block, _partition)), Some(counted)) = (held.form, &mut user.stash)
    else {
        unreachable!()
    };
    counted.stash.0.put(block);
    counted.gain();
    Some(())
}
