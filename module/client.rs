// SPDX-License-Identifier: GPL-2.0

//! An open file of `/dev/rtpart`. It stands for one process, and its release is that one's death.

use core::sync::atomic::{AtomicU32, AtomicU64, Ordering};

use kernel::prelude::*;
use kernel::sync::{new_mutex, Arc, Mutex};

use crate::access::{Caller, Right};
use crate::fail::{require, Fail, Outcome};
use crate::lending::own_mappings::OwnMappings;
use crate::partition::{Holding, Partition};
use crate::sys::anchor::Anchorage;
use crate::sys::context;
use crate::sys::rcu::{self, Rcu, RcuBox};
use crate::system::System;
use crate::tag::{Tag, INDEX_BITS};
use crate::uapi::id::{LOCAL_SLOTS, WINDOW_SLOTS};
use crate::uapi::ledger::{Actor, Holder};
use crate::uapi::status::Status;

/// Attachments beyond one for each partition: dead ones, and those of racing threads.
const SPARE_ATTACHMENTS: usize = 256;
const _: () = assert!(LOCAL_SLOTS + WINDOW_SLOTS + SPARE_ATTACHMENTS < 1 << INDEX_BITS);

/// A block that may be free. Any number will do, so threads may overwrite each other's.
pub(crate) struct Hint(AtomicU32);

impl Hint {
    const NONE: u32 = u32::MAX;

    #[inline(always)]
    pub(crate) fn set(&self, index: u32) {
        self.0.store(index, Ordering::Relaxed);
    }

    #[inline(always)]
    pub(crate) fn get(&self) -> u32 {
        self.0.load(Ordering::Relaxed)
    }
}

impl Clone for Hint {
    fn clone(&self) -> Self {
        Self(AtomicU32::new(self.get()))
    }
}

/// A partition that the client has been let into.
#[derive(Clone)]
pub(crate) struct Attachment {
    last_returned: Hint,
    pub(crate) partition: Arc<Partition>,
    pub(crate) number: u32,
    /// `number` again if it may write, so that get and return check both with one comparison.
    writers_number: u32,
    /// A copy of the holding's, for get and return.
    actor: Actor,
    /// The last drop, which comes after every call that found the attachment, ends the holder.
    holding: Option<Arc<Holding>>,
}

impl Attachment {
    /// `None` if it may only read.
    pub(crate) fn actor(&self) -> Option<Actor> {
        self.holding.as_ref().map(|holding| holding.actor)
    }

    #[inline]
    fn refusal_of(&self, number: u32) -> Fail {
        match self.number == number {
            true => Status::AccessDenied.into(),
            false => Status::InvalidParameter.into(),
        }
    }
}

#[inline]
fn index_of(number: u32) -> usize {
    number as usize % (1 << INDEX_BITS)
}

#[pin_data]
pub(crate) struct Client {
    attachments: KVVec<Rcu<Attachment>>,
    pub(crate) caller: Caller,
    pub(crate) tag: Tag,
    pub(crate) anchorage: Anchorage,
    pub(crate) system: Arc<System>,
    #[pin]
    pub(crate) mappings: OwnMappings,
    /// Keeps the writers of `attachments` apart.
    #[pin]
    changing: Mutex<()>,
}

impl Client {
    pub(crate) fn new() -> Result<Pin<KBox<Self>>> {
        static SERIAL: AtomicU64 = AtomicU64::new(0);

        let system = System::get()?;
        let attachments = rcu::cells(system.registry.size() + WINDOW_SLOTS + SPARE_ATTACHMENTS)?;
        let caller = Caller::Client(SERIAL.fetch_add(1, Ordering::Relaxed));
        let (tag, anchorage) = Default::default();
        let init = pin_init!(Self {
            attachments,
            caller,
            tag,
            anchorage,
            system,
            mappings <- OwnMappings::new(),
            changing <- new_mutex!(()),
        });
        KBox::pin_init(init, GFP_KERNEL_ACCOUNT)
    }

    /// Counts the partitions of the process's own memory.
    pub(crate) fn own_areas(&self) -> usize {
        self.system
            .registry
            .count(|entry| entry.partition.own_address(self.caller).is_some())
    }

    /// Ends the partitions of the process's own memory, and gives up its blocks.
    pub(crate) fn die(&self) {
        self.mappings.abandon(&self.system.mappings);
        self.system
            .registry
            .delete_all(|entry| entry.partition.own_address(self.caller).is_some());
        for attachment in self
            .attachments
            .iter()
            .filter(|cell| !cell.is_empty())
            .filter_map(Rcu::cloned)
        {
            if let Some(holding) = attachment.holding {
                holding.end();
            }
        }
    }

    pub(crate) fn attach(&self, id: u64, right: Right, is_tagged: bool) -> Outcome<Attachment> {
        let partition = self.system.find(id)?;
        partition.check_access(self.caller, right)?;
        require(partition.is_reachable(), Status::NodeNotReachable)?;
        let holding = (right == Right::Write)
            .then(|| Holding::new(partition.clone()))
            .transpose()?;
        let tag = if is_tagged { self.tag.get() } else { 0 };

        let _changing = self.changing.lock();
        let (index, cell) = (0..)
            .zip(&self.attachments)
            .find(|(_, cell)| cell.is_empty())
            .ok_or(Status::NoMoreMemory)?;
        let number = tag << INDEX_BITS | index;
        // The complement leads to another cell, so no request finds this one by it.
        let (writers_number, actor) = match &holding {
            Some(holding) => (number, holding.actor),
            None => (!number, Actor::new(Holder::ABANDONED)),
        };
        let attachment = Attachment {
            last_returned: Hint(AtomicU32::new(Hint::NONE)),
            partition,
            number,
            writers_number,
            actor,
            holding,
        };
        cell.set(Some(RcuBox::new(attachment.clone())?));
        Ok(attachment)
    }

    /// Tells whether the partition had been deleted, and the client held none of its blocks then.
    pub(crate) fn detach(&self, number: u32) -> Outcome<bool> {
        let changing = self.changing.lock();
        let attachment = self.attachment(number)?;
        self.cell(number)?.set(None);
        drop(changing);
        let Some(holding) = attachment.holding else {
            return Ok(false);
        };
        if !attachment.partition.is_alive() {
            return Ok(holding.end());
        }
        // Another thread may be taking a block at this moment, which the last drop will sweep up.
        holding.give_up_blocks();
        Ok(false)
    }

    /// Waits for a block.
    pub(crate) fn get_wait(&self, number: u32, timeout_ns: i64) -> Outcome<u32> {
        let holding = self.holding(number)?;
        let partition = holding.partition();
        let index = partition.get_wait(&holding.actor, timeout_ns)?;
        let rcu = rcu::read_lock();
        let now = self
            .cell(number)?
            .read(&rcu)
            .and_then(|it| it.holding.as_ref());
        let refusal = match now {
            _ if context::is_being_killed() => Status::Interrupted,
            Some(now) if Arc::ptr_eq(now, &holding) => return Ok(index),
            // Another thread has detached it.
            _ => Status::InvalidParameter,
        };
        let _ = partition.give_up(&holding.actor, index, &rcu);
        Err(refusal.into())
    }

    #[inline]
    fn cell(&self, number: u32) -> Outcome<&Rcu<Attachment>> {
        Ok(self
            .attachments
            .get(index_of(number))
            .ok_or(Status::InvalidParameter)?)
    }

    pub(crate) fn attachment(&self, number: u32) -> Outcome<Attachment> {
        Ok(self
            .cell(number)?
            .cloned()
            .filter(|it| it.number == number)
            .ok_or(Status::InvalidParameter)?)
    }

    /// The holder of an attachment that may get and return.
    pub(crate) fn holding(&self, number: u32) -> Outcome<Arc<Holding>> {
        Ok(self
            .attachment(number)?
            .holding
            .ok_or(Status::AccessDenied)?)
    }

    /// An attachment that may get and return, without touching a shared counter.
    #[inline]
    pub(crate) fn writer<'a>(
        &'a self,
        number: u32,
        rcu: &'a rcu::Guard,
    ) -> Outcome<(&'a Partition, &'a Actor)> {
        self.hinted_writer(number, rcu)
            .map(|(partition, actor, _)| (partition, actor))
    }

    /// Like [`Self::writer`], with the block that it returned last.
    #[inline]
    pub(crate) fn hinted_writer<'a>(
        &'a self,
        number: u32,
        rcu: &'a rcu::Guard,
    ) -> Outcome<(&'a Partition, &'a Actor, &'a Hint)> {
        let attachment = self
            .cell(number)?
            .read(rcu)
            .ok_or(Status::InvalidParameter)?;
        if attachment.writers_number != number {
            return Err(attachment.refusal_of(number));
        }
        Ok((
            &attachment.partition,
            &attachment.actor,
            &attachment.last_returned,
        ))
    }

    /// The first attachment from `number` on whose partition has ended, and the id that it had.
    pub(crate) fn next_dead(&self, number: u32) -> Option<(u32, u64)> {
        let rcu = rcu::read_lock();
        let later = self.attachments.iter().skip(index_of(number));
        let mut attachments = later.filter_map(|cell| cell.read(&rcu));
        let dead = attachments.find(|it| !it.partition.is_alive())?;
        Some((dead.number, dead.partition.id))
    }
}
