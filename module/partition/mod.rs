// SPDX-License-Identifier: GPL-2.0

//! One partition, from when it can be found until its last user lets go.

mod blocks;
mod holders;
mod report;
mod users;

use core::sync::atomic::{AtomicBool, Ordering};

use kernel::prelude::*;
use kernel::sync::{new_mutex, Arc, Mutex};

use crate::access::{Caller, Right};
use crate::fail::{require, Fail, Outcome};
use crate::request::Spec;
use crate::sys::cred::{self, Capability};
use crate::sys::mapping::{OnFork, Revocable};
use crate::sys::memory::ledger::OwnedLedger;
use crate::sys::memory::Memory;
use crate::sys::rcu::{self, Rcu, RcuBox};
use crate::sys::{context, wait_queue::WaitQueue};
use crate::uapi::ioctl::{REGION_AREA, REGION_LEDGER};
use crate::uapi::ledger::Refusal;
use crate::uapi::options::DIRECT;
use crate::uapi::status::Status;
use crate::window::seat::Seat;
use users::Users;

/// Where a partition belongs.
pub(crate) enum Home {
    /// To this node. `own_address` is where the creator has it, if it is the creator's memory.
    Local {
        creator: Caller,
        own_address: Option<u64>,
    },
    /// To `node` of the window in which this node has `seat`.
    Window { seat: Arc<Seat>, node: u32 },
}

/// What a partition has only while it lives.
struct Living {
    ledger: OwnedLedger,
    area: Arc<dyn Memory>,
    /// `None` for a private partition.
    area_mappings: Option<Arc<Revocable>>,
    /// `None` unless it is `DIRECT`.
    ledger_mappings: Option<Arc<Revocable>>,
}

struct Inner {
    living: Option<Living>,
    users: Users,
}

#[pin_data]
pub(crate) struct Partition {
    pub(crate) id: u64,
    pub(crate) spec: Spec,
    pub(crate) created_at: i64,
    /// The area's address in the kernel, while the partition lives.
    pub(crate) kernel_base: usize,
    home: Home,
    is_private: bool,
    /// For get and return. Empty once the partition has ended.
    ledger: Rcu<OwnedLedger>,
    /// Whether it ended because this node lost the window, and not by a delete.
    is_cut_off: AtomicBool,
    #[pin]
    waiters: WaitQueue,
    #[pin]
    inner: Mutex<Inner>,
}

impl Partition {
    pub(crate) fn new(
        id: u64,
        spec: Spec,
        home: Home,
        area: Arc<dyn Memory>,
        ledger: OwnedLedger,
    ) -> Result<Arc<Self>> {
        let is_private = !area.is_whole_pages();
        let area_mappings = (!is_private).then(|| Revocable::new(area.clone(), OnFork::Keep));
        // A child is another holder, and may not even be allowed in.
        let ledger_mappings = spec
            .has(DIRECT)
            .then(|| Revocable::new(ledger.memory().clone(), OnFork::Drop));
        let (kernel_base, published) = (
            area.base().expose_provenance(),
            RcuBox::new(ledger.clone())?,
        );
        let living = Living {
            ledger,
            area,
            area_mappings: area_mappings.transpose()?,
            ledger_mappings: ledger_mappings.transpose()?,
        };
        let init = try_pin_init!(Self {
            id,
            spec,
            created_at: context::now_ns(),
            kernel_base,
            home,
            is_private,
            ledger: Rcu::holding(published),
            is_cut_off: AtomicBool::new(false),
            waiters <- WaitQueue::new(),
            inner <- new_mutex!(Inner { living: Some(living), users: Users::new() }),
        });
        Arc::pin_init(init, GFP_KERNEL_ACCOUNT)
    }

    pub(crate) fn is_alive(&self) -> bool {
        !self.ledger.is_empty()
    }

    /// What its users are told once it has ended.
    #[cold]
    pub(crate) fn fate(&self) -> Fail {
        if self.is_cut_off.load(Ordering::Acquire) {
            Status::NodeNotReachable
        } else {
            Status::ObjectDeleted
        }
        .into()
    }

    /// This node's number in the ledger.
    fn own_node(&self) -> u32 {
        match &self.home {
            Home::Local { .. } => 0,
            Home::Window { seat, .. } => seat.node,
        }
    }

    /// Whether this node still has the right to change the ledger.
    #[inline]
    fn is_entitled(&self) -> bool {
        match &self.home {
            Home::Local { .. } => true,
            Home::Window { seat, .. } => seat.is_current(),
        }
    }

    pub(crate) fn is_reachable(&self) -> bool {
        match &self.home {
            Home::Local { .. } => true,
            Home::Window { seat, node } => seat.can_reach(*node),
        }
    }

    pub(crate) fn was_created_by(&self, caller: Caller) -> bool {
        matches!(self.home, Home::Local { creator, .. } if creator == caller)
    }

    /// Where the area is, if `caller` made it of its own memory.
    pub(crate) fn own_address(&self, caller: Caller) -> Option<u64> {
        match self.home {
            Home::Local {
                creator,
                own_address,
            } if creator == caller => own_address,
            _ => None,
        }
    }

    pub(crate) fn is_visible_to(&self, caller: Caller) -> bool {
        !self.is_private || self.was_created_by(caller) || caller == Caller::Kernel
    }

    pub(crate) fn check_access(&self, caller: Caller, right: Right) -> Outcome {
        require(
            self.is_visible_to(caller) && self.spec.permissions.allow(caller, right),
            Status::AccessDenied,
        )
    }

    /// Whether `caller` may delete it or reclaim its blocks.
    pub(crate) fn check_owner(&self, caller: Caller) -> Outcome {
        let is_owner = self.spec.permissions.uid == cred::uid() || caller.has(Capability::Fowner);
        require(self.is_visible_to(caller) && is_owner, Status::AccessDenied)
    }

    fn with_living<R>(
        &self,
        operation: impl FnOnce(&Living, &mut Users) -> Outcome<R>,
    ) -> Outcome<R> {
        let Inner { living, users } = &mut *self.inner.lock();
        operation(living.as_ref().ok_or_else(|| self.fate())?, users)
    }

    /// The area's memory, which stays for as long as the caller keeps it.
    pub(crate) fn area(&self) -> Outcome<Arc<dyn Memory>> {
        self.with_living(|living, _| Ok(living.area.clone()))
    }

    /// Gives the calling process a descriptor to map a region with.
    pub(crate) fn open_region(&self, region: u32, writable: bool) -> Outcome<u32> {
        let source = self.with_living(|living, _| match region {
            REGION_AREA => Ok(living.area_mappings.clone()),
            REGION_LEDGER => Ok(living.ledger_mappings.clone().filter(|_| writable)),
            _ => Err(Status::InvalidParameter.into()),
        })?;
        Ok(Revocable::open(
            source.ok_or(Status::AccessDenied)?,
            writable,
        )?)
    }

    /// Closes the ledger and ends the partition. Of several callers, one succeeds.
    pub(crate) fn delete(&self, forced: bool) -> Outcome {
        let mut inner = self.inner.lock();
        let ledger = inner
            .living
            .as_ref()
            .ok_or_else(|| self.fate())?
            .ledger
            .get();
        let closing = if forced {
            ledger.gate().close()
        } else {
            ledger.close_if_unused(context::reschedule)
        };
        require(closing != Err(Refusal::InUse), Status::PartitionInUse)?;
        self.end(&mut inner);
        // In a window another node may have won. Elsewhere only damage closes a gate unasked.
        require(
            closing.is_ok() || matches!(self.home, Home::Local { .. }),
            Status::ObjectDeleted,
        )
    }

    /// Ends this node's use of a partition in a window, which is deleted or, if `cut_off`, lost.
    pub(crate) fn withdraw(&self, cut_off: bool) {
        let mut inner = self.inner.lock();
        if inner.living.is_some() {
            self.is_cut_off.store(cut_off, Ordering::Release);
            self.end(&mut inner);
        }
    }

    fn end(&self, inner: &mut Inner) {
        let Some(living) = inner.living.take() else {
            return;
        };
        // Without the window, the ledger no longer tells who still uses a block.
        if !self.is_cut_off.load(Ordering::Relaxed) && !inner.users.is_empty() {
            inner
                .users
                .note_who_holds_none(living.ledger.get(), self.own_node());
        }
        self.ledger.set(None);
        self.waiters.wake(&rcu::read_lock());
        [&living.ledger_mappings, &living.area_mappings]
            .into_iter()
            .flatten()
            .for_each(|it| it.revoke());
    }
}
