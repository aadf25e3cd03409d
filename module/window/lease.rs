// SPDX-License-Identifier: GPL-2.0

//! How a node says that it uses a partition's space.

use kernel::sync::Arc;

use super::directory::Listed;
use super::seat::Seat;
use crate::fail::{require, Outcome};
use crate::uapi::id::node_bit;
use crate::uapi::status::Status;

/// Keeps a partition's space from being used again. Dropping the last acknowledges a delete.
pub(crate) struct Lease {
    seat: Arc<Seat>,
    index: usize,
}

impl Lease {
    /// This node says that it uses the entry, and then looks whether the partition is still there.
    /// A creator reads the other way round, so one of the two sees the other.
    pub(crate) fn take(seat: &Arc<Seat>, listed: &Listed) -> Outcome<Self> {
        let entry = seat.entry(listed.index)?;
        let mut leases = seat.leases.lock();
        let count = leases.get_mut(listed.index).ok_or(Status::InvalidId)?;
        let raised = count.checked_add(1).ok_or(Status::NoMoreMemory)?;
        require(
            seat.is_held() && entry.set_user(seat.node, true, || seat.is_held()),
            Status::NodeNotReachable,
        )?;
        *count = raised;
        drop(leases);
        let lease = Self {
            seat: seat.clone(),
            index: listed.index,
        };
        if entry.state() != listed.state {
            require(seat.is_held(), Status::NodeNotReachable)?;
            return Err(Status::ObjectDeleted.into());
        }
        Ok(lease)
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let seat = &self.seat;
        let mut leases = seat.leases.lock();
        let (Some(count), Ok(entry)) = (leases.get_mut(self.index), seat.entry(self.index)) else {
            return;
        };
        *count = count.saturating_sub(1);
        if *count == 0 && seat.is_held() {
            entry.set_user(seat.node, false, || seat.is_held());
        }
    }
}

impl Seat {
    /// Makes the acknowledgements that could not be made while the window was away.
    pub(crate) fn repair_leases(&self) {
        for (count, entry) in self.leases.lock().iter().zip(&self.metadata().directory) {
            if *count == 0 && entry.users() & node_bit(self.node) != 0 {
                entry.set_user(self.node, false, || self.is_held());
            }
        }
    }
}
