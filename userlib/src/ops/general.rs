// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The general path: it attaches, tells the checkers, and lets go of partitions that have ended.

use nix::errno::Errno;

use super::route::{Got, Route};
use crate::attach::{let_go_of_dead, register_thread, Access, Hazard, SlotRef};
use crate::sys::syscall::{error_of, is_module_errno};
use crate::{Error, PartId, Result, Status};

/// Why the fast path has not finished a call.
#[derive(Clone, Copy)]
pub(super) enum Miss {
    /// It has done nothing, and its attachment may not even be this process's.
    Untried,
    /// The thread's shelf could not serve it.
    Shelf,
    /// It has taken this block while the gate changed.
    InDoubt(u32),
    /// The ioctl has failed with this `errno`.
    Refused(i32),
}

impl Miss {
    /// Goes on through the fast path's attachment, if that is of any use.
    #[inline(always)]
    fn resume<T>(
        self,
        hazard: Option<Hazard<'_>>,
        rest: impl FnOnce(Access<'_>) -> Result<T>,
    ) -> Option<Result<T>> {
        match self {
            Self::Untried => None,
            Self::Refused(errno) => {
                is_module_errno(errno).then(|| Err(error_of(Errno::from_raw(errno))))
            }
            Self::Shelf | Self::InDoubt(_) => hazard.map(|hazard| rest(hazard.access())),
        }
    }
}

/// # Safety
///
/// As for the fast path's get, whose `hazard` and `miss` these must be.
#[cold]
#[inline(never)]
pub(super) unsafe fn get<'a, R: Route<'a>>(
    route: R,
    hazard: Option<Hazard<'_>>,
    miss: Miss,
    probe: usize,
) -> Result<R::Block> {
    let outcome = miss.resume(hazard, |access| {
        let index = match miss {
            Miss::InDoubt(index) if access.keeps(index) => index,
            // SAFETY: The caller vouches for `probe`.
            _ => unsafe { access.get(probe) }?,
        };
        // SAFETY: The access is from the route's hazard, and has given the index.
        Ok(unsafe { route.block(access, index) })
    });
    match outcome {
        Some(Err(error)) if !may_be_dead(error) => Err(error),
        Some(Ok(block)) => Ok(block),
        // SAFETY: As above.
        _ => take(route, |access| unsafe { access.get(probe) }),
    }
}

/// Takes the block whose index `take` gives, through whichever attachment the id has now.
#[inline(never)]
pub(crate) fn take<'a, R: Route<'a>>(
    route: R,
    take: impl Fn(Access<'_>) -> Result<u32>,
) -> Result<R::Block> {
    with(route.id(), |access| {
        let (route, index) = (route.admit(access)?, take(access)?);
        access.taken(access.checked_address_of(index)?);
        // SAFETY: The access is admitted, and the index checked.
        Ok(unsafe { route.block(access, index) })
    })
}

#[cold]
#[inline(never)]
pub(super) fn ret(
    id: PartId,
    hazard: Option<Hazard<'_>>,
    miss: Miss,
    block: *mut u8,
) -> Result<()> {
    if block.is_null() {
        return Err(Status::InvalidParameter.into());
    }
    match miss.resume(hazard, |access| access.put(access.index_of(block))) {
        Some(Err(error)) if error == Status::InvalidBlock => {
            Err(Hazard::find(id).map_or(error, |it| it.access().blame_holder(error)))
        }
        Some(outcome) if !outcome.is_err_and(may_be_dead) => outcome,
        _ => with(id, |access| access.ret(block)),
    }
}

#[cold]
#[inline(never)]
pub(super) fn ret_owned(
    (partition, index): Got<'_>,
    hazard: Option<Hazard<'_>>,
    miss: Miss,
) -> Result<()> {
    if miss.resume(hazard, |access| access.put(index)) == Some(Ok(())) {
        return Ok(());
    }
    if !partition.is_own() {
        return Err(Status::InvalidBlock.into());
    }
    let (id, start) = (partition.id, partition.checked_address_of(index)?.as_ptr());
    with(id, |access| access.ret(start)).or_else(|refusal| insist(id, start, refusal))
}

/// Leaves to the module, or puts off, a refused return that nobody can repeat.
#[cold]
pub(super) fn insist(id: PartId, block: *mut u8, refusal: Error) -> Result<()> {
    if refusal == Status::ObjectDeleted || refusal == Status::InvalidBlock {
        return Err(refusal);
    }
    with(id, |access| access.give_up(block)).or(Err(refusal))
}

pub(super) fn may_be_dead(error: Error) -> bool {
    error == Status::ObjectDeleted || error == Status::NodeNotReachable
}

/// Runs `operation` on the partition, attaching it first if need be.
#[inline]
pub(crate) fn with<T>(id: PartId, operation: impl Fn(Access<'_>) -> Result<T>) -> Result<T> {
    match Hazard::find(id).map(|hazard| operation(hazard.access())) {
        Some(Ok(value)) => Ok(value),
        Some(Err(error)) if !may_be_dead(error) => Err(error),
        earlier => with_reference(id, earlier.and_then(Result::err), operation),
    }
}

/// `earlier` is the error of a first try, which may have come from a dead attachment.
#[cold]
#[inline(never)]
fn with_reference<T>(
    id: PartId,
    earlier: Option<Error>,
    operation: impl Fn(Access<'_>) -> Result<T>,
) -> Result<T> {
    register_thread()?;
    let attempt = || -> Result<Result<T>> {
        let (reference, hazard) = (SlotRef::of(id)?, Hazard::find(id));
        let access = hazard.as_ref().map_or(reference.access(), Hazard::access);
        Ok(operation(access))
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
