// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What this process has attached, found by id without a lock or an atomic instruction.
//!
//! All of it is async-signal-safe: memory comes from `mmap`, `errno` is left alone, and no thread
//! waits for another.
//!
//! A thread that uses an attachment names it in its own hazard word, with a plain store. To let go
//! of a dead partition, the table entry is cleared, `membarrier` orders every thread's store, and
//! the mapping goes if no hazard word names it. A signal handler that finds the word in use counts
//! itself in the attachment instead, as a [`Partition`](crate::Partition) does.

mod attachment;
pub(crate) mod device;
mod hot;
mod mapping;
mod record;
mod state;
mod thread;
mod user;

use std::ptr;
use std::sync::atomic::Ordering::SeqCst;

use rtpart_uapi::ioctl;
use rtpart_uapi::plain::Plain;

pub(crate) use attachment::{Attachment, Ticket};
pub(crate) use hot::{get, ret};
pub(crate) use mapping::Mapping;
pub(crate) use record::Pinned;
pub(crate) use state::epoch;
pub(crate) use user::User;

use crate::{Error, PartId, Result, Status};
use record::Record;
use state::State;
use thread::{Hazard, Thread};

/// Runs `operation` on the partition, attaching it first if need be.
#[inline(always)]
pub(crate) fn with<R>(id: PartId, operation: impl Fn(User<'_>) -> Result<R>) -> Result<R> {
    let outcome = with_hazard(id, &operation);
    conclude(id, outcome, operation)
}

/// Gives the `outcome` of a call under a hazard, unless there is none or it may be out of date.
#[inline(always)]
fn conclude<R>(
    id: PartId,
    outcome: Option<Result<R>>,
    operation: impl Fn(User<'_>) -> Result<R>,
) -> Result<R> {
    match outcome {
        Some(Ok(value)) => Ok(value),
        Some(Err(error)) if !may_be_dead(error) => Err(error),
        earlier => with_pin(id, earlier.and_then(Result::err), operation),
    }
}

#[inline]
fn may_be_dead(error: Error) -> bool {
    matches!(
        error.status(),
        Status::ObjectDeleted | Status::NodeNotReachable
    )
}

/// Protects the attachment of `id`. It declines on a first use, and inside another call of this thread.
#[inline(always)]
fn enter(id: PartId) -> Option<Hazard> {
    let (thread, state) = Thread::current()?;
    let hazard = thread.protect(state.slot(id)?)?;
    (hazard.attachment().id == id).then_some(hazard)
}

#[inline(always)]
fn with_hazard<R>(id: PartId, operation: &impl Fn(User<'_>) -> Result<R>) -> Option<Result<R>> {
    enter(id).map(|hazard| operation(hazard.user()))
}

/// The cold path. `earlier` is the hot path's error, which may have come from a dead attachment.
#[cold]
#[inline(never)]
fn with_pin<R>(
    id: PartId,
    earlier: Option<Error>,
    operation: impl Fn(User<'_>) -> Result<R>,
) -> Result<R> {
    let state = State::get()?;
    if let Some(error) = earlier {
        let_go_of_dead();
        // A node that has joined again can attach the same id anew.
        if error == Status::ObjectDeleted || Pinned::find(state, id).is_some() {
            return Err(error);
        }
    }
    Thread::register(state);
    let pinned = pin(id)?;
    with_hazard(id, &operation)
        .unwrap_or_else(|| operation(User::new(pinned.record(), &pinned, None)))
}

/// Finds or makes the attachment for `id`, and keeps it mapped.
pub(crate) fn pin(id: PartId) -> Result<Pinned> {
    let state = State::get()?;
    loop {
        if let Some(pinned) = Pinned::find(state, id) {
            return Ok(pinned);
        }
        let (ticket, reply) = Ticket::attach(id, 0)?;
        // The id's slot may still hold its last partition, and others may have died unnoticed.
        let_go_of_dead();
        install(Attachment::map(ticket, &reply, Record::inherited_area(id))?)?;
    }
}

/// Puts `attachment` into the table, unless another thread has been quicker.
pub(crate) fn install(attachment: Attachment) -> Result<bool> {
    let slot = State::get()?.slot(attachment.id).ok_or(Status::InvalidId)?;
    let record = Record::fill(attachment)?;
    let won = slot
        .compare_exchange(ptr::null_mut(), record.as_ptr(), SeqCst, SeqCst)
        .is_ok();
    if !won {
        record.retire();
        Record::release_retired();
    }
    Ok(won)
}

/// Takes the partitions that the module calls dead out of the table, and unmaps what it can.
#[cold]
pub(crate) fn let_go_of_dead() {
    let Ok(state) = State::get() else { return };
    let mut dead = ioctl::NextDead::zeroed();
    while device::call(&mut dead).is_ok() {
        let found = Pinned::find(state, PartId(dead.id));
        if let Some(pinned) = found.filter(|pinned| pinned.number() == dead.attachment) {
            pinned.unpublish(state);
        }
        dead.attachment += 1;
    }
    Record::release_retired();
}
