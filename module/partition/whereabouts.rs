// SPDX-License-Identifier: GPL-2.0

//! Who has a partition's blocks: in sum, and block by block.

use kernel::prelude::*;

use super::Partition;
use crate::fail::Outcome;
use crate::sys::context;
use crate::uapi::ioctl::{BlockInfo, HolderInfo, HOLDER_DEAD, HOLDER_DMABUF, HOLDER_DRIVER};
use crate::uapi::ioctl::{HOLDER_QUEUE, HOLDER_READERS, HOLDER_STASH};
use crate::uapi::ledger::{Holder, Out, Readers, MAX_READERS};

/// A damaged ledger can name a million holders. Those past this many are left out.
const MOST_HOLDERS: usize = 1 << 14;

impl Partition {
    /// With no `blocks`.
    fn describe(&self, holder: Holder) -> HolderInfo {
        let (node, flags) = match holder {
            Holder::ABANDONED => (0, HOLDER_DEAD),
            Holder::DMABUF => (0, HOLDER_DMABUF),
            Holder::READERS => (0, HOLDER_READERS),
            _ if holder.number() == Holder::DRIVER => (holder.node(), HOLDER_DRIVER),
            _ => (holder.node(), 0),
        };
        let users = &mut self.inner.lock().users;
        let pid = users
            .get(holder, self.own_node())
            .map_or(0, |user| user.process.for_caller());
        HolderInfo {
            node,
            pid,
            blocks: 0,
            flags,
        }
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
        let mut holders = KVVec::new();
        for &(holder, blocks) in counts.iter() {
            let info = self.describe(holder);
            holders.push(HolderInfo { blocks, ..info }, GFP_KERNEL_ACCOUNT)?;
        }
        Ok(holders)
    }

    /// Shows `add` each who has block `index`: at least one, and at most [`MAX_READERS`].
    fn each_with(
        &self,
        index: u32,
        out: Out,
        readers: Option<&Readers<'_>>,
        mut add: impl FnMut(u32, u32, u32),
    ) {
        if let Some(readers) = readers.filter(|_| out.holder == Holder::READERS) {
            let mut is_needed = false;
            for (reader, is_in_hand) in readers.readers_of(index) {
                let queue = HOLDER_QUEUE * u32::from(!is_in_hand);
                add(
                    reader.node(),
                    self.process_of(reader),
                    HOLDER_READERS | queue,
                );
                is_needed = true;
            }
            if is_needed {
                return;
            }
        }
        let HolderInfo {
            node, pid, flags, ..
        } = self.describe(out.holder);
        let maker = self
            .inner
            .lock()
            .makers
            .get(&(index, out.generation))
            .map(|it| it.describe());
        let (pid, flags) = maker
            .filter(|_| out.holder == Holder::DMABUF)
            .unwrap_or((pid, flags));
        add(
            node,
            pid,
            flags | (HOLDER_STASH * u32::from(out.is_stashed)),
        );
    }

    /// Up to `room` entries for the blocks that are out from `first` on, and the next block if one is left.
    pub(crate) fn list_blocks(
        &self,
        first: u32,
        room: usize,
    ) -> Outcome<(KVVec<BlockInfo>, Option<u32>)> {
        let mut list = KVVec::with_capacity(room, GFP_KERNEL_ACCOUNT)?;
        let next = self.with_all_parts(|ledger| {
            (first..self.spec.geometry.blocks()).find(|&index| {
                if list.len() + MAX_READERS as usize > room {
                    return true;
                }
                if let Some(out @ Out { generation, .. }) = ledger.get().look_at(index) {
                    self.each_with(index, out, ledger.readers(), |node, pid, flags| {
                        // There is room, as just checked.
                        let _ = list.push_within_capacity(BlockInfo {
                            generation,
                            index,
                            node,
                            pid,
                            flags,
                        });
                    });
                }
                if index % 4096 == 0 {
                    context::reschedule();
                }
                false
            })
        })?;
        Ok((list, next))
    }
}
