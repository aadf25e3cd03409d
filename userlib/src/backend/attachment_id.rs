// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The requests on an attachment.

use std::mem::MaybeUninit;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use nix::errno::Errno;
use rtpart_uapi::ioctl::{self, Request};
use rtpart_uapi::plain::Plain;

use super::choice::{chooses_process, is_process};
use super::descriptor::DeviceDescriptor;
use super::overdue::Due;
use super::request::{call_about, Inert};
use super::{device, process};
use crate::sys::syscall::{call_by_value, call_once, error_of, is_module_errno, File};
use crate::{PartId, Result, Status};

/// The number by which the module knows an attachment. Dropping it detaches.
///
/// Its calls do not check the descriptor first. Whatever other file has that number refuses them.
#[derive(Debug)]
pub(crate) struct AttachmentId {
    descriptor: AtomicU64,
    pub(crate) number: u32,
    pub(super) blocks: u32,
    /// What [`ioctl::Detach`] is to be told.
    pub(crate) stashed: AtomicU64,
}

/// Whether an aligned pointer at `address` lies beside this call's own variables, and so can be
/// written without the module's trying it. A C caller's output mostly does.
#[inline]
fn is_on_this_stack_page(address: usize) -> bool {
    const WITHIN_PAGE: usize = 4096 - size_of::<usize>();
    let local = MaybeUninit::<usize>::uninit();
    (address ^ local.as_ptr().addr()) & !WITHIN_PAGE == 0
}

impl AttachmentId {
    pub(crate) fn attach(id: PartId, flags: u32) -> Result<(Self, ioctl::Attach)> {
        let descriptor = (!chooses_process()?).then(device::descriptor).transpose()?;
        let mut reply = ioctl::Attach::zeroed();
        (reply.id, reply.flags) = (
            id.0,
            flags
                | ioctl::ATTACH_TAGGED
                | ioctl::ATTACH_KNOWS_READERS
                | ioctl::ATTACH_KNOWS_OWN_RETURNS,
        );
        call_about(id, &mut reply)?;
        let blocks = reply.length.checked_div(reply.block_size).unwrap_or(0) as u32;
        let descriptor = descriptor.unwrap_or(DeviceDescriptor::NONE);
        Ok((Self::new(descriptor, reply.attachment, blocks), reply))
    }

    /// One that the module knows nothing of.
    pub(crate) fn void() -> Self {
        Self::new(DeviceDescriptor::new(-1, 0, 0), 0, 0)
    }

    fn new(descriptor: DeviceDescriptor, number: u32, blocks: u32) -> Self {
        Self {
            descriptor: descriptor.0.into(),
            number,
            blocks,
            stashed: 0.into(),
        }
    }

    #[inline]
    pub(super) fn descriptor(&self) -> DeviceDescriptor {
        DeviceDescriptor(self.descriptor.load(Relaxed))
    }

    /// # Safety
    ///
    /// The module may write to the memory that `request` names.
    pub(crate) unsafe fn call_raw<R: Request>(&self, request: &mut R) -> Result<u32> {
        if is_process() {
            // SAFETY: The caller makes the same promise.
            return unsafe { process::answer(request) };
        }
        loop {
            let descriptor = self.descriptor();
            // SAFETY: The caller makes the same promise.
            match unsafe { call_once(descriptor.number(), request) } {
                Ok(answer) => return Ok(answer),
                Err(errno) => self.recover(descriptor, errno)?,
            }
        }
    }

    /// Makes the request that `fill` makes of zeros, and gives the answer and the reply.
    pub(crate) fn ask<R: Inert>(&self, fill: impl FnOnce(&mut R)) -> Result<(u32, R)> {
        let mut request = R::zeroed();
        request.set_attachment(self.number);
        fill(&mut request);
        // SAFETY: The request names no such memory.
        let answer = unsafe { self.call_raw(&mut request) };
        Ok((
            answer.map_err(|error| error.with_reported(request.cause()))?,
            request,
        ))
    }

    /// Like [`Self::ask`], for a request that answers with a new descriptor.
    pub(crate) fn open<R: Inert>(&self, fill: impl FnOnce(&mut R)) -> Result<File> {
        if !is_process() {
            self.descriptor.store(device::descriptor()?.0, Relaxed);
        }
        // SAFETY: The device has just been found under its number, so the answer is the backend's.
        self.ask(fill)
            .map(|(new, _)| unsafe { File::from_raw(new) })
    }

    /// Gives the error of a call through `used`, unless the call is to be made again.
    #[cold]
    pub(super) fn recover(&self, used: DeviceDescriptor, errno: i32) -> Result<()> {
        if errno == libc::EAGAIN {
            return Ok(());
        }
        let now = (!is_module_errno(errno)).then(device::descriptor);
        let Some(now) = now.transpose()?.filter(|&now| now != used) else {
            return Err(error_of(Errno::from_raw(errno)));
        };
        self.descriptor.store(now.0, Relaxed);
        Ok(())
    }

    /// One try at a get, whose error is the bare `errno`. The index is that of a block.
    ///
    /// # Safety
    ///
    /// `probe` must be 0, not writable, or the caller's to overwrite: the module rewrites a byte there.
    #[inline]
    pub(crate) unsafe fn get_once(&self, probe: usize) -> Result<u32, i32> {
        let (device, mut request) = (self.descriptor().number(), ioctl::Get::zeroed());
        // SAFETY: The first takes a number, and the caller vouches for `probe`.
        let index = unsafe {
            if probe == 0 || is_on_this_stack_page(probe) {
                call_by_value(device, ioctl::GET_BY_VALUE, self.number as usize)
            } else {
                (request.attachment, request.probe) = (self.number, probe as u64);
                call_once(device, &mut request)
            }
        }?;
        // Only another file under the descriptor's number can answer so.
        (index < self.blocks).then_some(index).ok_or(libc::EBADF)
    }

    /// One try at a return, likewise.
    #[inline]
    pub(crate) fn ret_once(&self, index: u32) -> Result<u32, i32> {
        let (device, attachment) = (self.descriptor().number(), self.number);
        let both = u64::from(index) << u32::BITS | u64::from(attachment);
        // SAFETY: The first names no memory, and the second takes a number.
        unsafe {
            if usize::BITS < u64::BITS {
                return call_once(device, &mut ioctl::Ret { attachment, index });
            }
            call_by_value(device, ioctl::RET_BY_VALUE, both as usize)
        }
    }

    /// Tells the waiters of a block that was returned straight to the ledger.
    #[cold]
    pub(crate) fn wake(&self) {
        if self.ask::<ioctl::Wake>(|_| ()).is_err() {
            device::wake_all();
        }
    }

    /// For a get that has found nothing on a ledger that is polled. The module looks for itself.
    #[cold]
    pub(crate) fn tell_pollers(&self) {
        if is_process() {
            self.wake();
        }
    }

    /// Returns a block of this process's that nobody would return later, however the home fares.
    /// If the process has no descriptor, that happens when it has one again.
    pub(crate) fn give_up(&self, index: u32) -> Result<()> {
        self.insist(Due::Block(index), || {
            self.ask::<ioctl::GiveUp>(|ask| ask.index = index).map(drop)
        })
    }

    /// The same for a reader's block.
    pub(crate) fn reader_ret(&self, seat: u32, index: u32) -> Result<()> {
        let fill = |ask: &mut ioctl::ReaderRet| (ask.seat, ask.index) = (seat, index);
        self.insist(Due::Share(seat, index), || self.ask(fill).map(drop))
    }

    /// And for the reader itself.
    pub(crate) fn close_reader(&self, seat: u32) -> Result<()> {
        self.insist(Due::Reader(seat), || {
            self.ask::<ioctl::CloseReader>(|ask| ask.seat = seat)
                .map(drop)
        })
    }

    fn insist(&self, due: Due, ask: impl Fn() -> Result<()>) -> Result<()> {
        use Status::{InvalidBlock, NodeNotReachable, ObjectDeleted};
        ask().or_else(|error| match error.status() {
            InvalidBlock | NodeNotReachable | ObjectDeleted => Err(error),
            _ if is_process() => Err(error),
            _ if device::descriptor().is_err() => device::put_off(self.number, due),
            // The descriptor may have come just now.
            _ => ask(),
        })
    }

    /// Whether this process is known to hold none of the partition's blocks.
    pub(crate) fn holds_none(&self) -> bool {
        matches!(self.ask::<ioctl::CountBlocks>(|_| ()), Ok((0, _)))
    }

    /// Detaches, and tells whether the partition died while the program had none of its blocks.
    pub(crate) fn detach(&mut self) -> bool {
        let which = (std::mem::take(&mut self.number), *self.stashed.get_mut());
        let fill = |ask: &mut ioctl::Detach| (ask.attachment, ask.stashed) = which;
        which.0 != 0 && self.ask(fill).is_ok_and(|(_, reply)| reply.held_none != 0)
    }
}

impl Drop for AttachmentId {
    fn drop(&mut self) {
        self.detach();
    }
}
