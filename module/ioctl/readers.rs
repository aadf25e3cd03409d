// SPDX-License-Identifier: GPL-2.0

//! The ioctls of publishers and readers.

use super::fields::{check_reserved, reporting, write_array};
use super::waits::{restartable, time_left};
use crate::access::Right;
use crate::client::Client;
use crate::fail::Outcome;
use crate::sys::{poll, rcu};
use crate::uapi::ioctl::{
    CloseReader, ListReaders, OpenReader, Publish, ReaderGet, ReaderMissed, ReaderPollFd,
    ReaderRet, ReaderWait,
};
use crate::uapi::ledger::ReaderId;

pub(super) fn publish(client: &Client, request: &mut Publish) -> Outcome<u32> {
    let rcu = rcu::read_lock();
    let (partition, actor) = client.writer(request.attachment, &rcu)?;
    partition.publish(actor, request.index, request.tag)
}

pub(super) fn open(client: &Client, request: &mut OpenReader) -> Outcome<u32> {
    check_reserved(request.reserved)?;
    let opened = client.open_reader(request.attachment, request.depth);
    reporting(&mut request.cause, opened.map(|id| request.reader = id.0))?;
    Ok(ReaderId(request.reader).seat())
}

pub(super) fn undo_open(client: &Client, reply: &OpenReader) {
    let (attachment, seat) = (reply.attachment, ReaderId(reply.reader).seat());
    // If this fails, another thread has guessed the seat and closed it.
    let _ = close(client, &mut CloseReader { attachment, seat });
}

pub(super) fn close(client: &Client, request: &mut CloseReader) -> Outcome<u32> {
    let partition = client.attachments.get(request.attachment)?.partition;
    let owner = (client.caller, request.attachment);
    partition
        .close_readers(owner, Some(request.seat))
        .map(|()| 0)
}

pub(super) fn get(client: &Client, request: &mut ReaderGet) -> Outcome<u32> {
    check_reserved(request.reserved)?;
    let rcu = rcu::read_lock();
    (request.index, request.tag) = client
        .reader(request.attachment, request.seat, &rcu)?
        .get()?;
    Ok(0)
}

pub(super) fn undo_get(client: &Client, reply: &ReaderGet) {
    let rcu = rcu::read_lock();
    // If either fails, the block has gone with its reader or its partition.
    let _ = client
        .reader(reply.attachment, reply.seat, &rcu)
        .and_then(|it| it.ret(reply.index));
}

pub(super) fn ret(client: &Client, request: &mut ReaderRet) -> Outcome<u32> {
    check_reserved(request.reserved)?;
    let rcu = rcu::read_lock();
    client
        .reader(request.attachment, request.seat, &rcu)?
        .ret(request.index)
        .map(|()| 0)
}

pub(super) fn wait(client: &Client, request: &mut ReaderWait) -> Outcome<u32> {
    let reader = client
        .reader(request.attachment, request.seat, &rcu::read_lock())?
        .clone();
    let left_ns = time_left(request.timeout_ns, &mut request.deadline_ns);
    restartable(reader.wait(left_ns)).map(|()| 0)
}

pub(super) fn poll_fd(client: &Client, request: &mut ReaderPollFd) -> Outcome<u32> {
    let partition = client.attachments.get(request.attachment)?.partition;
    partition.check_alive()?;
    let reader = client
        .reader(request.attachment, request.seat, &rcu::read_lock())?
        .clone();
    Ok(poll::open(reader)?)
}

pub(super) fn missed(client: &Client, request: &mut ReaderMissed) -> Outcome<u32> {
    let rcu = rcu::read_lock();
    request.missed = client
        .reader(request.attachment, request.seat, &rcu)?
        .missed()?;
    Ok(0)
}

pub(super) fn list(client: &Client, request: &mut ListReaders) -> Outcome<u32> {
    check_reserved(request.reserved)?;
    let partition = client.system.find(request.id)?;
    partition.check_access(client.caller, Right::Read)?;
    write_array(
        request.readers,
        request.capacity,
        &partition.list_readers()?,
    )
}
