// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the process backend answers to each request.

use std::any::Any;
use std::ptr::NonNull;

use rtpart_uapi::id::{ALL_NODES, LOCAL_NODE, OTHER_NODES};
use rtpart_uapi::ioctl::*;
use rtpart_uapi::ledger::Holder;
use rtpart_uapi::options::{DIRECT, FORCED_DELETE};
use rtpart_uapi::plain::Plain;
use rtpart_uapi::request::{check_delete, check_mode, checked_name};

use super::beacon::Beacon;
use super::memory::{fence, probe, Array};
use super::pool::{needs_module, Pool, ACTOR};
use super::readers;
use super::table::{attachment_number, locked, with_living};
use crate::sys::checkers;
use crate::{Result, Status};

/// Answers as the module's ioctl would.
///
/// # Safety
///
/// It may write to, or keep, the memory that `request` names.
pub(crate) unsafe fn answer(request: &mut dyn Any) -> Result<u32> {
    macro_rules! answer {
        ($($type:ident => $handler:expr,)*) => {$(
            if let Some(request) = request.downcast_mut::<$type>() {
                return $handler(request);
            }
        )*};
    }
    answer! {
        Wake => wake,
        Probe => probe,
        Create => create,
        Delete => delete,
        Ident => ident,
        Resolve => resolve,
        Attach => attach,
        Detach => detach,
        NextDead => next_dead,
        GiveUp => give_up,
        PollFd => poll_fd,
        Info => info,
        CountBlocks => count_blocks,
        Fence => fence,
        OpenReader => readers::open,
        CloseReader => readers::close,
        ReaderPollFd => readers::poll_fd,
        // SAFETY: The caller vouches for the array.
        ListReaders => |request| unsafe { readers::list(request) },
        // SAFETY: Likewise.
        List => |request| unsafe { list(request) },
        // SAFETY: Likewise.
        Holders => |request| unsafe { holders(request) },
        Loans => |request: &mut Loans| none_of(request.id),
        Reclaim => |request: &mut Reclaim| none_of(request.id),
    }
    // The library makes these itself, and asks only when it has found the ledger closed.
    macro_rules! is_one_of {
        ($($type:ident)*) => { $(request.is::<$type>())||* };
    }
    if is_one_of!(Get Ret HandOver Renew Publish ReaderGet ReaderRet ReaderMissed) {
        return Err(Status::ObjectDeleted.into());
    }
    Err(needs_module())
}

fn create(request: &mut Create) -> Result<u32> {
    let pool = checkers::unseen(|| Pool::new(request))?;
    request.id = locked(|table| table.add(pool))?;
    Ok(0)
}

fn delete(request: &mut Delete) -> Result<u32> {
    check_delete(request.options)?;
    locked(|table| {
        let pool = table.find(request.id)?;
        pool.delete(request.options & FORCED_DELETE != 0)?;
        pool.discard_contents();
        table.free_if_unused(request.id);
        Ok(0)
    })
}

fn ident(request: &mut Ident) -> Result<u32> {
    let name = checked_name(&request.name)?;
    let found = match request.node {
        LOCAL_NODE | ALL_NODES => locked(|table| Ok(table.oldest_called(name)?.made))?,
        OTHER_NODES => return Err(Status::NameNotFound.into()),
        _ => return Err(Status::InvalidNode.into()),
    };
    (request.id, request.block_size) = (found.id, found.block_size);
    Ok(0)
}

fn resolve(request: &mut Resolve) -> Result<u32> {
    let name = checked_name(&request.name)?;
    check_mode(request.mode)?;
    request.id = locked(|table| Ok(table.oldest_called(name)?.made.id))?;
    Ok(0)
}

fn attach(request: &mut Attach) -> Result<u32> {
    locked(|table| {
        let pool = table.find(request.id)?;
        if request.flags & ATTACH_READ_ONLY != 0 && pool.is_private() {
            return Err(Status::AccessDenied.into());
        }
        pool.attachments += 1;
        *request = Attach {
            attachment: attachment_number(request.id),
            holder: ACTOR.holder().bits(),
            options: pool.made.options | DIRECT,
            length: pool.made.length,
            block_size: pool.made.block_size,
            address: pool.made.address,
            readers: pool.made.readers,
            ..*request
        };
        Ok(0)
    })
}

/// Where the ledger of an attachment lies, until that ends.
pub(crate) fn ledger_of(attachment: u32) -> Result<NonNull<u8>> {
    locked(|table| Ok(table.attached(attachment)?.ledger_start()))
}

fn detach(request: &mut Detach) -> Result<u32> {
    locked(|table| {
        let pool = table.attached(request.attachment)?;
        if pool.held_at_end == request.stashed {
            pool.held_at_end = 0;
        }
        pool.attachments -= 1;
        let id = pool.made.id;
        table.free_if_unused(id);
        Ok(0)
    })
}

fn next_dead(request: &mut NextDead) -> Result<u32> {
    locked(|table| {
        let dead = table.all().filter(|pool| !pool.is_alive);
        let mut dead = dead.map(|pool| (attachment_number(pool.made.id), pool.made.id));
        let next = dead.find(|&(number, _)| number >= request.attachment);
        (request.attachment, request.id) = next.ok_or(Status::NameNotFound)?;
        Ok(0)
    })
}

fn wake(request: &mut Wake) -> Result<u32> {
    with_living(request.attachment, |pool| {
        pool.serve_readers();
        pool.serve();
        Ok(0)
    })
}

fn give_up(request: &mut GiveUp) -> Result<u32> {
    with_living(request.attachment, |pool| {
        if !pool.ledger().put_own(request.index, |_| true) {
            return Err(Status::InvalidBlock.into());
        }
        pool.serve();
        Ok(0)
    })
}

fn poll_fd(request: &mut PollFd) -> Result<u32> {
    with_living(request.attachment, |pool| {
        let descriptor = Beacon::open(&mut pool.beacon)?;
        pool.ledger().set_polled(0, true);
        pool.serve();
        Ok(descriptor)
    })
}

fn info(request: &mut Info) -> Result<u32> {
    *request = locked(|table| Ok(table.find(request.id)?.info()))?;
    Ok(0)
}

fn count_blocks(request: &mut CountBlocks) -> Result<u32> {
    with_living(request.attachment, |pool| Ok(pool.info().out))
}

/// Here nothing is ever lent or abandoned.
fn none_of(id: u64) -> Result<u32> {
    locked(|table| table.find(id).map(|_| 0))
}

/// # Safety
///
/// The array must be the caller's to overwrite.
unsafe fn list(request: &mut List) -> Result<u32> {
    let mut array = Array::new(request.ids, request.capacity);
    locked(|table| {
        let mut last = 0;
        while let Some(next) = table
            .living()
            .filter(|pool| pool.birth > last)
            .min_by_key(|pool| pool.birth)
        {
            // SAFETY: The caller makes the same promise.
            unsafe { array.push(next.made.id) };
            last = next.birth;
        }
        Ok(array.count)
    })
}

/// # Safety
///
/// The array must be the caller's to overwrite.
unsafe fn holders(request: &mut Holders) -> Result<u32> {
    let mut all = [(std::process::id(), 0), (0, HOLDER_READERS)].map(|(pid, flags)| HolderInfo {
        pid,
        flags,
        ..Plain::zeroed()
    });
    let count = |holder| all[usize::from(holder == Holder::READERS)].blocks += 1;
    locked(|table| Ok(table.find(request.id)?.ledger().census(|| (), count)))?;
    let mut array = Array::new(request.holders, request.capacity);
    // SAFETY: The caller makes the same promise.
    all.into_iter()
        .filter(|it| it.blocks != 0)
        .for_each(|it| unsafe { array.push(it) });
    Ok(array.count)
}
