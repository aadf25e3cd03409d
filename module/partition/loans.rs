// SPDX-License-Identifier: GPL-2.0

//! Lending the area to dma-bufs and devices.

use kernel::prelude::*;
use kernel::rbtree::RBTreeNodeReservation;
use kernel::sync::Arc;

use super::uses::Maker;
use super::{Inner, Partition};
use crate::area::Area;
use crate::fail::{invalid, require, Outcome};
use crate::sys::{rcu, trace::Call};
use crate::uapi::ioctl::{LoanInfo, LOAN_DRIVER, LOAN_OWNING, LOAN_STANDING};
use crate::uapi::ledger::{Actor, Holder};
use crate::uapi::name::Name;
use crate::uapi::plain::Plain;
use crate::uapi::status::{Cause, Status};
use crate::window::bar::HoldsBlock;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// A dma-buf that names blocks, with its maker.
    StandingExport(Holder),
    /// A dma-buf that owns a block.
    OwningExport,
    Mapping,
}

impl Inner {
    /// The device whose driver has made the partition.
    fn device(&self) -> Option<Name> {
        Some(self.living.as_ref()?.local_area.as_ref()?.device?.1)
    }

    fn count_loan(&mut self, purpose: Purpose, change: isize) {
        let own = match purpose {
            Purpose::StandingExport(maker) => {
                self.users.get(maker, 0).map(|user| &mut user.exports)
            }
            Purpose::OwningExport => Some(&mut self.loans.owning),
            Purpose::Mapping => None,
        };
        for count in [own, Some(&mut self.loans.all)].into_iter().flatten() {
            *count = count.saturating_add_signed(change);
        }
    }
}

/// Refuses a plain delete, and keeps the area, with all that was taken for it, past a forced one.
pub(crate) struct Loan {
    // It goes before the count does: a delete that then succeeds must find the area unused.
    area: Arc<Area>,
    count: Counted,
}

struct Counted(Arc<Partition>, Purpose);

impl Drop for Counted {
    fn drop(&mut self) {
        self.0.inner.lock().count_loan(self.1, -1);
    }
}

impl Loan {
    pub(crate) fn new(partition: &Arc<Partition>, purpose: Purpose) -> Outcome<Self> {
        // Exactly one of this and a plain delete wins. For a block that is out, the ledger decides.
        let _ending = (purpose != Purpose::OwningExport).then(|| partition.ending.lock());
        let mut inner = partition.inner.lock();
        let living = inner.living.as_ref().ok_or_else(|| partition.fate())?;
        let area = living
            .local_area
            .as_ref()
            .ok_or(invalid(Cause::NotLendable))?;
        area.check_lendable()?;
        let area = area.clone();
        inner.count_loan(purpose, 1);
        let count = Counted(partition.clone(), purpose);
        Ok(Self { area, count })
    }

    pub(crate) fn area(&self) -> &Area {
        &self.area
    }

    pub(crate) fn partition(&self) -> &Arc<Partition> {
        &self.count.0
    }
}

impl Partition {
    pub(super) fn check_not_lent(&self) -> Outcome {
        let inner = self.inner.lock();
        require(
            inner.loans.all == 0 && inner.device().is_none(),
            Status::PartitionInUse,
        )
    }

    /// Whether it ends, memory and all, with the unbinding of the driver that made it.
    pub(crate) fn is_a_devices(&self) -> bool {
        self.inner.lock().device().is_some()
    }

    /// Lists the dma-bufs, and the device whose driver has made it.
    pub(crate) fn exports(&self) -> Outcome<KVVec<LoanInfo>> {
        let inner = self.inner.lock();
        let standing = inner
            .users
            .iter()
            .map(|it| (LOAN_STANDING, it.process.for_caller(), it.exports));
        let mut list = KVVec::new();
        for (kind, pid, count) in Iterator::chain(standing, [(LOAN_OWNING, 0, inner.loans.owning)])
        {
            if count != 0 {
                let count = count.try_into().unwrap_or(u32::MAX);
                list.push(
                    LoanInfo {
                        kind,
                        pid,
                        count,
                        ..Plain::zeroed()
                    },
                    GFP_KERNEL_ACCOUNT,
                )?;
            }
        }
        if let Some(device) = inner.device().map(|name| name.field()) {
            list.push(
                LoanInfo {
                    device,
                    kind: LOAN_DRIVER,
                    ..Plain::zeroed()
                },
                GFP_KERNEL_ACCOUNT,
            )?;
        }
        Ok(list)
    }

    /// Makes block `index`, which is out, a dma-buf's, and returns its generation.
    pub(crate) fn give_to_dmabuf(&self, actor: &Actor, index: u32, maker: Maker) -> Outcome<u64> {
        let node = RBTreeNodeReservation::new(GFP_KERNEL_ACCOUNT)?;
        let generation = self.with_ledger(&rcu::read_lock(), |ledger| {
            let outcome = ledger.give_to_dmabuf(actor, index);
            outcome.map_err(|refusal| self.explain(refusal, ledger, HoldsBlock::Yes))
        })?;
        self.inner
            .lock()
            .makers
            .insert(node.into_node((index, generation), maker));
        Ok(generation)
    }

    pub(crate) fn put_from_dmabuf(&self, index: u32, generation: u64) {
        if self.ask(|ledger| ledger.put_from_dmabuf(index, generation)) {
            let _ = self.traced(Call::Return, |_| index, Ok(()));
            self.serve_waiters(1);
        }
        self.inner.lock().makers.remove(&(index, generation));
    }

    /// The generation of block `index`, if `holder` has it. It takes no lock.
    pub(crate) fn generation_held_by(&self, holder: Holder, index: u32) -> Option<u64> {
        let rcu = rcu::read_lock();
        self.with_ledger(&rcu, |ledger| Ok(ledger.generation_held_by(holder, index)))
            .ok()?
    }
}
