// SPDX-License-Identifier: GPL-2.0

//! Letting go of what was deleted or lost, making up for an outage, and looking for pollers.
//!
//! It takes locks and may take long, so it is not the heartbeat's job.

use kernel::prelude::*;
use kernel::sync::Arc;

use super::member::Member;
use crate::sys::periodic::Job;
use crate::sys::time::Delta;
use crate::window::membership::Checkpoint;
use crate::window::pace::TICK;

pub(super) struct Housekeeping {
    member: Arc<Member>,
    /// Up to where the outages have been made up for, in the partitions and in the drafts.
    repaired: [Checkpoint; 2],
}

impl Housekeeping {
    pub(super) fn new(member: Arc<Member>, checkpoint: Checkpoint) -> Self {
        Self {
            member,
            repaired: [checkpoint; 2],
        }
    }

    fn repair(&mut self, checkpoint: Checkpoint) {
        let (member, membership) = (&self.member, &self.member.membership);
        let [partitions, drafts] = &mut self.repaired;
        if core::mem::replace(partitions, checkpoint) != checkpoint {
            member
                .imports
                .all()
                .for_each(|partition| partition.repair());
            membership.repair_leases();
        }
        // Only while no create is under way are this node's drafts known to be left over.
        if let Some(_writing) = (*drafts != checkpoint)
            .then(|| member.writing.try_lock())
            .flatten()
        {
            membership.vacate_drafts(membership.node, || membership.is_current());
            *drafts = checkpoint;
        }
    }
}

impl Job for Housekeeping {
    const NAME: &'static CStr = c"rtpart-tend";
    const PERIOD: Delta = TICK;

    fn tick(&mut self) {
        let checkpoint = self.member.membership.checkpoint();
        if self.member.membership.is_lost() {
            self.member.withdraw_all();
            self.member.try_stop();
        } else if let Ok(checkpoint) = checkpoint {
            self.member.imports.all().for_each(|partition| {
                self.member.drop_if_deleted(&partition);
                partition.catch_up();
                partition.look_for_pollers();
                partition.look_for_readers();
            });
            self.repair(checkpoint);
        }
    }
}
