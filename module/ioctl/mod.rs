// SPDX-License-Identifier: GPL-2.0

//! The ioctls: copying their structures in and out, and choosing the handler.

mod blocks;
mod devices;
mod fields;
mod nodes;
mod partitions;
mod process;
mod readers;
mod service;
mod waits;

use kernel::ioctl::{_IOC_DIR, _IOC_NR, _IOC_SIZE, _IOC_TYPE};
use kernel::prelude::*;

use crate::client::Client;
use crate::fail::{require, Fail, Outcome};
use crate::sys::user;
use crate::uapi::ioctl::*;

/// Returns what the ioctl does: a number, or a negative `errno`.
#[inline(always)]
pub(crate) fn dispatch(client: &Client, command: u32, argument: u64) -> isize {
    const { assert!(cfg!(target_endian = "little")) };
    match command {
        GET_BY_VALUE => get(client, argument),
        RET_BY_VALUE => ret(client, argument),
        Get::COMMAND => get_by_pointer(client, argument),
        Ret::COMMAND => ret_by_pointer(client, argument),
        _ => dispatch_in_full(client, command, argument),
    }
}

/// `numbers` is the first word of a [`Get`]. Each quick call is a function, to save few registers.
#[inline(never)]
fn get(client: &Client, numbers: u64) -> isize {
    blocks::get_quickly(client, numbers)
        .map_or_else(|| get_in_full(client, numbers, 0), |index| index as isize)
}

/// `numbers` is a [`Ret`].
#[inline(never)]
fn ret(client: &Client, numbers: u64) -> isize {
    blocks::ret_quickly(client, numbers as u32, (numbers >> 32) as u32)
        .map_or_else(|| ret_in_full(client, numbers), |()| 0)
}

/// The general copy would cost as much as the operation. It is left what cannot be read.
#[inline(never)]
fn get_by_pointer(client: &Client, argument: u64) -> isize {
    match user::try_read_pair(argument) {
        Some([numbers, probe]) if fields::check_output(probe).is_ok() => get(client, numbers),
        Some([numbers, probe]) => get_in_full(client, numbers, probe),
        None => dispatch_in_full(client, Get::COMMAND, argument),
    }
}

#[inline(never)]
fn ret_by_pointer(client: &Client, argument: u64) -> isize {
    match user::try_read_word(argument) {
        Some(numbers) => ret(client, numbers),
        None => dispatch_in_full(client, Ret::COMMAND, argument),
    }
}

#[cold]
#[inline(never)]
fn dispatch_in_full(client: &Client, command: u32, argument: u64) -> isize {
    answer(dispatch_any(&Call {
        client,
        command,
        argument,
    }))
}

#[cold]
#[inline(never)]
fn get_in_full(client: &Client, numbers: u64, probe: u64) -> isize {
    let (attachment, reserved) = (numbers as u32, (numbers >> 32) as u32);
    answer(blocks::get(
        client,
        &mut Get {
            attachment,
            reserved,
            probe,
        },
    ))
}

#[cold]
#[inline(never)]
fn ret_in_full(client: &Client, numbers: u64) -> isize {
    let (attachment, index) = (numbers as u32, (numbers >> 32) as u32);
    answer(blocks::ret(client, &mut Ret { attachment, index }))
}

fn answer(outcome: Outcome<u32>) -> isize {
    outcome.map_or_else(Fail::negative_errno, |number| number as isize)
}

fn dispatch_any(call: &Call<'_>) -> Outcome<u32> {
    require(_IOC_TYPE(call.command) == MAGIC, ENOTTY)?;
    match _IOC_NR(call.command) {
        Create::NUMBER => call.serve_or_undo(partitions::create, partitions::undo_create),
        Delete::NUMBER => call.serve(partitions::delete),
        Ident::NUMBER => call.serve(partitions::ident),
        Resolve::NUMBER => call.serve(partitions::resolve),
        Attach::NUMBER => call.serve_or_undo(partitions::attach, partitions::undo_attach),
        Detach::NUMBER => call.serve(partitions::detach),
        NextDead::NUMBER => call.serve(partitions::next_dead),
        Map::NUMBER => call.serve(partitions::map),
        List::NUMBER => call.serve(partitions::list),
        Info::NUMBER => call.serve(partitions::info),
        Holders::NUMBER => call.serve(partitions::holders),
        Reclaim::NUMBER => call.serve(partitions::reclaim),
        Get::NUMBER => call.serve(blocks::get),
        Ret::NUMBER => call.serve(blocks::ret),
        GiveUp::NUMBER => call.serve(blocks::give_up),
        Batch::NUMBER => call.serve(blocks::batch),
        HandOver::NUMBER => call.serve(blocks::hand_over),
        Renew::NUMBER => call.serve(blocks::renew),
        PhysAddr::NUMBER => call.serve(blocks::phys_addr),
        CountBlocks::NUMBER => call.serve(blocks::count_blocks),
        Wait::NUMBER => call.serve_or_undo(waits::wait, waits::undo_wait),
        GetWait::NUMBER => call.serve(waits::get_wait),
        Wake::NUMBER => call.serve(waits::wake),
        PollFd::NUMBER => call.serve(waits::poll_fd),
        Join::NUMBER => call.serve(nodes::join),
        Leave::NUMBER => call.serve(nodes::leave),
        Evict::NUMBER => call.serve(nodes::evict),
        Format::NUMBER => call.serve(nodes::format),
        Nodes::NUMBER => call.serve(nodes::nodes),
        Probe::NUMBER => call.serve(process::probe),
        Fence::NUMBER => call.serve(process::fence),
        Identify::NUMBER => call.serve(process::identify),
        Reopen::NUMBER => call.serve(process::reopen),
        CountAreas::NUMBER => call.serve(process::count_areas),
        Export::NUMBER => call.serve_for_descriptor(devices::export),
        IntoDmabuf::NUMBER => call.serve_for_descriptor(devices::into_dmabuf),
        MapDevice::NUMBER => call.serve(devices::map_device),
        UnmapDevice::NUMBER => call.serve(devices::unmap_device),
        SyncRange::NUMBER => call.serve(devices::sync_range),
        AbandonOnExit::NUMBER => call.serve(devices::abandon_on_exit),
        Loans::NUMBER => call.serve(devices::loans),
        Publish::NUMBER => call.serve(readers::publish),
        OpenReader::NUMBER => call.serve_or_undo(readers::open, readers::undo_open),
        CloseReader::NUMBER => call.serve(readers::close),
        ReaderGet::NUMBER => call.serve_or_undo(readers::get, readers::undo_get),
        ReaderRet::NUMBER => call.serve(readers::ret),
        ReaderWait::NUMBER => call.serve(readers::wait),
        ReaderPollFd::NUMBER => call.serve(readers::poll_fd),
        ReaderMissed::NUMBER => call.serve(readers::missed),
        ListReaders::NUMBER => call.serve(readers::list),
        ListBlocks::NUMBER => call.serve(service::list_blocks),
        ListAttached::NUMBER => call.serve(service::list_attached),
        ResetPeak::NUMBER => call.serve(service::reset_peak),
        SetPermissions::NUMBER => call.serve(service::set_permissions),
        _ => Err(ENOTTY.into()),
    }
}

type Handler<R> = fn(&Client, &mut R) -> Outcome<u32>;
type Undo<R> = fn(&Client, &R);

struct Call<'a> {
    client: &'a Client,
    command: u32,
    argument: u64,
}

impl Call<'_> {
    fn serve<R: Request>(&self, handler: Handler<R>) -> Outcome<u32> {
        self.serve_or_undo(handler, |_, _| ())
    }

    /// `undo` takes back a success that the caller cannot be told of, having unmapped it meanwhile.
    fn serve_or_undo<R: Request>(&self, handler: Handler<R>, undo: Undo<R>) -> Outcome<u32> {
        self.run(handler, Some(undo))
    }

    /// A descriptor cannot be taken back, and the return value tells all of such a success.
    fn serve_for_descriptor<R: Request>(&self, handler: Handler<R>) -> Outcome<u32> {
        self.run(handler, None)
    }

    /// Runs `handler` on the caller's structure, which may be older or newer than ours.
    #[inline(never)]
    fn run<R: Request>(&self, handler: Handler<R>, undo: Option<Undo<R>>) -> Outcome<u32> {
        require(_IOC_DIR(self.command) == _IOC_DIR(R::COMMAND), ENOTTY)?;
        let size = _IOC_SIZE(self.command);
        let known = size.min(size_of::<R>());
        let mut request = R::zeroed();
        user::read(
            self.argument,
            request.as_bytes_mut().get_mut(..known).unwrap_or_default(),
        )?;
        self.check_zero(known, size)?;
        if !R::HAS_REPLY {
            return handler(self.client, &mut request);
        }
        // First, so that nothing is done that the caller cannot be told of.
        user::check_output(self.argument, known as u64)?;
        let outcome = handler(self.client, &mut request);
        let reply = request.as_bytes().get(..known).unwrap_or_default();
        if let Err(error) = user::write(self.argument, reply) {
            match (outcome, undo) {
                (Ok(_), None) => return outcome,
                (Ok(_), Some(undo)) => undo(self.client, &request),
                (Err(_), _) => {}
            }
            return Err(error.into());
        }
        outcome
    }

    /// Refuses fields that this module does not know, unless they are zero.
    fn check_zero(&self, from: usize, to: usize) -> Outcome {
        (from..to).try_for_each(|offset| {
            let mut byte = [0];
            user::read(self.argument.wrapping_add(offset as u64), &mut byte)?;
            require(byte == [0], E2BIG)
        })
    }
}
