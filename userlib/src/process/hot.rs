// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The get and return that are inlined into callers: the top of the thread's shelf, or one ioctl.
//!
//! Beside one compare-and-swap, each instruction here shows in the benchmark. So these call nothing
//! on their way and keep nothing across a call. Any other case is handed over, with the hazard, to
//! a function that finishes it through [`Access`].

use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;

use nix::errno::Errno;
use rtpart_uapi::ledger::Taken;

use super::access::Access;
use super::call::{conclude, enter, with};
use super::syscall::{error_of, is_everyday};
use super::thread::{Hazard, Thread};
use crate::{PartId, Result, Status};

/// Takes a block. `probe` is as for [`Access::get`].
#[inline(always)]
pub(crate) fn get(id: PartId, probe: usize) -> Result<NonNull<u8>> {
    let in_full = move |access: Access<'_>| access.get(probe);
    let Some(hazard) = enter(id) else {
        let checked = move |access: Access<'_>| in_full(access).map(|block| access.taken(block));
        return unpacked(start_over(id, checked));
    };
    let access = hazard.access();
    let index = if let Some((ledger, shelf)) = access.claimed_shelf() {
        match ledger.get_shelved(&access.attachment.actor, shelf) {
            Some(Taken::Kept(index)) => index,
            Some(Taken::InDoubt(index)) => {
                let settle = move |access: Access<'_>| access.settle(index, probe);
                return unpacked(finish(hazard, settle, in_full));
            }
            None => return unpacked(finish(hazard, in_full, in_full)),
        }
    } else if access.record.asks_module() {
        match access.attachment.ticket.get_once(probe) {
            Ok(index) => index,
            Err(errno) => return unpacked(refused(hazard, errno, in_full)),
        }
    } else {
        return unpacked(finish(hazard, in_full, in_full));
    };
    Ok(access.address_of(index))
}

/// Gives back the block at any address.
#[inline(always)]
pub(crate) fn ret(id: PartId, block: *mut u8) -> Result<()> {
    let is_it = |it: &Hazard| it.record.unmarked_id.load(Relaxed) == id.0;
    let Some(hazard) = Thread::current().protect(id).filter(is_it) else {
        return ret_afresh(id, block);
    };
    let access = hazard.access();
    if let Some((ledger, shelf)) = access.claimed_shelf() {
        let actor = &access.attachment.actor;
        let index = access.attachment.geometry.quotient(access.offset_of(block));
        if ledger.put_shelved(actor, shelf, index) {
            if ledger.has_waiters(actor) {
                return wake(hazard);
            }
            return Ok(());
        }
    } else if access.record.asks_module() {
        return match access.attachment.ticket.ret_once(access.index_of(block)) {
            Ok(_) => Ok(()),
            Err(errno) => finish_ret(hazard, block, Some(errno)),
        };
    }
    finish_ret(hazard, block, None)
}

/// Null is no block, so the quick return leaves it to those that follow.
fn check_not_null(block: *mut u8) -> Result<()> {
    match block.is_null() {
        true => Err(Status::InvalidParameter.into()),
        false => Ok(()),
    }
}

#[cold]
#[inline(never)]
fn ret_afresh(id: PartId, block: *mut u8) -> Result<()> {
    check_not_null(block)?;
    with(id, |access| access.returning(block, || access.ret(block)))
}

/// `errno` is that of the ioctl, if one has been made.
#[inline(never)]
fn finish_ret(hazard: Hazard, block: *mut u8, errno: Option<i32>) -> Result<()> {
    check_not_null(block)?;
    let in_full = move |access: Access<'_>| access.ret(block);
    match errno {
        Some(errno) => refused(hazard, errno, in_full),
        None => finish(
            hazard,
            |access| access.ret_unmarked(access.index_of(block)),
            in_full,
        ),
    }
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
pub(super) fn wake(hazard: Hazard) -> Result<()> {
    hazard.access().wake();
    // Opaque, so that the caller jumps here and needs no frame.
    std::hint::black_box(Ok(()))
}
