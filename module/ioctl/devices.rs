// SPDX-License-Identifier: GPL-2.0

//! The ioctls that give blocks to devices.

use super::fields::{check_reserved, flag, reporting, write_array};
use crate::access::Right;
use crate::client::Client;
use crate::fail::Outcome;
use crate::lending::export;
use crate::sys::dma::buf::Pending;
use crate::sys::dma::piece::Side;
use crate::uapi::ioctl::{
    AbandonOnExit, Export, IntoDmabuf, Loans, MapDevice, SyncRange, UnmapDevice, SYNC_FOR_CPU,
    SYNC_FOR_DEVICE,
};
use crate::uapi::name::{Name, NAME_SIZE};
use crate::uapi::status::{Cause, Status};

fn installed(cause: &mut u32, buffer: Outcome<Pending>) -> Outcome<u32> {
    reporting(cause, buffer.as_ref().map(drop).map_err(|&fail| fail))?;
    buffer.map(Pending::install)
}

fn device_name(field: &[u8; NAME_SIZE]) -> Outcome<Name> {
    Ok(Name::from_field(field).ok_or(Status::NoDevice.because(Cause::UnknownDevice))?)
}

pub(super) fn export(client: &Client, request: &mut Export) -> Outcome<u32> {
    let maker = client.holding(request.attachment)?;
    installed(
        &mut request.cause,
        export::standing(&maker, request.first, request.count),
    )
}

pub(super) fn into_dmabuf(client: &Client, request: &mut IntoDmabuf) -> Outcome<u32> {
    check_reserved(request.reserved)?;
    let holding = client.holding(request.attachment)?;
    installed(&mut request.cause, export::owning(&holding, request.index))
}

pub(super) fn map_device(client: &Client, request: &mut MapDevice) -> Outcome<u32> {
    check_reserved(request.reserved)?;
    let holding = client.holding(request.attachment)?;
    let name = client
        .caller
        .check_physical()
        .and_then(|()| device_name(&request.device));
    let mapping =
        name.and_then(|name| client.mappings.map(&client.system.mappings, &holding, name));
    let replied = mapping
        .map(|it| (request.address, request.needs_sync) = (it.address, it.needs_sync.into()));
    reporting(&mut request.cause, replied)
}

pub(super) fn unmap_device(client: &Client, request: &mut UnmapDevice) -> Outcome<u32> {
    check_reserved(request.reserved)?;
    let unmap = |name| {
        client
            .mappings
            .unmap(&client.system.mappings, request.id, name)
    };
    reporting(
        &mut request.cause,
        device_name(&request.device).and_then(unmap),
    )
}

pub(super) fn sync_range(client: &Client, request: &mut SyncRange) -> Outcome<u32> {
    check_reserved(request.reserved)?;
    let side = match request.side {
        SYNC_FOR_CPU => Side::Cpu,
        SYNC_FOR_DEVICE => Side::Device,
        _ => return Err(Status::InvalidParameter.into()),
    };
    let holding = client.holding(request.attachment)?;
    let partition = holding.partition();
    partition.check_alive()?;
    let (offset, length) = (request.offset as usize, request.length as usize);
    reporting(
        &mut request.cause,
        client.mappings.sync(partition.id, offset, length, side),
    )
}

pub(super) fn abandon_on_exit(client: &Client, request: &mut AbandonOnExit) -> Outcome<u32> {
    let (holding, on) = (client.holding(request.attachment)?, flag(request.on, 1)?);
    holding.partition().check_alive()?;
    holding.set_abandons(on);
    Ok(0)
}

pub(super) fn loans(client: &Client, request: &mut Loans) -> Outcome<u32> {
    check_reserved(request.reserved)?;
    let partition = client.system.find(request.id)?;
    partition.check_access(client.caller, Right::Read)?;
    let mut loans = partition.exports()?;
    client.system.mappings.describe(&partition, &mut loans)?;
    write_array(request.loans, request.capacity, &loans)
}
