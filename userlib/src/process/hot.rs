// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The get and return that are inlined into callers: the top of the thread's shelf, or one ioctl.
//!
//! Beside one compare-and-swap, each instruction here shows in the benchmark. So these call nothing
//! on their way and keep nothing across a call. Any other case is handed over, with the hazard, to
//! a function that finishes it through [`User`].

use std::ptr::NonNull;

use nix::errno::Errno;
use rtpart_uapi::ledger::Taken;

use super::{conclude, device, enter, with, Hazard, User};
use crate::{PartId, Result};

/// Takes a block. `probe` is as for [`User::get`], and `taken` runs if the call succeeds.
#[inline(always)]
pub(crate) fn get(
    id: PartId,
    probe: usize,
    taken: impl Fn(User<'_>) + Copy,
) -> Result<NonNull<u8>> {
    let in_full = move |user: User<'_>| user.get(probe).inspect(|_| taken(user));
    let Some(hazard) = enter(id) else {
        return unpacked(start_over(id, in_full));
    };
    let user = hazard.user();
    let index = if let Some((ledger, shelf)) = user.claimed_shelf() {
        match ledger.get_shelved(&user.attachment.actor, shelf) {
            Some(Taken::Kept(index)) => index,
            Some(Taken::InDoubt(index)) => {
                let settle =
                    move |user: User<'_>| user.settle(index, probe).inspect(|_| taken(user));
                return unpacked(finish(hazard, settle, in_full));
            }
            None => return unpacked(finish(hazard, in_full, in_full)),
        }
    } else if user.attachment.ledger().is_none() {
        match user
            .attachment
            .ticket
            .call_once(&mut user.get_request(probe))
        {
            Ok(index) => index,
            Err(errno) => return unpacked(refused(hazard, errno, in_full)),
        }
    } else {
        return unpacked(finish(hazard, in_full, in_full));
    };
    taken(user);
    Ok(user.address_of(index))
}

/// Gives back a block.
#[inline(always)]
pub(crate) fn ret(id: PartId, block: *mut u8) -> Result<()> {
    let in_full = move |user: User<'_>| user.ret(block);
    let Some(hazard) = enter(id) else {
        return start_over(id, in_full);
    };
    let user = hazard.user();
    if let Some((ledger, shelf)) = user.claimed_shelf() {
        let actor = &user.attachment.actor;
        let index = user.attachment.geometry.quotient(user.offset_of(block));
        if ledger.put_shelved(actor, shelf, index) {
            if ledger.has_waiters(actor) {
                wake(hazard);
            }
            return Ok(());
        }
    } else if user.attachment.ledger().is_none() {
        return match user
            .attachment
            .ticket
            .call_once(&mut user.ret_request(block))
        {
            Ok(_) => Ok(()),
            Err(errno) => refused(hazard, errno, in_full),
        };
    }
    finish(hazard, in_full, in_full)
}

/// A call's result comes back through memory. Taking it apart keeps the quick result out of there.
#[inline(always)]
#[allow(clippy::needless_question_mark)]
fn unpacked<R>(result: Result<R>) -> Result<R> {
    Ok(result?)
}

#[cold]
#[inline(never)]
fn start_over<R>(id: PartId, in_full: impl Fn(User<'_>) -> Result<R>) -> Result<R> {
    with(id, in_full)
}

/// Does the `rest` of a call. If the attachment turns out dead, it may do it `in_full` on a new one.
#[inline(never)]
fn finish<R>(
    hazard: Hazard,
    rest: impl FnOnce(User<'_>) -> Result<R>,
    in_full: impl Fn(User<'_>) -> Result<R>,
) -> Result<R> {
    let (id, outcome) = (hazard.attachment().id, rest(hazard.user()));
    drop(hazard);
    conclude(id, Some(outcome), in_full)
}

#[cold]
#[inline(never)]
fn refused<R>(hazard: Hazard, errno: i32, in_full: impl Fn(User<'_>) -> Result<R>) -> Result<R> {
    let rest = |user: User<'_>| match Errno::from_raw(errno) {
        Errno::EAGAIN => in_full(user),
        errno => Err(device::error_of(errno)),
    };
    finish(hazard, rest, &in_full)
}

#[cold]
#[inline(never)]
fn wake(hazard: Hazard) {
    hazard.user().wake();
}
