// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The get and return that are inlined into callers: the top of the thread's shelf, or one ioctl.
//!
//! They call nothing on their way and keep nothing across a call. Any other case is handed over,
//! with the hazard, to the [general](super::general) path.

use rtpart_uapi::ledger::{Ledger, Taken};

use super::general::{self, Miss};
use super::route::{Got, Route};
use crate::attach::Hazard;
use crate::{PartId, Result};

/// Takes a block.
///
/// # Safety
///
/// `probe` must be 0, not writable, or the caller's to overwrite: the module rewrites a byte there.
#[inline(always)]
pub(crate) unsafe fn get<'a, R: Route<'a>>(route: R, probe: usize) -> Result<R::Block> {
    // Taking the result apart keeps that of the fast path out of memory.
    #[allow(clippy::needless_question_mark)]
    // SAFETY: The caller vouches for `probe`, and a miss is passed on with its own hazard.
    let general = |hazard, miss| Ok(unsafe { general::get(route, hazard, miss, probe) }?);
    let Some(hazard) = route.hazard() else {
        return general(None, Miss::Untried);
    };
    let access = hazard.access();
    let index = if let Some((shelf, ledger)) = access.claimed_shelf() {
        match ledger.get_shelved(&access.actor, shelf) {
            Some(Taken::Kept(index)) => index,
            Some(Taken::InDoubt(index)) => return general(Some(hazard), Miss::InDoubt(index)),
            // SAFETY: The caller vouches for `probe`.
            #[allow(clippy::needless_question_mark)]
            None => return Ok(unsafe { get_next(route, hazard, probe) }?),
        }
    } else if access.asks_module() {
        // SAFETY: The caller vouches for `probe`.
        match unsafe { access.backend.get_once(probe) } {
            Ok(index) => index,
            Err(errno) => return general(Some(hazard), Miss::Refused(errno)),
        }
    } else {
        return general(Some(hazard), Miss::Untried);
    };
    // SAFETY: The ledger and `get_once` both give only indices of blocks.
    Ok(unsafe { route.block(access, index) })
}

/// Goes on with a get that has found the thread's shelf empty.
///
/// # Safety
///
/// As for [`get`], whose `hazard` this must be.
#[inline(never)]
unsafe fn get_next<'a, R: Route<'a>>(
    route: R,
    hazard: Hazard<'_>,
    probe: usize,
) -> Result<R::Block> {
    let access = hazard.access();
    let next = |(shelf, ledger): (_, &Ledger<'_>)| ledger.get_next(&access.actor, shelf);
    let miss = match access.claimed_shelf().and_then(next) {
        // SAFETY: The ledger gives only indices of blocks.
        Some(Taken::Kept(index)) => return Ok(unsafe { route.block(access, index) }),
        Some(Taken::InDoubt(index)) => Miss::InDoubt(index),
        None => Miss::Shelf,
    };
    // SAFETY: The caller vouches for `probe`, and the miss is passed on with its own hazard.
    unsafe { general::get(route, Some(hazard), miss, probe) }
}

/// Gives back the block with any `index`.
#[inline(always)]
fn put<'a>(
    hazard: Hazard<'a>,
    index: u64,
    general: impl FnOnce(Option<Hazard<'a>>, Miss) -> Result<()>,
) -> Result<()> {
    let access = hazard.access();
    let miss = if let Some((shelf, ledger)) = access.claimed_shelf() {
        if ledger.put_shelved(&access.actor, shelf, index) {
            let has_waiters = ledger.has_waiters(&access.actor);
            return if has_waiters { wake(hazard) } else { Ok(()) };
        }
        Miss::Shelf
    } else if access.asks_module() {
        let index = index.try_into().unwrap_or(u32::MAX);
        match access.backend.ret_once(index) {
            Ok(_) => return Ok(()),
            Err(errno) => Miss::Refused(errno),
        }
    } else {
        Miss::Untried
    };
    general(Some(hazard), miss)
}

#[cold]
#[inline(never)]
fn wake(hazard: Hazard<'_>) -> Result<()> {
    hazard.access().backend.wake();
    Ok(())
}

/// Gives back the block at any address.
#[inline(always)]
pub(crate) fn ret(id: PartId, block: *mut u8) -> Result<()> {
    let general = |hazard, miss| general::ret(id, hazard, miss, block);
    // Beside stashes, the block may lie in one.
    let Some(hazard) = Hazard::find(id).filter(|hazard| hazard.access().marks().is_none()) else {
        return general(None, Miss::Untried);
    };
    let access = hazard.access();
    let index = access.geometry.quotient(access.offset_of(block));
    put(hazard, index, general)
}

/// Like [`ret`], for a return that nobody can repeat.
#[inline]
pub(crate) fn ret_for_good(id: PartId, block: *mut u8) -> Result<()> {
    ret(id, block).or_else(|refusal| general::insist(id, block, refusal))
}

/// Gives back a block that a value owned. It is not inlined, so that the value need never lie in memory.
#[inline(never)]
pub(crate) fn ret_owned(block: Got<'_>) -> Result<()> {
    let general = |hazard, miss| general::ret_owned(block, hazard, miss);
    match Hazard::on(block.0) {
        Some(hazard) => put(hazard, block.1.into(), general),
        None => general(None, Miss::Untried),
    }
}
