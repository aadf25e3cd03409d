// SPDX-License-Identifier: GPL-2.0

//! One partition, from when it can be found until its last user lets go.

mod attached;
mod block_set;
mod blocks;
mod ending;
mod holders;
mod home;
mod loans;
mod peak;
mod permissions;
mod polling;
mod publishing;
mod reader;
mod report;
mod users;
mod uses;
mod waiting;
mod whereabouts;

use core::sync::atomic::{AtomicBool, Ordering};

use kernel::prelude::*;
use kernel::rbtree::RBTree;
use kernel::sync::{new_mutex, static_lock_class, Arc, Mutex};

use crate::access::{Caller, Permissions};
use crate::area::Area;
use crate::fail::{require, Fail, Outcome};
use crate::ident;
use crate::request::Spec;
use crate::sys::dma::fences::Fences;
use crate::sys::mapping::{OnFork, Revocable};
use crate::sys::memory::ledger::OwnedLedger;
use crate::sys::memory::Memory;
use crate::sys::pid::ProcessId;
use crate::sys::poll::Pollers;
use crate::sys::raw_lock::RawLock;
use crate::sys::rcu::{self, Rcu, RcuBox};
use crate::sys::trace::{self, Call};
use crate::sys::wait_queue::WaitQueue;
use crate::uapi::ioctl::{REGION_AREA, REGION_LEDGER};
use crate::uapi::ledger::{Actor, Ledger, ReaderId, Readers};
use crate::uapi::options::DIRECT;
use crate::uapi::status::{Cause, Status};
use crate::window::lease::Lease;
use crate::window::membership::Membership;
pub(crate) use attached::DriverUse;
pub(crate) use ending::End;
pub(crate) use holders::{HolderRef, Holding};
pub(crate) use home::{Home, Import};
pub(crate) use loans::{Loan, Purpose};
use users::Users;
pub(crate) use uses::{EndFlag, Maker};

/// What a new partition lies on.
pub(crate) enum Ground {
    Local(Arc<Area>, Permissions),
    /// The lease keeps the ledger from being given away.
    Window(Arc<dyn Memory>, Lease),
}

/// What a partition has only while it lives.
struct Living {
    ledger: OwnedLedger,
    area: Arc<dyn Memory>,
    /// `None` in a window.
    local_area: Option<Arc<Area>>,
    /// `None` for a private partition.
    area_mappings: Option<Arc<Revocable>>,
    /// Read-only, for stashes, unless it is `DIRECT`.
    ledger_mappings: Arc<Revocable>,
    /// `None` until the peak is reset.
    reset: Option<Arc<Reset>>,
}

/// The ledger as it was when the peak was reset.
struct Reset {
    generations: KVVec<u32>,
    out: u32,
    strays: u32,
}

/// Counts the loans. Each user has a count of its standing exports.
#[derive(Default)]
struct Loans {
    all: usize,
    owning: usize,
}

struct Inner {
    living: Option<Living>,
    users: Users,
    loans: Loans,
    /// Of the dma-bufs that own a block, by that one's index and generation.
    makers: RBTree<(u32, u64), Maker>,
    /// One for each attachment, by its flag's key.
    attached: RBTree<usize, uses::Attached>,
    /// The references that drivers hold.
    drivers: usize,
}

/// A reader on this node. It and its partition keep each other until it is closed.
#[pin_data]
pub(crate) struct Reader {
    partition: Arc<Partition>,
    pub(crate) id: ReaderId,
    /// The client, and the number of its attachment.
    owner: (Caller, u32),
    process: ProcessId,
    /// The blocks whose return had to wait for the window.
    overdue: block_set::BlockSet,
    #[pin]
    waiters: WaitQueue<(), ()>,
    #[pin]
    pollers: Pollers,
}

#[pin_data]
pub(crate) struct Partition {
    pub(crate) id: u64,
    pub(crate) spec: Spec,
    pub(crate) created_at: u64,
    /// The area's address in the kernel, while the partition lives.
    pub(crate) kernel_base: usize,
    home: Home,
    is_private: bool,
    /// For get and return. Empty once the partition has ended.
    ledger: Rcu<OwnedLedger>,
    /// This node's readers, by their seats. Changed under `ending`.
    readers: KVVec<Rcu<Arc<Reader>>>,
    /// Whether it ended because this node lost the window, and not by a delete.
    is_cut_off: AtomicBool,
    /// `None` in a window, which has them itself.
    #[pin]
    permissions: RawLock<Option<Permissions>>,
    #[pin]
    waiters: WaitQueue<Actor, Outcome<u32>>,
    #[pin]
    pollers: Pollers,
    #[pin]
    pub(crate) fences: Fences,
    /// Held while it ends, and to keep it from that.
    #[pin]
    ending: Mutex<Option<Lease>>,
    /// Held only briefly: whoever reads the whole ledger may be preempted for long.
    #[pin]
    inner: Mutex<Inner>,
}

/// For [`Partition::traced`]: the block that a get has found.
fn found(index: Option<&u32>) -> u32 {
    index.copied().unwrap_or(u32::MAX)
}

impl Partition {
    pub(crate) fn new(
        id: u64,
        spec: Spec,
        home: Home,
        ground: Ground,
        ledger: OwnedLedger,
    ) -> Result<Arc<Self>> {
        let (area, local_area, permissions, lease) = match ground {
            Ground::Local(area, own) => (area.memory.clone(), Some(area), Some(own), None),
            Ground::Window(memory, lease) => (memory, None, None, Some(lease)),
        };
        let is_private = !area.is_whole_pages();
        let alignment = spec.geometry.alignment() as usize;
        let area_mappings =
            (!is_private).then(|| Revocable::new(area.clone(), alignment, OnFork::Keep));
        // A child is another holder, and may not even be allowed in.
        let ledger_mappings = Revocable::new(ledger.memory().clone(), 1, OnFork::Drop)?;
        let (kernel_base, published) = (
            area.base().expose_provenance(),
            RcuBox::new(ledger.clone())?,
        );
        let living = Living {
            ledger,
            area,
            local_area,
            area_mappings: area_mappings.transpose()?,
            ledger_mappings,
            reset: None,
        };
        let inner = Inner {
            living: Some(living),
            users: Users::new(),
            loans: Loans::default(),
            makers: RBTree::new(),
            attached: RBTree::new(),
            drivers: 0,
        };
        let gets_no_notice = matches!(home, Home::Window(_));
        let init = try_pin_init!(Self {
            id,
            spec,
            created_at: ident::next_birth(),
            kernel_base,
            home,
            is_private,
            ledger: Rcu::holding(published),
            readers: rcu::cells(spec.readers as usize)?,
            is_cut_off: AtomicBool::new(false),
            permissions <- RawLock::new(permissions, static_lock_class!()),
            waiters <- WaitQueue::new(gets_no_notice),
            pollers <- Pollers::new(),
            fences <- Fences::new(),
            ending <- new_mutex!(lease),
            inner <- new_mutex!(inner),
        });
        Arc::pin_init(init, GFP_KERNEL_ACCOUNT)
    }

    pub(crate) fn is_alive(&self) -> bool {
        !self.ledger.is_empty()
    }

    /// For calls that pass no gate. Only the gate tells at once of another node's delete.
    pub(crate) fn check_alive(&self) -> Outcome {
        let is_closed = || self.ask(|ledger| !ledger.gate().is_open());
        let is_deleted = self.membership().is_some_and(|it| it.is_sure(is_closed));
        require(self.is_alive() && !is_deleted, self.fate())
    }

    /// What its users are told once it has ended.
    #[cold]
    #[inline(never)]
    pub(crate) fn fate(&self) -> Fail {
        if self.is_cut_off.load(Ordering::Acquire) {
            Status::NodeNotReachable
        } else {
            Status::ObjectDeleted
        }
        .into()
    }

    fn import(&self) -> Option<&Import> {
        match &self.home {
            Home::Local { .. } => None,
            Home::Window(import) => Some(import),
        }
    }

    fn membership(&self) -> Option<&Membership> {
        self.import().map(|import| &*import.membership)
    }

    /// Gives a function that tells whether a window has been away since now, and may be used again.
    fn watch_for_outage(&self) -> impl Fn() -> bool + '_ {
        let start = self.membership().map(|it| (it, it.checkpoint()));
        move || {
            start.is_some_and(|(membership, checkpoint)| {
                (checkpoint.is_err() || membership.checkpoint() != checkpoint)
                    && !membership.is_lost()
            })
        }
    }

    /// This node's number in the ledger.
    fn own_node(&self) -> u32 {
        self.membership().map_or(0, |membership| membership.node)
    }

    /// Tells it from a partition that has the same id in another window.
    pub(crate) fn fingerprint(&self) -> u64 {
        self.import().map_or(0, |import| import.fingerprint)
    }

    pub(crate) fn is_reachable(&self) -> bool {
        self.import()
            .is_none_or(|import| import.membership.can_reach(import.node))
    }

    /// Runs `operation`, which must not sleep, on the ledger.
    #[inline(always)]
    fn with_ledger<R>(
        &self,
        rcu: &rcu::Guard,
        operation: impl FnOnce(&Ledger<'_>) -> Outcome<R>,
    ) -> Outcome<R> {
        // Written out twice, so that the local one is inlined.
        match &self.home {
            Home::Local { .. } => operation(self.ledger(rcu)?),
            Home::Window(import) => self.counted(import, move || operation(self.ledger(rcu)?)),
        }
    }

    #[inline(always)]
    fn ledger<'a>(&'a self, rcu: &'a rcu::Guard) -> Outcome<&'a Ledger<'a>> {
        Ok(self.ledger.read(rcu).ok_or_else(|| self.fate())?.get())
    }

    #[inline(never)]
    fn counted<R>(&self, import: &Import, call: impl FnOnce() -> Outcome<R>) -> Outcome<R> {
        // First, so that calls on a partition that has ended do not keep the count up.
        if !self.is_alive() {
            return Err(self.fate());
        }
        let _counted = import.enter()?;
        call()
    }

    /// Like [`Self::with_ledger`], on the readers' part.
    #[inline]
    fn with_readers<R>(&self, operation: impl FnOnce(&Readers<'_>) -> Outcome<R>) -> Outcome<R> {
        let rcu = rcu::read_lock();
        self.with_ledger(&rcu, |_| {
            let ledger = self.ledger.read(&rcu).ok_or_else(|| self.fate())?;
            let no_room = Status::InvalidParameter.because(Cause::NoReaders);
            let (readers, was_away) = (ledger.readers().ok_or(no_room)?, self.watch_for_outage());
            // A window that has gone away shows no seat and no block, which is no fault of the caller's.
            operation(readers).or_else(|fail| {
                require(!was_away(), Status::NodeNotReachable)?;
                Err(fail)
            })
        })
    }

    /// Runs `operation`, which may take long, on the ledger. It fails if a window was away meanwhile.
    fn with_whole_ledger<R>(&self, operation: impl FnOnce(&Ledger<'_>) -> R) -> Outcome<R> {
        self.with_all_parts(|ledger| operation(ledger.get()))
    }

    /// The same, for an operation that concerns readers too.
    fn with_all_parts<R>(&self, operation: impl FnOnce(&OwnedLedger) -> R) -> Outcome<R> {
        let run = || Ok(operation(&self.ledger.cloned().ok_or_else(|| self.fate())?));
        let Some(import) = self.import() else {
            return run();
        };
        self.counted(import, || {
            let checkpoint = import.membership.checkpoint()?;
            let result = run()?;
            import
                .membership
                .check_steady_since(checkpoint)
                .map(|()| result)
        })
    }

    /// `None` in a window.
    pub(crate) fn creator(&self) -> Option<Caller> {
        match self.home {
            Home::Local { creator, .. } => Some(creator),
            Home::Window(_) => None,
        }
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

    /// Tells the tracepoints of a call that was made on block `index`, or that was to find one.
    #[inline(always)]
    fn traced<T>(
        &self,
        call: Call,
        index: impl FnOnce(Option<&T>) -> u32,
        outcome: Outcome<T>,
    ) -> Outcome<T> {
        #[cold]
        #[inline(never)]
        fn tell(call: Call, id: u64, index: u32, fail: Option<Fail>) {
            if !fail.is_some_and(Fail::is_contention) {
                trace::block(call, id, index, fail.map_or(0, |it| it.status().code()));
            }
        }
        if trace::is_on() {
            tell(
                call,
                self.id,
                index(outcome.as_ref().ok()),
                outcome.as_ref().err().copied(),
            );
        }
        outcome
    }

    fn with_living<R>(
        &self,
        operation: impl FnOnce(&Living, &mut Users) -> Outcome<R>,
    ) -> Outcome<R> {
        let Inner { living, users, .. } = &mut *self.inner.lock();
        operation(living.as_ref().ok_or_else(|| self.fate())?, users)
    }

    /// The area's memory, which stays for as long as the caller keeps it.
    pub(crate) fn area(&self) -> Outcome<Arc<dyn Memory>> {
        self.check_alive()?;
        self.with_living(|living, _| Ok(living.area.clone()))
    }

    /// Gives the calling process a descriptor to map a region with.
    pub(crate) fn open_region(&self, region: u32, writable: bool) -> Outcome<u32> {
        let source = self.with_living(|living, _| match region {
            REGION_AREA => Ok(living.area_mappings.clone()),
            REGION_LEDGER => Ok(writable.then(|| living.ledger_mappings.clone())),
            _ => Err(Status::InvalidParameter.into()),
        })?;
        let writable = writable && (region == REGION_AREA || self.spec.has(DIRECT));
        Ok(Revocable::open(
            source.ok_or(Status::AccessDenied)?,
            writable,
        )?)
    }
}
