// SPDX-License-Identifier: GPL-2.0

//! What a partition tells about itself.

use super::Partition;
use crate::access::Caller;
use crate::fail::{require, Outcome};
use crate::sys::memory::Memory;
use crate::sys::{context, cred};
use crate::uapi::ioctl::{Info, INFO_PRIVATE, INFO_UNREACHABLE};
use crate::uapi::name::NAME_SIZE;
use crate::uapi::options::{CONTIGUOUS, PHYSICAL};
use crate::uapi::status::Status;

impl Partition {
    pub(crate) fn info(&self, caller: Caller) -> Outcome<Info> {
        let spec = &self.spec;
        let is_contiguous = spec.has(CONTIGUOUS | PHYSICAL);
        let shows_address = is_contiguous && caller.check_raw_io().is_ok();
        let flag = |is_set: bool, bit: u32| if is_set { bit } else { 0 };
        let census = self.with_whole_ledger(|ledger| ledger.census(context::reschedule, drop))?;
        let (peak, permissions) = (self.peak()?, self.permissions()?);
        self.with_living(|living, _| {
            let (numa_node, start) = (living.area.numa_node(), living.area.run(0).start);
            let align = 1 << (start | spec.geometry.block_size()).trailing_zeros();
            Ok(Info {
                id: self.id,
                name: spec.name.field(),
                length: spec.length,
                block_size: spec.geometry.block_size(),
                phys_addr: start * u64::from(shows_address),
                ledger_size: living.ledger.memory().len() as u64,
                failed_gets: census.failed_gets,
                options: spec.options,
                cache: living.area.cache_mode() as u32,
                uid: cred::uid_for_caller(permissions.uid),
                gid: cred::gid_for_caller(permissions.gid),
                mode: permissions.mode,
                home: self.import().map_or(0, |import| import.node),
                flags: flag(self.is_private, INFO_PRIVATE)
                    | flag(!self.is_reachable(), INFO_UNREACHABLE),
                blocks: spec.geometry.blocks(),
                out: census.out,
                abandoned: census.abandoned,
                high_water: peak.high_water,
                waiters: self.waiters.len() as u32,
                numa_node: numa_node.unwrap_or(0),
                has_numa_node: numa_node.is_some().into(),
                below: spec.below.unwrap_or(0),
                heap: spec.heap.map_or([0; NAME_SIZE], |name| name.field()),
                readers: spec.readers,
                high_water_excess: peak.excess,
                slept_waits: self.waiters.slept(),
                align: align * u64::from(is_contiguous),
                made_by_root: spec.is_made_by_root.into(),
                reserved: 0,
            })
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
