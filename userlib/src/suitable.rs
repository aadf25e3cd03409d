// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Whether a partition that exists has all that a request for a new one asks for.

use rtpart_uapi::ioctl::{Create, Info, Nodes, OWN_ID};
use rtpart_uapi::options::{CacheMode, CONTIGUOUS, DIRECT, GLOBAL, PHYSICAL, RECLAIM};
use rtpart_uapi::options::{OWN_RETURNS, SCATTERED};
use rtpart_uapi::plain::Plain;

use crate::backend;
use crate::draft::default_request;
use crate::info::describe;
use crate::{Cause, PartId, Result, Status};

/// Fails with the first difference. The partition may have more than was asked for.
pub(crate) fn check(asked: &Create, id: PartId) -> Result<()> {
    let found = describe(id)?;
    if found.block_size != asked.block_size {
        return Err(Status::InvalidBlockSize
            .because(Cause::OtherBlockSize)
            .into());
    }
    // `GLOBAL` has no effect on a node that has not joined a window.
    let mut nodes = Nodes::zeroed();
    if asked.options & GLOBAL != 0 {
        match backend::call(&mut nodes) {
            Err(error) if error.cause() != Some(Cause::NeedsModule) => return Err(error),
            _ => {}
        }
    }
    let lacking = first_lack(asked, &found, nodes.node != 0);
    lacking.map_or(Ok(()), |cause| {
        Err(Status::NameExists.because(cause).into())
    })
}

fn first_lack(asked: &Create, found: &Info, has_joined: bool) -> Option<Cause> {
    let lacks = |options| asked.options & !found.options & options != 0;
    let differs = |asked, found| asked != OWN_ID && asked != found;
    // The address is 0 to those who may not know it.
    let start = Some(found.phys_addr).filter(|&start| start != 0);
    let is_elsewhere = asked.options & PHYSICAL != 0 && start.is_some_and(|it| it != asked.address);
    let end = start.map(|start| start.saturating_add(found.length));
    let end = end.or(Some(found.below).filter(|&below| below != 0));
    let is_too_high = asked.below != 0 && end.is_none_or(|end| end > asked.below);
    let is_on_other_node = asked.has_numa_node != 0
        && (found.has_numa_node == 0 || found.numa_node != asked.numa_node);
    let differences = [
        (
            asked.length / found.block_size.max(1) > found.blocks.into(),
            Cause::FewerBlocks,
        ),
        (asked.readers > found.readers, Cause::FewerReaders),
        (lacks(DIRECT), Cause::NotDirect),
        (lacks(RECLAIM), Cause::NotReclaim),
        (lacks(OWN_RETURNS), Cause::NotOwnReturns),
        (lacks(GLOBAL) && has_joined, Cause::NotGlobal),
        (
            lacks(CONTIGUOUS | PHYSICAL)
                || lacks(SCATTERED) && found.options & CONTIGUOUS == 0
                || is_elsewhere,
            Cause::OtherArea,
        ),
        (
            is_cached_more(found.cache, asked.cache),
            Cause::OtherCacheMode,
        ),
        (
            asked.heap[0] != 0 && asked.heap != found.heap,
            Cause::OtherHeap,
        ),
        (
            is_too_high || is_on_other_node || asked.align > found.align,
            Cause::OtherPlacement,
        ),
        (
            differs(asked.uid, found.uid) || differs(asked.gid, found.gid),
            Cause::OtherOwner,
        ),
        (
            asked.mode != default_request().mode && asked.mode & !found.mode != 0,
            Cause::NarrowerMode,
        ),
    ];
    differences
        .into_iter()
        .find_map(|(differs, cause)| differs.then_some(cause))
}

/// A create too may get less caching than it asks for, and on arm64 write-combining for uncached.
fn is_cached_more(found: u32, asked: u32) -> bool {
    match CacheMode::from_code(found).zip(CacheMode::from_code(asked)) {
        Some((CacheMode::WriteBack, asked)) => asked != CacheMode::WriteBack,
        Some((CacheMode::WriteCombining, CacheMode::Uncached)) => !cfg!(target_arch = "aarch64"),
        _ => false,
    }
}
