// SPDX-License-Identifier: GPL-2.0

//! How a partition ends: by a delete, or because this node has lost its window.

use core::sync::atomic::Ordering;

use super::Partition;
use crate::fail::{require, Outcome};
use crate::sys::{context, trace};
use crate::uapi::ledger::{Ledger, Refusal};
use crate::uapi::options::{FORCED_DELETE, UNUSED_DELETE};
use crate::uapi::status::Status;

/// Why a partition ends, which tells who may still be using its blocks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum End {
    /// A delete found no block out.
    Unused,
    /// The ledger is closed, and still tells who holds what.
    Deleted,
    /// This node leaves the window, and holds no block.
    Left,
    /// This node has lost the window, and the ledger with it.
    Lost,
}

/// Closes the gate if `may_close` agrees, which is asked last, and unless `forced`, if no block is out.
fn close(
    ledger: &Ledger<'_>,
    forced: bool,
    may_close: impl FnOnce() -> bool,
) -> Result<(), Refusal> {
    if !forced {
        return ledger.close_if_surely_unused(context::reschedule, may_close);
    }
    if !may_close() {
        return Err(Refusal::InUse);
    }
    ledger.gate().close()
}

impl Partition {
    /// Closes the ledger and ends the partition. Of several callers, one succeeds.
    pub(crate) fn delete(&self, options: u32) -> Outcome {
        let forced = options & FORCED_DELETE != 0;
        let _ending = self.ending.lock();
        let ledger = self.ledger.cloned().ok_or_else(|| self.fate())?;
        if !forced {
            self.check_not_lent()?;
        }
        // Nobody attaches between the last look and the closing.
        let mut inner = None;
        let may_close =
            || options & UNUSED_DELETE == 0 || self.is_unused(inner.insert(self.inner.lock()));
        let closing = match self.import() {
            None => close(ledger.get(), forced, may_close),
            Some(import) => self.counted(import, || {
                self.close_in_window(ledger.get(), forced, may_close)
            })?,
        };
        drop(inner);
        require(closing != Err(Refusal::InUse), Status::PartitionInUse)?;
        self.end(if closing.is_ok() && !forced {
            End::Unused
        } else {
            End::Deleted
        });
        // In a window another node may have won. Elsewhere only damage closes a gate unasked.
        require(
            closing.is_ok() || self.import().is_none(),
            Status::ObjectDeleted,
        )
    }

    /// A window that is away reads as a closed gate, and as a ledger with no block out.
    fn close_in_window(
        &self,
        ledger: &Ledger<'_>,
        forced: bool,
        may_close: impl FnOnce() -> bool,
    ) -> Outcome<Result<(), Refusal>> {
        let membership = self.membership().ok_or(Status::InvalidId)?;
        let checkpoint = membership.checkpoint()?;
        let was_there = || membership.check_steady_since(checkpoint);
        let closing = close(ledger, forced, || {
            may_close() && (forced || was_there().is_ok())
        });
        if closing == Err(Refusal::InUse) {
            return was_there().map(|()| closing);
        }
        require(
            membership.is_sure(|| !ledger.gate().is_open()),
            Status::NodeNotReachable,
        )
        .map(|()| closing)
    }

    /// Ends this node's use of a partition in a window.
    pub(crate) fn withdraw(&self, why: End) {
        let _ending = self.ending.lock();
        self.end(why);
    }

    /// Gives up the ledger's space if the partition has ended and no call is left in it, and tells
    /// whether that is so.
    pub(crate) fn try_release(&self) -> bool {
        if self.is_alive() {
            return false;
        }
        let mut lease = self.ending.lock();
        let is_idle = self.import().is_none_or(|import| import.is_idle());
        if is_idle {
            *lease = None;
        }
        is_idle
    }

    /// Call it under `ending`.
    fn end(&self, why: End) {
        let mut inner = self.inner.lock();
        let Some(living) = inner.living.take() else {
            return;
        };
        match why {
            End::Unused | End::Left => inner.users.note_that_none_holds(),
            End::Deleted => {
                let checkpoint = self
                    .membership()
                    .map(|membership| (membership, membership.checkpoint()));
                inner
                    .users
                    .note_who_holds_what(living.ledger.get(), self.own_node(), || {
                        checkpoint.is_none_or(|(membership, checkpoint)| {
                            checkpoint.is_ok() && membership.checkpoint() == checkpoint
                        })
                    });
            }
            End::Lost => {}
        }
        self.is_cut_off
            .store(matches!(why, End::Left | End::Lost), Ordering::Release);
        inner.attached.values().for_each(|it| it.flag.raise());
        self.ledger.set(None);
        drop(inner);
        let spec = &self.spec;
        trace::partition(false, self.id, &spec.name, spec.options, &spec.geometry);
        self.serve_waiters(usize::MAX);
        self.pollers.wake_all();
        self.own_readers().for_each(|reader| reader.hang_up());
        living.ledger_mappings.revoke();
        living.area_mappings.inspect(|mappings| mappings.revoke());
    }
}
