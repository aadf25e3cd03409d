// SPDX-License-Identifier: GPL-2.0

//! What a partition tells about itself.

use kernel::prelude::*;

use super::Partition;
use crate::access::Caller;
use crate::fail::{require, Outcome};
use crate::sys::memory::Memory;
use crate::sys::{context, cred};
use crate::uapi::ioctl::{
    HolderInfo, Info, HOLDER_DMABUF, HOLDER_DRIVER, HOLDER_READERS, INFO_PRIVATE, INFO_UNREACHABLE,
};
use crate::uapi::ledger::Holder;
use crate::uapi::name::NAME_SIZE;
use crate::uapi::options::{CONTIGUOUS, PHYSICAL};
use crate::uapi::status::Status;

/// A damaged ledger can name a million holders. Those past this many are left out.
const MOST_HOLDERS: usize = 1 << 14;

impl Partition {
    pub(crate) fn info(&self, caller: Caller) -> Outcome<Info> {
        let spec = &self.spec;
        let shows_address = spec.has(CONTIGUOUS | PHYSICAL) && caller.check_raw_io().is_ok();
        let flag = |is_set: bool, bit: u32| if is_set { bit } else { 0 };
        let census = self.with_whole_ledger(|ledger| ledger.census(context::reschedule, drop))?;
        self.with_living(|living, _| {
            let numa_node = living.area.numa_node();
            Ok(Info {
                id: self.id,
                name: spec.name.field(),
                length: spec.length,
                block_size: spec.geometry.block_size(),
                phys_addr: if shows_address {
                    living.area.run(0).start
                } else {
                    0
                },
                ledger_size: living.ledger.memory().len() as u64,
                failed_gets: census.failed_gets,
                options: spec.options,
                cache: living.area.cache_mode() as u32,
                uid: cred::uid_for_caller(spec.permissions.uid),
                gid: cred::gid_for_caller(spec.permissions.gid),
                mode: spec.permissions.mode,
                home: self.import().map_or(0, |import| import.node),
                flags: flag(self.is_private, INFO_PRIVATE)
                    | flag(!self.is_reachable(), INFO_UNREACHABLE),
                blocks: spec.geometry.blocks(),
                out: census.out,
                abandoned: census.abandoned,
                high_water: census.high_water,
                waiters: self.waiters.len() as u32,
                numa_node: numa_node.unwrap_or(0),
                has_numa_node: numa_node.is_some().into(),
                below: spec.below.unwrap_or(0),
                heap: spec.heap.map_or([0; NAME_SIZE], |name| name.field()),
                readers: spec.readers,
                reserved: 0,
            })
        })
    }

    pub(crate) fn holders(&self) -> Outcome<KVVec<HolderInfo>> {
        let room = MOST_HOLDERS.min(self.spec.geometry.blocks() as usize);
        let mut counts = KVVec::<(Holder, u32)>::with_capacity(room, GFP_KERNEL_ACCOUNT)?;
        self.with_whole_ledger(|ledger| {
            ledger.census(context::reschedule, |holder| {
                let place = counts.partition_point(|&(other, _)| other < holder);
                match counts.get_mut(place).filter(|(other, _)| *other == holder) {
                    Some((_, blocks)) => *blocks += 1,
                    None => _ = counts.insert_within_capacity(place, (holder, 1)),
                }
            })
        })?;
        let mut holders = KVVec::with_capacity(counts.len(), GFP_KERNEL_ACCOUNT)?;
        self.with_living(|_, users| {
            for &(holder, blocks) in counts.iter() {
                let user = users.get(holder, self.own_node());
                let pid = user.map_or(0, |user| user.process.for_caller());
                let (node, flags) = match holder {
                    Holder::DMABUF => (0, HOLDER_DMABUF),
                    Holder::READERS => (0, HOLDER_READERS),
                    _ if holder.number() == Holder::DRIVER => (holder.node(), HOLDER_DRIVER),
                    _ => (holder.node(), 0),
                };
                holders.push(
                    HolderInfo {
                        node,
                        pid,
                        blocks,
                        flags,
                    },
                    GFP_KERNEL_ACCOUNT,
                )?;
            }
            Ok(holders)
        })
    }

    /// The physical address of block `index` in `area`, which is this partition's.
    pub(crate) fn phys_addr(&self, area: &(dyn Memory + 'static), index: u32) -> Outcome<u64> {
        let geometry = &self.spec.geometry;
        require(index < geometry.blocks(), Status::InvalidBlock)?;
        let (offset, length) = (
            geometry.offset_of(index) as usize,
            geometry.block_size() as usize,
        );
        Ok(area
            .contiguous_at(offset, length)
            .ok_or(Status::InvalidAddress)?)
    }
}
