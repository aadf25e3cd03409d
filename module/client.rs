// SPDX-License-Identifier: GPL-2.0

//! An open file of `/dev/rtpart`. It stands for one process, and its release is that one's death.

use core::sync::atomic::{AtomicU64, Ordering};

use kernel::prelude::*;
use kernel::sync::{new_mutex, Arc, Mutex};

use crate::access::{Caller, Right};
use crate::fail::{require, Outcome};
use crate::partition::{Holding, Partition};
use crate::sys::context;
use crate::sys::rcu::{self, Rcu, RcuBox};
use crate::system::System;
use crate::uapi::id::WINDOW_SLOTS;
use crate::uapi::ledger::Actor;
use crate::uapi::status::Status;

/// Attachments beyond one for each partition: dead ones, and those of racing threads.
const SPARE_ATTACHMENTS: usize = 256;

/// A partition that the client has been let into.
#[derive(Clone)]
pub(crate) struct Attachment {
    pub(crate) partition: Arc<Partition>,
    /// A copy of the holding's, for get and return. Both are `None` if it may only read.
    pub(crate) actor: Option<Actor>,
    /// The last drop, which comes after every call that found the attachment, ends the holder.
    holding: Option<Arc<Holding>>,
}

#[pin_data]
pub(crate) struct Client {
    attachments: KVVec<Rcu<Attachment>>,
    pub(crate) caller: Caller,
    pub(crate) system: Arc<System>,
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
        let init = pin_init!(Self { attachments, caller, system, changing <- new_mutex!(()) });
        KBox::pin_init(init, GFP_KERNEL_ACCOUNT)
    }

    /// Ends the partitions of the process's own memory, and gives up its blocks.
    pub(crate) fn die(&self) {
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

    /// Returns the attachment's number too.
    pub(crate) fn attach(&self, id: u64, right: Right) -> Outcome<(u32, Attachment)> {
        let partition = self.system.find(id)?;
        partition.check_access(self.caller, right)?;
        require(partition.is_reachable(), Status::NodeNotReachable)?;
        let holding = (right == Right::Write)
            .then(|| Holding::new(partition.clone()))
            .transpose()?;
        let actor = holding.as_ref().map(|holding| holding.actor);
        let attachment = Attachment {
            partition,
            actor,
            holding,
        };
        Ok((self.insert(attachment.clone())?, attachment))
    }

    fn insert(&self, attachment: Attachment) -> Outcome<u32> {
        let attachment = RcuBox::new(attachment)?;
        let _changing = self.changing.lock();
        let (number, cell) = (0..)
            .zip(&self.attachments)
            .find(|(_, cell)| cell.is_empty())
            .ok_or(Status::NoMoreMemory)?;
        cell.set(Some(attachment));
        Ok(number)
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
        let Attachment {
            partition, holding, ..
        } = self.attachment(number)?;
        let holding = holding.ok_or(Status::AccessDenied)?;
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
            .get(number as usize)
            .ok_or(Status::InvalidParameter)?)
    }

    pub(crate) fn attachment(&self, number: u32) -> Outcome<Attachment> {
        Ok(self
            .cell(number)?
            .cloned()
            .ok_or(Status::InvalidParameter)?)
    }

    /// An attachment that may get and return, without touching a shared counter.
    #[inline]
    pub(crate) fn writer<'a>(
        &'a self,
        number: u32,
        rcu: &'a rcu::Guard,
    ) -> Outcome<(&'a Partition, &'a Actor)> {
        let attachment = self
            .cell(number)?
            .read(rcu)
            .ok_or(Status::InvalidParameter)?;
        Ok((
            &attachment.partition,
            attachment.actor.as_ref().ok_or(Status::AccessDenied)?,
        ))
    }

    /// The first attachment from `number` on whose partition has ended, and the id that it had.
    pub(crate) fn next_dead(&self, number: u32) -> Option<(u32, u64)> {
        let rcu = rcu::read_lock();
        self.attachments
            .iter()
            .enumerate()
            .skip(number as usize)
            .find_map(|(number, cell)| {
                let partition = &cell.read(&rcu)?.partition;
                (!partition.is_alive()).then_some((number as u32, partition.id))
            })
    }
}
