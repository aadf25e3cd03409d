// SPDX-License-Identifier: GPL-2.0

//! The ioctls of whoever runs a partition.

use super::fields::{check_reserved, reporting, write_array};
use crate::access::Right;
use crate::client::Client;
use crate::fail::{require, Outcome};
use crate::uapi::ioctl::{ListAttached, ListBlocks, ResetPeak, SetPermissions};
use crate::uapi::ledger::MAX_READERS;
use crate::uapi::status::Status;

/// The most entries that one call lists, whatever the caller has room for.
const MOST_ENTRIES: u32 = 4096;

pub(super) fn list_blocks(client: &Client, request: &mut ListBlocks) -> Outcome<u32> {
    require(request.capacity >= MAX_READERS, Status::InvalidParameter)?;
    let partition = client.system.find(request.id)?;
    partition.check_access(client.caller, Right::Read)?;
    let (list, next) =
        partition.list_blocks(request.next, request.capacity.min(MOST_ENTRIES) as usize)?;
    write_array(request.blocks, request.capacity, &list)
        .inspect(|_| request.next = next.unwrap_or(0))
}

pub(super) fn list_attached(client: &Client, request: &mut ListAttached) -> Outcome<u32> {
    check_reserved(request.reserved)?;
    let partition = client.system.find(request.id)?;
    partition.check_access(client.caller, Right::Read)?;
    write_array(
        request.attached,
        request.capacity,
        &partition.list_attached()?,
    )
}

pub(super) fn reset_peak(client: &Client, request: &mut ResetPeak) -> Outcome<u32> {
    let partition = client.system.find(request.id)?;
    partition.check_owner(client.caller)?;
    partition.reset_peak().map(|()| 0)
}

pub(super) fn set_permissions(client: &Client, request: &mut SetPermissions) -> Outcome<u32> {
    let SetPermissions {
        id, uid, gid, mode, ..
    } = *request;
    let outcome = client
        .system
        .find(id)
        .and_then(|it| it.set_permissions(client.caller, uid, gid, mode));
    reporting(&mut request.cause, outcome)
}
