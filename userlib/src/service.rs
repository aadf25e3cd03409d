// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The calls of whoever runs a partition. They need the module.

use rtpart_uapi::ioctl::{self, HolderInfo};
use rtpart_uapi::plain::Plain;

use crate::info::{read_array, unless_zero};
use crate::{backend, Holder, PartId, Result, Status};

/// A block that is out, and one who has it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BlockInfo {
    /// Its number in its partition.
    pub index: u32,
    /// It changes whenever the block is got, adopted, published or given to a dma-buf.
    pub generation: u64,
    /// `None` if it is abandoned. For a published block, the process is one of its readers.
    pub holder: Option<Holder>,
    /// Whether it belongs to a stash, which can give it out and take it back in one generation.
    pub stashed: bool,
    /// Whether it still waits for that reader.
    pub waiting: bool,
}

/// A process, a driver or another node that has a partition attached.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Attached {
    /// Its node, for a `GLOBAL` partition.
    pub node: Option<u32>,
    /// Its process, if that is on this node and in the caller's PID namespace.
    pub pid: Option<u32>,
    /// Whether it is kernel code.
    pub driver: bool,
    /// Whether it can neither get nor return.
    pub read_only: bool,
}

/// The blocks that are out, in order. One that is published comes once for each reader that needs it.
pub fn blocks(pid: PartId) -> Result<Vec<BlockInfo>> {
    let convert = |ioctl::BlockInfo {
                       generation,
                       index,
                       node,
                       pid,
                       flags,
                   }| BlockInfo {
        index,
        generation,
        holder: (flags & ioctl::HOLDER_DEAD == 0).then(|| {
            Holder::of(HolderInfo {
                node,
                pid,
                blocks: 1,
                flags,
            })
        }),
        stashed: flags & ioctl::HOLDER_STASH != 0,
        waiting: flags & ioctl::HOLDER_QUEUE != 0,
    };
    let (mut all, mut some) = (Vec::new(), vec![ioctl::BlockInfo::zeroed(); 1024]);
    let mut request = ioctl::ListBlocks::zeroed();
    (request.id, request.capacity) = (pid.0, some.len() as u32);
    loop {
        request.blocks = some.as_mut_ptr() as usize as u64;
        // SAFETY: The array has that capacity.
        let count = unsafe { backend::call_raw(&mut request) };
        let count = count.map_err(|error| backend::explain_denial(pid, error))?;
        all.extend(some.iter().copied().take(count as usize).map(convert));
        if request.next == 0 {
            return Ok(all);
        }
    }
}

/// Who else has used a partition and is still there, with or without a block.
pub fn attached(pid: PartId) -> Result<Vec<Attached>> {
    let request = |attached, capacity| ioctl::ListAttached {
        id: pid.0,
        attached,
        capacity,
        reserved: 0,
    };
    let convert = |it: HolderInfo| Attached {
        node: unless_zero(it.node),
        pid: unless_zero(it.pid),
        driver: it.flags & ioctl::HOLDER_DRIVER != 0,
        read_only: it.flags & ioctl::HOLDER_READ_ONLY != 0,
    };
    // SAFETY: The request fills an array of what `convert` takes.
    let found =
        unsafe { read_array(request) }.map_err(|error| backend::explain_denial(pid, error))?;
    Ok(found.into_iter().map(convert).collect())
}

/// Has this node count the [peak](crate::Info::high_water) afresh. For the owner and root.
pub fn reset_peak(pid: PartId) -> Result<()> {
    backend::call_about(pid, &mut ioctl::ResetPeak { id: pid.0 }).map(drop)
}

/// Changes those of owner, group and mode that are given, by the rules of `chown` and `chmod`.
///
/// Processes that use the partition already keep their access.
pub fn set_permissions(
    pid: PartId,
    uid: Option<u32>,
    gid: Option<u32>,
    mode: Option<u32>,
) -> Result<()> {
    if [uid, gid, mode].contains(&Some(ioctl::UNCHANGED)) {
        return Err(Status::InvalidParameter.into());
    }
    let [uid, gid, mode] = [uid, gid, mode].map(|it| it.unwrap_or(ioctl::UNCHANGED));
    let mut request = ioctl::SetPermissions {
        id: pid.0,
        uid,
        gid,
        mode,
        cause: 0,
    };
    backend::call_about(pid, &mut request).map(drop)
}
