// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Extensions to the draft, in the manner of its five functions: by id and address.

use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::ptr::NonNull;
use std::time::Duration;

use rtpart_uapi::ioctl;

use crate::attach::let_go_of_dead;
use crate::foreign;
use crate::ops::timeout_ns;
use crate::sys::syscall::File;
use crate::{backend, ops};
use crate::{Handle, PartId, Result, Status};

pub use crate::error::PartialReturn;
pub use crate::info::{holders, info, list, loans, readers};
pub use crate::ops::devices::{
    abandon_on_exit, export, index_of, into_dmabuf, map_device, phys_addr, sync, unmap_device,
};
pub use crate::service::{attached, blocks, reset_peak, set_permissions};

/// Does the work of a first use now, for this process and this thread.
///
/// After it, get and return on this thread neither map nor allocate anything.
///
/// ```
/// # rtpart::set_backend(rtpart::Backend::Process)?;
/// # let id = rtpart::Builder::new("frames").contiguous(1 << 18).block_size(4096).create_id()?;
/// rtpart::ext::prepare(id)?; // before the real-time loop
/// # Ok::<(), rtpart::Error>(())
/// ```
pub fn prepare(pid: PartId) -> Result<()> {
    let_go_of_dead();
    ops::with(pid, |access| {
        access.shelf();
        access.check_not_deleted()
    })
}

/// Takes a block, waiting for one for `timeout`, or with `None` for ever.
///
/// Waiters are served by scheduling priority, then by arrival. A signal ends the wait only if it
/// runs a handler.
///
/// ```
/// # rtpart::set_backend(rtpart::Backend::Process)?;
/// # let id = rtpart::Builder::new("frames").contiguous(1 << 18).block_size(4096).create_id()?;
/// let block = rtpart::ext::get_wait(id, Some(std::time::Duration::from_millis(5)))?;
/// # Ok::<(), rtpart::Error>(())
/// ```
pub fn get_wait(pid: PartId, timeout: Option<Duration>) -> Result<NonNull<u8>> {
    foreign::get_wait(pid, timeout_ns(timeout), 0)
}

/// A new descriptor for `poll`, `epoll` or io_uring, which is readable while a block is free.
///
/// It takes no block, and reports a hang-up once the partition is gone. After a get that has found
/// nothing, the next free block gives a new edge.
///
/// ```
/// # rtpart::set_backend(rtpart::Backend::Process)?;
/// # let id = rtpart::Builder::new("frames").contiguous(1 << 18).block_size(4096).create_id()?;
/// let events = rtpart::ext::poll_fd(id)?; // for the event loop to watch
/// # Ok::<(), rtpart::Error>(())
/// ```
pub fn poll_fd(pid: PartId) -> Result<OwnedFd> {
    ops::with(pid, |access| {
        access.check_not_deleted()?;
        access
            .backend
            .open::<ioctl::PollFd>(|_| ())
            .map(File::into_owned)
    })
}

/// Takes as many blocks as are free and fit into `blocks`, with at most one system call.
///
/// It fails only if it takes none.
///
/// ```
/// # rtpart::set_backend(rtpart::Backend::Process)?;
/// # let id = rtpart::Builder::new("frames").contiguous(1 << 18).block_size(4096).create_id()?;
/// let mut room = [std::mem::MaybeUninit::uninit(); 64];
/// let blocks = rtpart::ext::get_many(id, &mut room)?;
/// // SAFETY: No `Block` was made of them.
/// unsafe { rtpart::ext::ret_many(id, blocks) }.map_err(|partial| partial.error)?;
/// # Ok::<(), rtpart::Error>(())
/// ```
pub fn get_many(
    pid: PartId,
    blocks: &mut [MaybeUninit<NonNull<u8>>],
) -> Result<&mut [NonNull<u8>]> {
    // SAFETY: `blocks` is writable, and the call initialises the first `got` with block addresses.
    unsafe {
        let got = foreign::get_many(pid, blocks.as_mut_ptr().cast(), blocks.len())?;
        Ok(std::slice::from_raw_parts_mut(
            blocks.as_mut_ptr().cast(),
            got,
        ))
    }
}

/// Returns `blocks` in order, with at most one system call, and stops at one that is refused.
///
/// Once the process has opened a stash of the partition, it makes one more for each 4,096 blocks.
///
/// # Safety
///
/// No [`Block`](crate::Block) may own one of them.
pub unsafe fn ret_many(pid: PartId, blocks: &[NonNull<u8>]) -> Result<(), PartialReturn> {
    // SAFETY: `blocks` is readable, and the caller vouches for what it holds.
    unsafe { foreign::ret_many(pid, blocks.as_ptr().cast(), blocks.len()) }
}

/// Makes a handle for a block that is out. Until it is adopted, the holder stays the same.
///
/// # Safety
///
/// No [`Block`](crate::Block) may own the block.
pub unsafe fn handle_of(pid: PartId, block: *mut u8) -> Result<Handle> {
    ops::with(pid, |access| access.handle_of(block))
}

/// Makes this process the holder of the handle's block, and tells where it lies here.
///
/// ```
/// # rtpart::set_backend(rtpart::Backend::Process)?;
/// # let id = rtpart::Builder::new("frames").contiguous(1 << 18).block_size(4096).create_id()?;
/// let block = rtpart::partition_get_blk(id)?;
/// // SAFETY: No `Block` was made of it.
/// let handle = unsafe { rtpart::ext::handle_of(id, block.as_ptr())? };
/// assert_eq!(rtpart::ext::adopt(handle)?, block);
/// # Ok::<(), rtpart::Error>(())
/// ```
pub fn adopt(handle: Handle) -> Result<NonNull<u8>> {
    ops::take(handle.id, |access| access.adopt(&handle))
}

/// Gives a block that this process holds to every open [`Reader`](crate::Reader), with a `tag` such
/// as a length, and counts those. With none it returns the block. It never waits.
///
/// # Safety
///
/// No [`Block`](crate::Block) may own the block, and nobody may write to it from now on.
#[inline]
pub unsafe fn publish(pid: PartId, block: *mut u8, tag: u64) -> Result<u32> {
    NonNull::new(block).ok_or(Status::InvalidParameter)?;
    ops::with(pid, |access| access.publish(block, tag))
}

/// This process's mapping of all the blocks, as for registering it with a GPU. It takes no block, and
/// lasts until the partition is deleted.
///
/// ```
/// # rtpart::set_backend(rtpart::Backend::Process)?;
/// # let pid = rtpart::Builder::new("frames").contiguous(1 << 18).block_size(4096).create_id()?;
/// let area = rtpart::ext::area(pid)?;
/// let offset = rtpart::partition_get_blk(pid)?.addr().get() - area.addr().get();
/// assert!(offset < area.len()); // and the same in every process
/// # Ok::<(), rtpart::Error>(())
/// ```
pub fn area(pid: PartId) -> Result<NonNull<[u8]>> {
    let_go_of_dead();
    ops::with(pid, |access| {
        access.check_not_deleted().map(|()| access.area())
    })
}

/// Frees the blocks whose holders have died, and counts them. For the owner and root.
///
/// ```
/// # rtpart::set_backend(rtpart::Backend::Process)?;
/// # let id = rtpart::Builder::new("frames").contiguous(1 << 18).block_size(4096).create_id()?;
/// println!("{} blocks are free again", rtpart::ext::reclaim(id)?);
/// # Ok::<(), rtpart::Error>(())
/// ```
pub fn reclaim(pid: PartId) -> Result<u32> {
    backend::call_about(pid, &mut ioctl::Reclaim { id: pid.0 })
}
