// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Running one call on a partition, under a hazard word or else a pin.

use super::access::Access;
use super::state::State;
use super::table::{let_go_of_dead, pin};
use super::thread::{Hazard, Thread};
use crate::{Error, PartId, Result, Status};

/// Runs `operation` on the partition, attaching it first if need be.
#[inline(always)]
pub(crate) fn with<R>(id: PartId, operation: impl Fn(Access<'_>) -> Result<R>) -> Result<R> {
    let outcome = with_hazard(id, &operation);
    conclude(id, outcome, operation)
}

/// Gives the `outcome` of a call under a hazard, unless there is none or it may be out of date.
#[inline(always)]
pub(super) fn conclude<R>(
    id: PartId,
    outcome: Option<Result<R>>,
    operation: impl Fn(Access<'_>) -> Result<R>,
) -> Result<R> {
    match outcome {
        Some(Ok(value)) => Ok(value),
        Some(Err(error)) if !may_be_dead(error) => Err(error),
        earlier => with_pin(id, earlier.and_then(Result::err), operation),
    }
}

#[inline]
pub(super) fn may_be_dead(error: Error) -> bool {
    matches!(
        error.status(),
        Status::ObjectDeleted | Status::NodeNotReachable
    )
}

/// Protects the attachment of `id`. It declines on a first use, and inside another call of this thread.
#[inline(always)]
pub(super) fn enter(id: PartId) -> Option<Hazard> {
    let hazard = Thread::current().protect(id)?;
    (hazard.attachment().id == id).then_some(hazard)
}

#[inline(always)]
fn with_hazard<R>(id: PartId, operation: &impl Fn(Access<'_>) -> Result<R>) -> Option<Result<R>> {
    enter(id).map(|hazard| operation(hazard.access()))
}

/// The cold path. `earlier` is the hot path's error, which may have come from a dead attachment.
#[cold]
#[inline(never)]
fn with_pin<R>(
    id: PartId,
    earlier: Option<Error>,
    operation: impl Fn(Access<'_>) -> Result<R>,
) -> Result<R> {
    let state = State::get()?;
    Thread::register(state);
    let attempt = || -> Result<Result<R>> {
        let pinned = pin(id)?;
        let outcome = with_hazard(id, &operation);
        Ok(outcome.unwrap_or_else(|| operation(Access::new(pinned.record(), &pinned, None))))
    };
    let error = match earlier.map_or_else(attempt, |error| Ok(Err(error)))? {
        Err(error) if may_be_dead(error) => error,
        outcome => return outcome,
    };
    let_go_of_dead();
    // A node that has joined again can attach the same id anew, or another thread has done so.
    if error == Status::ObjectDeleted {
        return Err(error);
    }
    attempt()?
}
