// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Making a request that needs no attachment.

use nix::errno::Errno;
use rtpart_uapi::ioctl::{self, Request};
use rtpart_uapi::plain::Plain;

use super::choice::{chooses_process, is_process};
use super::descriptor::call_on;
use super::{device, process};
use crate::sys::syscall::error_of;
use crate::{Cause, Error, PartId, Result, Status};

/// A request that holds no address for the module to write to or to keep.
///
/// # Safety
///
/// That must be so, whatever its fields hold.
pub(crate) unsafe trait Inert: Request {
    fn set_attachment(&mut self, _: u32) {}

    /// What the module has reported of a failure, or 0.
    fn cause(&self) -> u32 {
        0
    }
}

macro_rules! inert {
    ($($request:ident $([$attachment:ident])? $(($cause:ident))?)*) => {$(
        // SAFETY: Of these only `Probe` has an address, and changes nothing there.
        unsafe impl Inert for ioctl::$request {
            $(fn set_attachment(&mut self, number: u32) { self.$attachment = number })?
            $(fn cause(&self) -> u32 { self.$cause })?
        }
    )*};
}

inert! {
    Delete Ident Attach Detach NextDead Info Reclaim Nodes Probe Fence CountAreas ResetPeak
    SetPermissions(cause)
    Resolve(cause) Join(cause) Leave(cause) Evict(cause) Format(cause) UnmapDevice(cause)
    Map[attachment] Ret[attachment] GiveUp[attachment] HandOver[attachment] Renew[attachment]
    CountBlocks[attachment] Wake[attachment] PollFd[attachment] AbandonOnExit[attachment]
    PhysAddr[attachment](cause) Export[attachment](cause) IntoDmabuf[attachment](cause)
    MapDevice[attachment](cause) SyncRange[attachment](cause)
    Publish[attachment] OpenReader[attachment](cause) CloseReader[attachment] ReaderGet[attachment]
    ReaderRet[attachment] ReaderPollFd[attachment] ReaderMissed[attachment]
}

/// Makes a request of the backend, and returns the number that it answers with.
///
/// # Safety
///
/// The module may write to, or keep, the memory that `request` names.
pub(crate) unsafe fn call_raw<R: Request>(request: &mut R) -> Result<u32> {
    if chooses_process()? {
        // SAFETY: The caller makes the same promise.
        return unsafe { process::answer(request) };
    }
    // SAFETY: The caller makes the same promise.
    let outcome = unsafe { call_on(device::descriptor()?.number(), request) };
    outcome.map_err(|errno| error_of(Errno::from_raw(errno)))
}

pub(crate) fn call<R: Inert>(request: &mut R) -> Result<u32> {
    // SAFETY: The request names no such memory.
    unsafe { call_raw(request) }.map_err(|error| error.with_reported(request.cause()))
}

/// Like [`call`], for a request about partition `id` that has no room for a cause.
pub(crate) fn call_about<R: Inert>(id: PartId, request: &mut R) -> Result<u32> {
    call(request).map_err(|error| explain_denial(id, error))
}

pub(crate) fn explain_denial(PartId(id): PartId, error: Error) -> Error {
    let mut info = ioctl::Info {
        id,
        ..Plain::zeroed()
    };
    let is_denied = error == Error::from(Status::AccessDenied);
    if is_denied && call(&mut info).is_err() && info.flags & ioctl::INFO_PRIVATE != 0 {
        return Status::AccessDenied.because(Cause::Private).into();
    }
    error
}

/// Has the backend try a range of this process's memory, in the way that `access` says.
pub(crate) fn probe(address: usize, length: usize, access: u32) -> Result<()> {
    let length = length.try_into().ok().filter(|_| address != 0);
    let mut request = ioctl::Probe::zeroed();
    (request.address, request.access) = (address as u64, access);
    request.length = length.ok_or(Status::InvalidParameter)?;
    call(&mut request).map(drop)
}

/// Whether a request can be made without opening the device.
pub(crate) fn was_used() -> bool {
    is_process() || device::was_opened()
}

/// Whether a thread may rely on [`ioctl::Fence`].
pub(crate) fn can_fence() -> bool {
    chooses_process() != Ok(true) || process::can_fence()
}

/// Whether partitions that others may be using would end if the device were closed.
pub(crate) fn has_areas() -> bool {
    device::was_opened() && call(&mut ioctl::CountAreas { reserved: 0 }) != Ok(0)
}

/// Lets go of the backend. The process stays a holder only if it `must_stay` one.
///
/// # Safety
///
/// The library must not be used any more.
pub(crate) unsafe fn close(must_stay: bool) {
    // SAFETY: The caller makes the same promise.
    unsafe {
        if is_process() {
            process::close();
        } else {
            device::close(must_stay);
        }
    }
}
