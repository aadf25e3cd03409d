// SPDX-License-Identifier: GPL-2.0

//! Where a partition belongs, and what one in a window needs besides.

use core::sync::atomic::{fence, AtomicBool, AtomicU32, Ordering};

use kernel::prelude::*;
use kernel::sync::Arc;
use kernel::types::ScopeGuard;

use super::block_set::BlockSet;
use crate::access::Caller;
use crate::fail::{require, Outcome};
use crate::uapi::ledger::Ledger;
use crate::uapi::plain::Plain;
use crate::uapi::status::Status;
use crate::uapi::window::Descriptor;
use crate::window::membership::Membership;

pub(crate) enum Home {
    /// To this node. `own_address` is where the creator has it, if it is the creator's memory.
    Local {
        creator: Caller,
        own_address: Option<u64>,
    },
    Window(Import),
}

/// A partition of the window in which this node has `membership`.
pub(crate) struct Import {
    pub(super) membership: Arc<Membership>,
    /// Its home.
    pub(super) node: u32,
    /// A hash of its descriptor.
    pub(super) fingerprint: u64,
    /// The calls that are using the ledger, whose space is given away once there are none. RCU
    /// could tell that too, but a busy real-time thread holds a grace period up.
    calls: AtomicU32,
    /// The blocks whose return had to wait for the window.
    overdue: BlockSet,
    /// Set after any of those.
    pub(super) has_overdue: AtomicBool,
}

impl Import {
    pub(crate) fn new(
        membership: Arc<Membership>,
        node: u32,
        descriptor: &Descriptor,
        blocks: u32,
    ) -> Result<Self> {
        // FNV-1a.
        let mix = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
        Ok(Self {
            membership,
            node,
            fingerprint: descriptor
                .without_permissions()
                .as_bytes()
                .iter()
                .fold(0xcbf2_9ce4_8422_2325, mix),
            calls: AtomicU32::new(0),
            overdue: BlockSet::new(blocks)?,
            has_overdue: AtomicBool::new(false),
        })
    }

    /// Counts a call for as long as the result lives. The call must find the ledger after this.
    pub(super) fn enter(&self) -> Outcome<impl Drop + '_> {
        self.calls.fetch_add(1, Ordering::SeqCst);
        let call = ScopeGuard::new(|| _ = self.calls.fetch_sub(1, Ordering::SeqCst));
        // Either the call finds the ledger gone, or `is_idle` finds the call.
        fence(Ordering::SeqCst);
        // The ledger's bar is not enough: after an eviction its space may be another partition's.
        require(self.membership.is_current(), Status::NodeNotReachable).map(|()| call)
    }

    pub(super) fn is_idle(&self) -> bool {
        self.calls.load(Ordering::SeqCst) == 0
    }

    /// Has block `index` returned when the window is back.
    pub(super) fn put_off(&self, index: u32) {
        if self.overdue.insert(index) {
            self.has_overdue.store(true, Ordering::SeqCst);
        }
    }

    /// Makes the returns that were put off, and tells whether all could be made. A sweep must do
    /// that first, or it would free a block that this then takes from its next holder.
    pub(super) fn catch_up(&self, ledger: &Ledger<'_>) -> bool {
        let checkpoint = self.membership.checkpoint();
        let is_steady = || checkpoint.is_ok() && self.membership.checkpoint() == checkpoint;
        for index in self.overdue.iter() {
            let mut is_claimed = false;
            let freed = ledger.put_own(index, |holder| {
                is_claimed = self.overdue.remove(index);
                is_claimed && holder.node() == self.membership.node && self.membership.is_current()
            });
            if (is_claimed || self.overdue.remove(index)) && !freed && !is_steady() {
                self.put_off(index);
                return false;
            }
        }
        true
    }
}
