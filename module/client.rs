// SPDX-License-Identifier: GPL-2.0

//! An open file of `/dev/rtpart`. It stands for one process, and its release is that one's death.

use core::sync::atomic::{AtomicU64, Ordering};

use kernel::prelude::*;
use kernel::sync::Arc;

use crate::access::{Caller, Right};
use crate::attachments::{Attachment, Attachments};
use crate::fail::{require, Outcome};
use crate::lending::own_mappings::OwnMappings;
use crate::partition::{Holding, Partition, Reader};
use crate::sys::anchor::Anchorage;
use crate::sys::{context, rcu};
use crate::system::System;
use crate::tag::Tag;
use crate::uapi::ioctl::{ATTACH_KNOWS_OWN_RETURNS, ATTACH_KNOWS_READERS, ATTACH_TAGGED};
use crate::uapi::ledger::{Actor, ReaderId};
use crate::uapi::options::{DIRECT, OWN_RETURNS};
use crate::uapi::status::Status;

#[pin_data]
pub(crate) struct Client {
    #[pin]
    pub(crate) attachments: Attachments,
    pub(crate) caller: Caller,
    pub(crate) tag: Tag,
    pub(crate) anchorage: Anchorage,
    pub(crate) system: Arc<System>,
    #[pin]
    pub(crate) mappings: OwnMappings,
}

impl Client {
    pub(crate) fn new() -> Result<Pin<KBox<Self>>> {
        static SERIAL: AtomicU64 = AtomicU64::new(0);

        let system = System::get()?;
        let max_partitions = system.registry.size();
        let caller = Caller::Client(SERIAL.fetch_add(1, Ordering::Relaxed));
        let (tag, anchorage) = Default::default();
        let init = pin_init!(Self {
            attachments <- Attachments::new(max_partitions),
            caller,
            tag,
            anchorage,
            system,
            mappings <- OwnMappings::new(),
        });
        KBox::pin_init(init, GFP_KERNEL_ACCOUNT)
    }

    /// Ends the partitions of the process's own memory, and gives up its blocks. No call can come.
    pub(crate) fn die(&self) {
        self.end_all_but_holdings();
        self.attachments.end_all(|holding| holding.end());
    }

    /// Like [`Self::die`], while another process may still use a descriptor that it has inherited.
    pub(crate) fn disown(&self) {
        self.end_all_but_holdings();
        self.attachments.end_all(Holding::disown);
    }

    fn end_all_but_holdings(&self) {
        self.mappings.abandon(&self.system.mappings);
        self.system.registry.delete_own(self.caller);
        let attachments = self
            .attachments
            .numbers()
            .filter_map(|it| self.attachments.get(it).ok());
        attachments.for_each(|attachment| self.close_readers(&attachment));
    }

    fn close_readers(&self, attachment: &Attachment) {
        // It fails if there are none.
        let _ = attachment
            .partition
            .close_readers((self.caller, attachment.number), None);
    }

    pub(crate) fn open_reader(&self, number: u32, depth: u32) -> Outcome<ReaderId> {
        let attachment = self.attachments.get(number)?;
        let (owner, may_write) = ((self.caller, number), attachment.holding.is_some());
        let reader = Partition::open_reader(&attachment.partition, owner, depth, may_write)?;
        // Nobody would close it if another thread has detached meanwhile.
        let now = self.attachments.get(number);
        if now.is_ok_and(|now| Arc::ptr_eq(&now.partition, &attachment.partition)) {
            return Ok(reader);
        }
        self.close_readers(&attachment);
        Err(Status::InvalidParameter.into())
    }

    /// One of this client's readers, without touching a shared counter.
    pub(crate) fn reader<'a>(
        &'a self,
        number: u32,
        seat: u32,
        rcu: &'a rcu::Guard,
    ) -> Outcome<&'a Arc<Reader>> {
        let partition = self.attachments.partition(number, rcu)?;
        partition.reader((self.caller, number), seat, rcu)
    }

    /// Tells the waiters of blocks that were returned straight to the ledger.
    pub(crate) fn wake(&self, number: u32) -> Outcome {
        self.writer(number, &rcu::read_lock())
            .map(|(partition, _)| partition.wake())
    }

    pub(crate) fn attach(&self, id: u64, right: Right, flags: u32) -> Outcome<Attachment> {
        let partition = self.system.find(id)?;
        partition.check_access(self.caller, right)?;
        require(partition.is_reachable(), Status::NodeNotReachable)?;
        // An older library would misread the ledger, or its stashes would take others' blocks.
        let spec = &partition.spec;
        let needed = (ATTACH_KNOWS_READERS * u32::from(spec.has(DIRECT) && spec.readers != 0))
            | (ATTACH_KNOWS_OWN_RETURNS * u32::from(spec.has(OWN_RETURNS)));
        require(
            right == Right::Read || needed & !flags == 0,
            Status::NoDevice,
        )?;
        let holding = (right == Right::Write)
            .then(|| Holding::new(partition.clone()))
            .transpose()?;
        let tag = if flags & ATTACH_TAGGED != 0 {
            self.tag.get()
        } else {
            0
        };
        self.attachments.add(partition, holding, tag)
    }

    /// If the partition had ended, tells [what the client held then](Holding::held_at_end).
    pub(crate) fn detach(&self, number: u32) -> Outcome<Option<u64>> {
        let attachment = self.attachments.remove(number)?;
        self.close_readers(&attachment);
        let Some(holding) = attachment.holding else {
            return Ok(None);
        };
        if !attachment.partition.is_alive() {
            let held = holding.held_at_end();
            holding.end();
            return Ok(held);
        }
        // Another thread may be taking a block at this moment, which the last drop will sweep up.
        holding.give_up_blocks();
        Ok(None)
    }

    /// Waits for a block.
    pub(crate) fn get_wait(&self, number: u32, timeout_ns: i64) -> Outcome<u32> {
        let holding = self.holding(number)?;
        let partition = holding.partition();
        let index = partition.get_wait(&holding.actor, timeout_ns)?;
        let rcu = rcu::read_lock();
        let refusal = if context::is_being_killed() {
            Status::Interrupted
        } else if self.attachments.is_of(number, &holding, &rcu) {
            return Ok(index);
        } else {
            // Another thread has detached it.
            Status::InvalidParameter
        };
        let _ = partition.give_up(&holding.actor, index, &rcu);
        Err(refusal.into())
    }

    /// The holder of an attachment that may get and return.
    pub(crate) fn holding(&self, number: u32) -> Outcome<Arc<Holding>> {
        let holding = self.attachments.get(number)?.holding;
        Ok(holding.ok_or(Status::AccessDenied)?)
    }

    /// An attachment that may get and return, without touching a shared counter.
    #[inline]
    pub(crate) fn writer<'a>(
        &'a self,
        number: u32,
        rcu: &'a rcu::Guard,
    ) -> Outcome<(&'a Partition, &'a Actor)> {
        let (partition, actor, _) = self.attachments.writer(number, rcu)?;
        Ok((partition, actor))
    }
}
