// SPDX-License-Identifier: GPL-2.0

//! The ioctls that wait or poll for a block.

use kernel::prelude::*;

use super::fields::{check_output, check_reserved};
use crate::client::Client;
use crate::fail::{require, Outcome};
use crate::sys::{poll, rcu, time};
use crate::uapi::ioctl::{GetWait, PollFd, Wait, Wake};
use crate::uapi::plain::Plain;
use crate::uapi::status::Status;

/// What is left of a wait, whose deadline this sets the first time. Below 0 there is no limit.
pub(super) fn time_left(timeout_ns: i64, deadline_ns: &mut i64) -> i64 {
    if timeout_ns < 0 {
        return timeout_ns;
    }
    let now = time::monotonic_ns();
    if *deadline_ns == 0 {
        *deadline_ns = now.saturating_add(timeout_ns);
    }
    deadline_ns.saturating_sub(now).max(0)
}

/// Has the kernel make an interrupted call again, unless the signal runs a handler.
pub(super) fn restartable<T>(outcome: Outcome<T>) -> Outcome<T> {
    match outcome {
        Err(fail) if fail == Status::Interrupted.into() => Err(ERESTARTNOHAND.into()),
        outcome => outcome,
    }
}

pub(super) fn wait(client: &Client, request: &mut Wait) -> Outcome<u32> {
    check_output(request.probe)?;
    let left_ns = time_left(request.timeout_ns, &mut request.deadline_ns);
    request.index = restartable(client.get_wait(request.attachment, left_ns))?;
    Ok(0)
}

pub(super) fn undo_wait(client: &Client, reply: &Wait) {
    let rcu = rcu::read_lock();
    // If either fails, the block has gone with its attachment or its partition.
    if let Ok((partition, actor)) = client.writer(reply.attachment, &rcu) {
        let _ = partition.give_up(actor, reply.index, &rcu);
    }
}

pub(super) fn get_wait(client: &Client, request: &mut GetWait) -> Outcome<u32> {
    check_reserved(request.reserved)?;
    let mut full = Wait {
        attachment: request.attachment,
        probe: request.probe,
        timeout_ns: request.timeout_ns,
        ..Plain::zeroed()
    };
    match wait(client, &mut full) {
        // A limit would start over, since this request has no room for a deadline.
        Err(fail) if fail == ERESTARTNOHAND.into() && full.timeout_ns >= 0 => {
            Err(Status::Interrupted.into())
        }
        outcome => outcome.map(|_| full.index),
    }
}

pub(super) fn wake(client: &Client, request: &mut Wake) -> Outcome<u32> {
    check_reserved(request.reserved)?;
    client.wake(request.attachment).map(|()| 0)
}

pub(super) fn poll_fd(client: &Client, request: &mut PollFd) -> Outcome<u32> {
    check_reserved(request.reserved)?;
    let attachment = client.attachments.get(request.attachment)?;
    require(attachment.actor().is_some(), Status::AccessDenied)?;
    attachment.partition.check_alive()?;
    Ok(poll::open(attachment.partition)?)
}
