// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The five operations of the ORKID draft.

use std::ptr::NonNull;

use rtpart_uapi::ioctl;
use rtpart_uapi::name::Name;
use rtpart_uapi::plain::Plain;

use crate::attach::let_go_of_dead;
use crate::{backend, ops};
use crate::{xsr, Cause, NodeId, Options, PartId, Result, Status};

pub(crate) fn checked_name(name: &[u8]) -> Result<Name> {
    Name::new(name).ok_or(Status::InvalidParameter.because(Cause::BadName).into())
}

/// A request for the caller's own partition, with mode 0600.
pub(crate) fn default_request() -> ioctl::Create {
    ioctl::Create {
        uid: ioctl::OWN_ID,
        gid: ioctl::OWN_ID,
        mode: 0o600,
        ..Plain::zeroed()
    }
}

/// Creates a partition.
///
/// # Safety
///
/// If `request` names the caller's own memory, as for [`partition_create`].
pub(crate) unsafe fn submit(name: Result<Name>, mut request: ioctl::Create) -> Result<PartId> {
    xsr::refuse_inside()?;
    request.name = name?.field();
    // SAFETY: The caller makes the same promise.
    let outcome = unsafe { backend::call_raw(&mut request) };
    outcome
        .map(|_| PartId(request.id))
        .map_err(|error| error.with_reported(request.cause))
}

/// Makes `length` bytes at `addr` a partition, with mode 0600.
///
/// `addr` is the caller's own memory, or null with [`Options::CONTIGUOUS`] or [`Options::SCATTERED`],
/// or a physical address with [`Options::PHYSICAL`].
///
/// # Safety
///
/// The caller's own memory must stay allocated, and be used only through its blocks, until the
/// partition is deleted and no [`Block`](crate::Block), [`Stash`](crate::Stash), block of one
/// or [`Reader`](crate::Reader) is left.
/// On the [process backend](crate::Backend::Process), nor may a [`View`](crate::View) be.
///
/// # Examples
///
/// ```
/// # rtpart::set_backend(rtpart::Backend::Process)?;
/// use rtpart::{partition_create, Options};
///
/// // SAFETY: The module provides the memory.
/// let id = unsafe {
///     partition_create("frames", std::ptr::null_mut(), 1 << 20, 4096, Options::CONTIGUOUS)?
/// };
/// # Ok::<(), rtpart::Error>(())
/// ```
pub unsafe fn partition_create(
    name: impl AsRef<[u8]>,
    addr: *mut u8,
    length: usize,
    block_size: usize,
    options: Options,
) -> Result<PartId> {
    let request = ioctl::Create {
        address: addr as usize as u64,
        length: length as u64,
        block_size: block_size as u64,
        options: options.bits(),
        ..default_request()
    };
    // SAFETY: The caller makes the same promise.
    unsafe { submit(checked_name(name.as_ref()), request) }
}

/// Removes a partition. It refuses while blocks are out or it is lent to a device, unless
/// [`Options::FORCED_DELETE`]. With [`Options::UNUSED_DELETE`] it also refuses while others have it attached.
///
/// Async-signal-safe.
///
/// # Safety
///
/// With `FORCED_DELETE`, this process must use no [`Block`](crate::Block), [`Stash`](crate::Stash),
/// block of one or [`ReaderBlock`](crate::ReaderBlock) of the partition any more: its bytes would change under
/// it. Without, there is no condition.
///
/// # Examples
///
/// ```
/// # rtpart::set_backend(rtpart::Backend::Process)?;
/// # let id = rtpart::Builder::new("frames").contiguous(1 << 18).block_size(4096).create_id()?;
/// // SAFETY: The delete is not forced.
/// unsafe { rtpart::partition_delete(id, rtpart::Options::empty())? };
/// # Ok::<(), rtpart::Error>(())
/// ```
pub unsafe fn partition_delete(pid: PartId, options: Options) -> Result<()> {
    let mut request = ioctl::Delete {
        id: pid.0,
        options: options.bits(),
        reserved: 0,
    };
    backend::call_about(pid, &mut request).map_err(|error| match error.status() {
        Status::PartitionInUse if options.contains(Options::UNUSED_DELETE) && is_attached(pid) => {
            error.status().because(Cause::Attached).into()
        }
        Status::PartitionInUse if is_lent(pid) => error.status().because(Cause::Lent).into(),
        _ => error,
    })?;
    let_go_of_dead();
    Ok(())
}

/// The request to delete has no room for a cause.
fn is_attached(pid: PartId) -> bool {
    let mut request = ioctl::ListAttached {
        id: pid.0,
        ..Plain::zeroed()
    };
    // SAFETY: It has no room, so the module only counts.
    unsafe { backend::call_raw(&mut request) }.is_ok_and(|count| count != 0)
}

fn is_lent(pid: PartId) -> bool {
    let mut request = ioctl::Loans {
        id: pid.0,
        ..Plain::zeroed()
    };
    // SAFETY: It has no room, so the module only counts.
    unsafe { backend::call_raw(&mut request) }.is_ok_and(|count| count != 0)
}

/// Finds a partition's id and block size by name.
///
/// Of several with the name it prefers this process's, then this user's, then root's, and among
/// those the oldest.
///
/// ```
/// # rtpart::set_backend(rtpart::Backend::Process)?;
/// # rtpart::Builder::new("frames").contiguous(1 << 18).block_size(4096).create_id()?;
/// use rtpart::{partition_ident, NodeId};
///
/// let (id, block_size) = partition_ident("frames", NodeId::LOCAL_NODE)?;
/// # Ok::<(), rtpart::Error>(())
/// ```
pub fn partition_ident(name: impl AsRef<[u8]>, nid: NodeId) -> Result<(PartId, usize)> {
    xsr::refuse_inside()?;
    let name = checked_name(name.as_ref())?.field();
    let mut request = ioctl::Ident {
        name,
        node: nid.0,
        ..Plain::zeroed()
    };
    backend::call(&mut request)?;
    let block_size = request
        .block_size
        .try_into()
        .map_err(|_| Status::NoMoreMemory)?;
    Ok((PartId(request.id), block_size))
}

/// Takes one free block. It never waits.
///
/// A process's first use of an id maps the partition. Async-signal-safe, even then.
///
/// ```
/// # rtpart::set_backend(rtpart::Backend::Process)?;
/// # let id = rtpart::Builder::new("frames").contiguous(1 << 18).block_size(4096).create_id()?;
/// match rtpart::partition_get_blk(id) {
///     Ok(block) => println!("got {block:p}"),
///     Err(error) if error == rtpart::Status::NoMoreMemory => println!("all are out"),
///     Err(error) => return Err(error),
/// }
/// # Ok::<(), rtpart::Error>(())
/// ```
#[inline]
pub fn partition_get_blk(pid: PartId) -> Result<NonNull<u8>> {
    // SAFETY: There is no probe.
    unsafe { ops::get(pid, 0) }
}

/// Gives back a block that is out, whichever task took it.
///
/// Async-signal-safe.
///
/// # Safety
///
/// No [`Block`](crate::Block) may own the block. Any address is checked.
///
/// # Examples
///
/// ```
/// # rtpart::set_backend(rtpart::Backend::Process)?;
/// # let id = rtpart::Builder::new("frames").contiguous(1 << 18).block_size(4096).create_id()?;
/// let block = rtpart::partition_get_blk(id)?;
/// // SAFETY: No `Block` was made of it.
/// unsafe { rtpart::partition_ret_blk(id, block.as_ptr())? };
/// # Ok::<(), rtpart::Error>(())
/// ```
#[inline]
pub unsafe fn partition_ret_blk(pid: PartId, blk_addr: *mut u8) -> Result<()> {
    ops::ret(pid, blk_addr)
}
