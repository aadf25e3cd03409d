// SPDX-License-Identifier: GPL-2.0

//! Who has a partition attached. Each is told when it ends, so that nobody has to search for those.

use kernel::prelude::*;
use kernel::rbtree::RBTreeNode;
use kernel::sync::Arc;

use super::uses::{Attached, EndFlag};
use super::{Inner, Partition};
use crate::fail::Outcome;
use crate::sys::{context, pid::ProcessId, sort::sort};
use crate::tree::first_from;
use crate::uapi::id::{node_bit, MAX_NODES};
use crate::uapi::ioctl::{HolderInfo, HOLDER_DRIVER, HOLDER_READ_ONLY};

/// Counts a driver as attached.
pub(crate) struct DriverUse(Arc<Partition>);

impl DriverUse {
    pub(crate) fn new(partition: Arc<Partition>) -> Self {
        partition.inner.lock().drivers += 1;
        Self(partition)
    }
}

impl core::ops::Deref for DriverUse {
    type Target = Partition;

    fn deref(&self) -> &Partition {
        &self.0
    }
}

impl Drop for DriverUse {
    fn drop(&mut self) {
        self.0.inner.lock().drivers -= 1;
    }
}

impl Partition {
    /// Counts the current process as attached, and has `flag` raised just before the partition ends.
    pub(crate) fn add_attached(&self, flag: EndFlag, may_write: bool) -> Outcome {
        let (key, process) = (flag.key(), ProcessId::current());
        let node = RBTreeNode::new(
            key,
            Attached {
                flag,
                process,
                may_write,
            },
            GFP_KERNEL_ACCOUNT,
        )?;
        let mut inner = self.inner.lock();
        inner.living.as_ref().ok_or_else(|| self.fate())?;
        inner.attached.insert(node);
        Ok(())
    }

    /// Undoes that, and lowers `flag`.
    pub(crate) fn remove_attached(&self, flag: &EndFlag) {
        self.inner.lock().attached.remove(&flag.key());
        flag.lower();
    }

    /// A node does not tell when its last process has gone, so it counts from its first use on.
    fn other_nodes(&self) -> Outcome<u32> {
        self.membership()
            .map_or(Ok(0), |it| it.other_users_of(self.id))
    }

    /// Whether nobody but the current process has it attached, and no dma-buf or device has any of it.
    pub(super) fn is_unused(&self, inner: &Inner) -> bool {
        let own = ProcessId::current();
        inner.drivers == 0
            && inner.loans.all == 0
            && inner.attached.values().all(|it| it.process == own)
            && self.other_nodes() == Ok(0)
    }

    /// Lists those others.
    pub(crate) fn list_attached(&self) -> Outcome<KVVec<HolderInfo>> {
        let (own, mut found, mut next) = (ProcessId::current(), KVVec::new(), 0);
        let look = |&key: &usize, it: &Attached| {
            let flags = HOLDER_READ_ONLY * u32::from(!it.may_write);
            Some((
                key,
                (it.process != own).then(|| (it.process.for_caller(), flags)),
            ))
        };
        let first = |from| first_from(&mut self.inner.lock().attached, &from, look);
        while let Some((key, other)) = first(next) {
            other.map_or(Ok(()), |it| found.push(it, GFP_KERNEL_ACCOUNT))?;
            let Some(above) = key.checked_add(1) else {
                break;
            };
            next = above;
            context::reschedule();
        }
        sort(&mut found);

        let mut list = KVVec::new();
        let mut add = |node, pid, flags| {
            list.push(
                HolderInfo {
                    node,
                    pid,
                    blocks: 0,
                    flags,
                },
                GFP_KERNEL_ACCOUNT,
            )
        };
        // Of a process's attachments, the first is one that may write if any is.
        for process in found.chunk_by(|a, b| a.0 == b.0).filter_map(<[_]>::first) {
            add(self.own_node(), process.0, process.1)?;
        }
        if self.inner.lock().drivers != 0 {
            add(self.own_node(), 0, HOLDER_DRIVER)?;
        }
        let others = self.other_nodes()?;
        let mut nodes = (1..=MAX_NODES).filter(|&node| others & node_bit(node) != 0);
        nodes.try_for_each(|node| add(node, 0, 0))?;
        Ok(list)
    }
}
