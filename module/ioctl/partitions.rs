// SPDX-License-Identifier: GPL-2.0

//! The ioctls on whole partitions.

use kernel::prelude::*;

use super::fields::{check_reserved, reporting, write_array};
use crate::access::{Permissions, Right};
use crate::area::Area;
use crate::client::Client;
use crate::fail::{require, Fail, Outcome};
use crate::ident::Creator;
use crate::request::Request;
use crate::uapi::ioctl::{
    Attach, Create, Delete, Detach, Holders, Ident, Info, List, Map, NextDead, Reclaim, Resolve,
    ATTACH_KNOWS_OWN_RETURNS, ATTACH_KNOWS_READERS, ATTACH_READ_ONLY, ATTACH_TAGGED, INFO_PRIVATE,
    OWN_ID,
};
use crate::uapi::request::checked_name;
use crate::uapi::status::Status;

pub(super) fn create(client: &Client, raw: &mut Create) -> Outcome<u32> {
    let created =
        Request::check(client.caller, raw).and_then(|it| client.system.create(it, Area::pinned));
    reporting(&mut raw.cause, created.map(|id| raw.id = id))
}

pub(super) fn undo_create(client: &Client, reply: &Create) {
    // If this fails, the partition is gone already.
    let _ = client.system.undo_create(client.caller, reply.id);
}

pub(super) fn delete(client: &Client, request: &mut Delete) -> Outcome<u32> {
    check_reserved(request.reserved)?;
    client
        .system
        .delete(client.caller, request.id, request.options)
        .map(|()| 0)
}

pub(super) fn ident(client: &Client, request: &mut Ident) -> Outcome<u32> {
    check_reserved(request.reserved)?;
    let name = checked_name(&request.name)?;
    (request.id, request.block_size) = client.system.ident(client.caller, &name, request.node)?;
    Ok(0)
}

pub(super) fn resolve(client: &Client, request: &mut Resolve) -> Outcome<u32> {
    let Resolve { uid, gid, mode, .. } = *request;
    let name = checked_name(&request.name).map_err(Fail::from);
    let found = name.and_then(|name| {
        let creator = Creator {
            caller: client.caller,
            wanted: Permissions::requested(client.caller, uid, gid, mode)?,
            names_owner: uid != OWN_ID,
        };
        client.system.resolve(&creator, &name)
    });
    reporting(&mut request.cause, found.map(|id| request.id = id))
}

pub(super) fn attach(client: &Client, request: &mut Attach) -> Outcome<u32> {
    const KNOWLEDGE: u32 = ATTACH_KNOWS_READERS | ATTACH_KNOWS_OWN_RETURNS;
    check_reserved(request.flags & !(ATTACH_READ_ONLY | ATTACH_TAGGED | KNOWLEDGE))?;
    check_reserved(request.reserved)?;
    let right = match request.flags & ATTACH_READ_ONLY {
        0 => Right::Write,
        _ => Right::Read,
    };
    let attachment = client.attach(request.id, right, request.flags)?;
    let spec = &attachment.partition.spec;
    *request = Attach {
        attachment: attachment.number,
        holder: attachment.actor().map_or(0, |actor| actor.holder().bits()),
        options: spec.options,
        length: spec.length,
        block_size: spec.geometry.block_size(),
        address: attachment.partition.own_address(client.caller).unwrap_or(0),
        fingerprint: attachment.partition.fingerprint(),
        readers: spec.readers,
        ..*request
    };
    Ok(0)
}

pub(super) fn undo_attach(client: &Client, reply: &Attach) {
    // If this fails, another thread has guessed the number and detached it.
    let _ = client.detach(reply.attachment);
}

pub(super) fn detach(client: &Client, request: &mut Detach) -> Outcome<u32> {
    request.held_none = (client.detach(request.attachment)? == Some(request.stashed)).into();
    Ok(0)
}

pub(super) fn next_dead(client: &Client, request: &mut NextDead) -> Outcome<u32> {
    check_reserved(request.reserved)?;
    (request.attachment, request.id) = client
        .attachments
        .next_dead(request.attachment)
        .ok_or(ENOENT)?;
    Ok(0)
}

pub(super) fn map(client: &Client, request: &mut Map) -> Outcome<u32> {
    let attachment = client.attachments.get(request.attachment)?;
    attachment
        .partition
        .open_region(request.region, attachment.actor().is_some())
}

pub(super) fn list(client: &Client, request: &mut List) -> Outcome<u32> {
    check_reserved(request.reserved)?;
    write_array(
        request.ids,
        request.capacity,
        &client.system.list(client.caller)?,
    )
}

pub(super) fn info(client: &Client, request: &mut Info) -> Outcome<u32> {
    let partition = client.system.find(request.id)?;
    request.flags = INFO_PRIVATE * u32::from(!partition.is_visible_to(client.caller));
    partition.check_access(client.caller, Right::Read)?;
    *request = partition.info(client.caller)?;
    Ok(0)
}

pub(super) fn holders(client: &Client, request: &mut Holders) -> Outcome<u32> {
    check_reserved(request.reserved)?;
    let partition = client.system.find(request.id)?;
    partition.check_access(client.caller, Right::Read)?;
    write_array(request.holders, request.capacity, &partition.holders()?)
}

pub(super) fn reclaim(client: &Client, request: &mut Reclaim) -> Outcome<u32> {
    let partition = client.system.find(request.id)?;
    partition.check_owner(client.caller)?;
    require(partition.is_reachable(), Status::NodeNotReachable)?;
    // A mere owner could go on to free the area under the device.
    if client.caller.check_physical().is_ok() {
        client.system.mappings.reclaim(&partition);
    }
    partition.reclaim()
}
