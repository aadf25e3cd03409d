// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The open file of `/dev/rtpart` that stands for this process as a holder.
//!
//! A mapping, the anchor, keeps it open for as long as the address space lives. So the program may
//! do what it likes to the descriptor: the module makes another from the anchor.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use nix::errno::Errno;
use nix::sys::mman::{mprotect, ProtFlags};
use rtpart_uapi::ioctl;

use super::choice::{set_backend, Backend};
use super::descriptor::{call_on, open_device, tag_of, DeviceDescriptor};
use super::overdue::{Due, Overdue};
use crate::sys::mapping::Mapping;
use crate::sys::once::{wiped_on_fork, OnceMapping};
use crate::sys::syscall::{error_of, keeping_errno, File};
use crate::{Cause, Result, Status};

struct Connection {
    anchor: OnceMapping<u8>,
    descriptor: AtomicU64,
    /// Goes up before each new descriptor is made, since that can take the old one's number.
    openings: AtomicU64,
    overdue: Overdue,
}

static CONNECTION: OnceMapping<Connection> = OnceMapping::new();
/// A copy of the descriptor that a child does inherit, so that it can close it.
static INHERITED: AtomicU64 = AtomicU64::new(0);

fn existing() -> Option<&'static Connection> {
    // SAFETY: It stays while the library does, and zeros are a connection.
    CONNECTION.get().map(|start| unsafe { start.as_ref() })
}

pub(super) fn was_opened() -> bool {
    existing().is_some_and(|connection| connection.descriptor.load(SeqCst) != 0)
}

/// A descriptor that has just been found intact. If it equals an earlier answer, it has been intact
/// ever since, and so the module has answered the calls in between.
pub(super) fn descriptor() -> Result<DeviceDescriptor> {
    // SAFETY: Zeros are no anchor, no descriptor and nothing overdue.
    let connection = unsafe { wiped_on_fork(&CONNECTION) }?;
    loop {
        let descriptor = DeviceDescriptor(connection.descriptor.load(SeqCst));
        if descriptor.is_intact() {
            return Ok(descriptor.with_count(connection.openings.load(SeqCst)));
        }
        connection.replace(descriptor)?;
    }
}

impl Connection {
    #[cold]
    fn replace(&self, broken: DeviceDescriptor) -> Result<()> {
        let is_first = broken == DeviceDescriptor::NONE;
        let fresh = open_device().map_err(|error| match error.cause() {
            Some(Cause::NoModule | Cause::DeviceHidden | Cause::DevicePermission) if !is_first => {
                Status::NoDevice.because(Cause::DescriptorLost).into()
            }
            _ => error,
        })?;
        tag_of(fresh.number())?;
        set_backend(Backend::Module)?;
        let count = self.openings.fetch_add(1, SeqCst);
        let file = self.anchored(fresh)?.past_streams()?;
        let new = DeviceDescriptor::new(file.number(), tag_of(file.number())?, count);
        let swap = self
            .descriptor
            .compare_exchange(broken.0, new.0, SeqCst, SeqCst);
        if swap.is_ok() {
            INHERITED.store(new.0, SeqCst);
            self.overdue.catch_up(new);
        }
        // Under the old number, other threads may have found it intact meanwhile, and be using it.
        if swap.is_ok() || !is_first && file.number() == broken.number() {
            std::mem::forget(file);
        }
        Ok(())
    }

    /// The anchor's file. If there is no anchor yet, `fresh` becomes that.
    fn anchored(&self, fresh: File) -> Result<File> {
        let mut own = None;
        let anchor = self.anchor.get_or_map(|| {
            Mapping::shared(&fresh, 0, 1, ProtFlags::PROT_NONE)
                .inspect(|new| own = Some(new.start()))
        })?;
        if own == Some(anchor) {
            return Ok(fresh);
        }
        let anchor = anchor.addr().get() as u64;
        // SAFETY: The module only looks the address up, and then makes a new descriptor.
        let file = unsafe {
            call_on(fresh.number(), &mut ioctl::Reopen { anchor }).map(|new| File::from_raw(new))
        };
        file.map_err(|errno| error_of(Errno::from_raw(errno)))
    }
}

/// Has a return made as soon as the process has a descriptor again.
pub(super) fn put_off(attachment: u32, due: Due) -> Result<()> {
    let overdue = &existing().ok_or(Status::NoDevice)?.overdue;
    overdue.add(attachment, due)?;
    // Another thread may have made one just before.
    let _ = descriptor().map(|device| overdue.catch_up(device));
    Ok(())
}

/// Has the module look for waiters of every attachment, in the one way that needs no descriptor.
pub(super) fn wake_all() {
    if let Some(anchor) = existing().and_then(|connection| connection.anchor.get()) {
        // SAFETY: The anchor has no access as it is.
        let _ = keeping_errno(|| unsafe { mprotect(anchor.cast(), 1, ProtFlags::PROT_NONE) });
    }
}

/// For a forked child, which has no use for its parent's descriptor.
pub(crate) fn close_inherited() {
    // SAFETY: The child's own connection is empty, so nothing else names the descriptor.
    unsafe { DeviceDescriptor(INHERITED.swap(0, SeqCst)).close() };
}

/// Lets go of the device. The process stays a holder only if it `must_stay` one.
///
/// # Safety
///
/// The library must not be used any more.
pub(super) unsafe fn close(must_stay: bool) {
    let Some(connection) = existing() else { return };
    // SAFETY: Nobody uses the descriptor, the anchor or the connection any more.
    unsafe {
        DeviceDescriptor(connection.descriptor.load(SeqCst)).close();
        if !must_stay {
            connection.anchor.unmap();
        }
        CONNECTION.unmap();
    }
}
