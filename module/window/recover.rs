// SPDX-License-Identifier: GPL-2.0

//! Cleaning up after a node that has restarted, left or been evicted.

use kernel::sync::Arc;

use super::directory::Listed;
use super::lease::Lease;
use super::membership::Membership;
use crate::fail::Outcome;
use crate::sys::{context, memory::ledger::OwnedLedger, trace};
use crate::uapi::ledger::{Holder, Orphans};
use crate::uapi::status::Status;
use crate::uapi::window::{Descriptor, Phase, Standing};

impl Membership {
    /// The ledger that `descriptor` names, which holds on to `keep`.
    pub(crate) fn ledger_of(
        &self,
        descriptor: &Descriptor,
        keep: impl Send + Sync + 'static,
    ) -> Outcome<OwnedLedger> {
        let layout = descriptor.layout().ok_or(Status::InvalidBlockSize)?;
        Ok(OwnedLedger::over(
            self.window.part(descriptor.ledger_span(), keep)?,
            &layout,
        )?)
    }

    /// Takes from `node` its blocks, its readers, its half-made partitions and its leases.
    ///
    /// It can be repeated, and goes on only while `standing`, which the caller wrote, is that
    /// node's: if the node joins again meanwhile, it does all this itself.
    pub(crate) fn recover(self: &Arc<Self>, node: u32, standing: Standing) -> Outcome {
        let checkpoint = self.checkpoint()?;
        let is_entitled = || self.is_held() && self.stands(node, standing);
        for listed in self.all_listed() {
            match self.recover_blocks(&listed, node, &is_entitled) {
                Err(fail) if fail == Status::ObjectDeleted.into() => {}
                outcome => outcome?,
            }
        }
        self.vacate_drafts(node, is_entitled);
        for entry in &self.metadata().directory {
            entry.set_user(node, false, is_entitled);
        }
        self.check_steady_since(checkpoint)
    }

    /// Gives back the entries of `node`'s half-made partitions.
    pub(crate) fn vacate_drafts(&self, node: u32, is_entitled: impl Fn() -> bool) {
        for entry in &self.metadata().directory {
            let state = entry.state();
            let is_half_made = !matches!(state.phase(), Phase::Vacant | Phase::Live);
            if is_half_made && state.node() == node && is_entitled() {
                entry.change(state, state.at(Phase::Vacant));
            }
        }
    }

    /// Gives up this node's blocks and its membership, once nothing here uses the window any more.
    pub(crate) fn resign(self: &Arc<Self>) -> Outcome {
        self.recover(self.node, self.standing)
            .map(|()| self.give_up())
    }

    fn recover_blocks(
        self: &Arc<Self>,
        listed: &Listed,
        node: u32,
        is_entitled: &impl Fn() -> bool,
    ) -> Outcome {
        let owned = self.ledger_of(&listed.descriptor, Lease::take(self, listed)?)?;
        let ledger = owned.get();
        if is_entitled() {
            // Before its blocks go, so that a process there that wakes cannot return one of them.
            // The node lifts the bar when it next uses the partition.
            ledger.gate().set_barred(node, true);
            ledger.set_waiting(node, false);
        }
        let is_gone = |holder: Holder| holder.node() == node && is_entitled();
        if let Some(readers) = owned.readers() {
            // A seat must outlast the last of its bits, which an outage hides.
            let checkpoint = self.checkpoint()?;
            let goes_on = || is_entitled() && self.check_steady_since(checkpoint).is_ok();
            readers.close(context::reschedule, |it| it.node() == node && goes_on());
            readers.mend(context::reschedule, is_gone);
        }
        let orphans = Orphans::under(listed.descriptor.options);
        let swept = ledger.sweep(context::reschedule, is_gone, orphans);
        trace::sweep(self.id_of(listed.index, listed.state), swept, orphans);
        Ok(())
    }
}
