// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The get and return that are inlined into callers: the top of the thread's shelf, or one ioctl.
//!
//! Beside one compare-and-swap, each instruction here shows in the benchmark. So these call nothing
//! on their way and keep nothing across a call. Any other case is handed over, with the hazard, to
//! a function that finishes it through [`Access`].

use std::ptr::NonNull;

use nix::errno::Errno;
use rtpart_uapi::ledger::Taken;

use super::access::Access;
use super::call::{conclude, enter, with};
use super::syscall::{error_of, is_everyday};
use super::table::Pinned;
use super::thread::Hazard;
use crate::{Error, PartId, Result};

/// What a get must check of the attachment that it has found.
pub(crate) trait Origin: Copy {
    /// Whether there is nothing to check.
    fn is_usual(self, access: Access<'_>) -> bool;

    fn admit(self, access: Access<'_>) -> Result<()>;
}

/// For a get by id, to which any attachment will do.
#[derive(Clone, Copy)]
pub(crate) struct ById;

impl Origin for ById {
    #[inline(always)]
    fn is_usual(self, _: Access<'_>) -> bool {
        true
    }

    #[inline(always)]
    fn admit(self, _: Access<'_>) -> Result<()> {
        Ok(())
    }
}

impl Origin for &Pinned {
    #[inline(always)]
    fn is_usual(self, access: Access<'_>) -> bool {
        std::ptr::eq(access.record, self.record())
    }

    #[inline(always)]
    fn admit(self, access: Access<'_>) -> Result<()> {
        Pinned::admit(self, access)
    }
}

/// Takes a block. `probe` is as for [`Access::get`].
#[inline(always)]
pub(crate) fn get(id: PartId, probe: usize, origin: impl Origin) -> Result<NonNull<u8>> {
    let in_full = move |access: Access<'_>| origin.admit(access).and_then(|()| access.get(probe));
    let Some(hazard) = enter(id) else {
        let checked = move |access: Access<'_>| in_full(access).map(|block| access.taken(block));
        return unpacked(start_over(id, checked));
    };
    let access = hazard.access();
    if !origin.is_usual(access) {
        return unpacked(finish(hazard, in_full, in_full));
    }
    let index = if let Some((ledger, shelf)) = access.claimed_shelf() {
        match ledger.get_shelved(&access.attachment.actor, shelf) {
            Some(Taken::Kept(index)) => index,
            Some(Taken::InDoubt(index)) => {
                let settle = move |access: Access<'_>| access.settle(index, probe);
                return unpacked(finish(hazard, settle, in_full));
            }
            None => return unpacked(finish(hazard, in_full, in_full)),
        }
    } else if access.attachment.ledger().is_none() {
        match access
            .attachment
            .ticket
            .call_once(&mut access.get_request(probe))
        {
            Ok(index) => index,
            Err(errno) => return unpacked(refused(hazard, errno, in_full)),
        }
    } else {
        return unpacked(finish(hazard, in_full, in_full));
    };
    Ok(access.address_of(index))
}

/// Gives back a block. A refusal goes to `recourse`, which has the last word.
#[inline(always)]
pub(crate) fn ret(id: PartId, block: *mut u8, recourse: impl Recourse) -> Result<()> {
    let Some(hazard) = enter(id) else {
        return ret_afresh(id, block, recourse);
    };
    let access = hazard.access();
    if let Some((ledger, shelf)) = access.claimed_shelf() {
        let actor = &access.attachment.actor;
        let index = access.attachment.geometry.quotient(access.offset_of(block));
        if ledger.put_shelved(actor, shelf, index) {
            if ledger.has_waiters(actor) {
                wake(hazard);
            }
            return Ok(());
        }
    } else if access.attachment.ledger().is_none() {
        return match access
            .attachment
            .ticket
            .call_once(&mut access.ret_request(block))
        {
            Ok(_) => Ok(()),
            Err(errno) => finish_ret(hazard, block, Some(errno), recourse),
        };
    }
    finish_ret(hazard, block, None, recourse)
}

/// What to do about a return of a partition's block that was refused.
pub(crate) trait Recourse: FnOnce(PartId, *mut u8, Error) -> Result<()> {}

impl<F: FnOnce(PartId, *mut u8, Error) -> Result<()>> Recourse for F {}

#[cold]
#[inline(never)]
fn ret_afresh(id: PartId, block: *mut u8, recourse: impl Recourse) -> Result<()> {
    let checked = |access: Access<'_>| access.returning(block, || access.ret(block));
    with(id, checked).or_else(|error| recourse(id, block, error))
}

/// `errno` is that of the ioctl, if one has been made.
#[inline(never)]
fn finish_ret(
    hazard: Hazard,
    block: *mut u8,
    errno: Option<i32>,
    recourse: impl Recourse,
) -> Result<()> {
    let (id, in_full) = (hazard.attachment().id, move |access: Access<'_>| {
        access.ret(block)
    });
    let outcome = match errno {
        Some(errno) => refused(hazard, errno, in_full),
        None => finish(hazard, in_full, in_full),
    };
    outcome.or_else(|error| recourse(id, block, error))
}

/// A call's result comes back through memory. Taking it apart keeps the quick result out of there.
#[inline(always)]
#[allow(clippy::needless_question_mark)]
fn unpacked<R>(result: Result<R>) -> Result<R> {
    Ok(result?)
}

#[cold]
#[inline(never)]
fn start_over<R>(id: PartId, in_full: impl Fn(Access<'_>) -> Result<R>) -> Result<R> {
    with(id, in_full)
}

/// Does the `rest` of a call. If the attachment turns out dead, it may do it `in_full` on a new one.
#[inline(never)]
fn finish<R>(
    hazard: Hazard,
    rest: impl FnOnce(Access<'_>) -> Result<R>,
    in_full: impl Fn(Access<'_>) -> Result<R>,
) -> Result<R> {
    let (id, outcome) = (hazard.attachment().id, rest(hazard.access()));
    drop(hazard);
    conclude(id, Some(outcome), in_full)
}

#[cold]
#[inline(never)]
fn refused<R>(hazard: Hazard, errno: i32, in_full: impl Fn(Access<'_>) -> Result<R>) -> Result<R> {
    let rest = |access: Access<'_>| match is_everyday(errno) {
        true => Err(error_of(Errno::from_raw(errno))),
        false => in_full(access),
    };
    finish(hazard, rest, &in_full)
}

#[cold]
#[inline(never)]
fn wake(hazard: Hazard) {
    hazard.access().wake();
}
