// SPDX-License-Identifier: GPL-2.0

//! Letting go of what was deleted or lost, making up for an outage, and looking for pollers.
//!
//! It takes locks and may take long, so it is not the pulse's job.

use kernel::prelude::*;
use kernel::sync::Arc;

use super::member::Member;
use crate::sys::periodic::Job;
use crate::sys::time::Delta;
use crate::window::pace::TICK;
use crate::window::seat::Mark;

pub(super) struct Tender {
    member: Arc<Member>,
    /// Up to where the outages have been made up for, in the partitions and in the drafts.
    repaired: [Mark; 2],
}

impl Tender {
    pub(super) fn new(member: Arc<Member>, mark: Mark) -> Self {
        Self {
            member,
            repaired: [mark; 2],
        }
    }

    fn repair(&mut self, mark: Mark) {
        let (member, seat) = (&self.member, &self.member.seat);
        let [partitions, drafts] = &mut self.repaired;
        if core::mem::replace(partitions, mark) != mark {
            member
                .imports
                .all()
                .for_each(|partition| partition.repair());
            seat.repair_leases();
        }
        // Only while no create is under way are this node's drafts known to be left over.
        if let Some(_writing) = (*drafts != mark)
            .then(|| member.writing.try_lock())
            .flatten()
        {
            seat.vacate_drafts(seat.node, || seat.is_current());
            *drafts = mark;
        }
    }
}

impl Job for Tender {
    const NAME: &'static CStr = c"rtpart-tend";
    const PERIOD: Delta = TICK;

    fn tick(&mut self) {
        let mark = self.member.seat.mark();
        if self.member.seat.is_lost() {
            self.member.withdraw_all();
            self.member.try_stop();
        } else if let Ok(mark) = mark {
            self.member.imports.all().for_each(|partition| {
                self.member.drop_if_deleted(&partition);
                partition.catch_up();
                partition.look_for_pollers();
            });
            self.repair(mark);
        }
    }
}
