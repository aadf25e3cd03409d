// SPDX-License-Identifier: GPL-2.0 OR MIT

//! [The quick get and return](super::hot) for a caller that has a pin, and so needs no look-up.

use std::ptr::NonNull;

use nix::errno::Errno;
use rtpart_uapi::ledger::Taken;

use super::access::Access;
use super::call::{may_be_dead, with};
use super::hot::wake;
use super::syscall::{error_of, is_everyday};
use super::table::PinRef;
use super::thread::{Hazard, Thread};
use crate::Result;

/// A block that this process has taken. Two words, so that it travels in registers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Got<'a> {
    pub(crate) partition: PinRef<'a>,
    pub(crate) index: u32,
}

impl Got<'_> {
    /// Taking a call's result apart keeps the quick result out of memory.
    #[inline(always)]
    fn unpacked(result: Result<Self>) -> Result<Self> {
        let Self { partition, index } = result?;
        Ok(Self { partition, index })
    }
}

/// The attachment may be an ancestor's, a stand-in, or one that has ended. Then it has no shelves
/// and does not ask the module, or is refused there, and the call goes by id.
impl<'a> PinRef<'a> {
    #[inline(always)]
    pub(crate) fn get(self) -> Result<Got<'a>> {
        // SAFETY: The record stays for longer than this call.
        let Some(hazard) = (unsafe { Thread::current().occupy(self.record()) }) else {
            return Got::unpacked(self.get_by_id());
        };
        let access = hazard.access();
        let index = if let Some((ledger, shelf)) = access.claimed_shelf() {
            match ledger.get_shelved(&access.attachment.actor, shelf) {
                Some(Taken::Kept(index)) => index,
                Some(Taken::InDoubt(index)) => return Got::unpacked(self.settle(hazard, index)),
                None => return Got::unpacked(self.search(hazard)),
            }
        } else if access.record.asks_module() {
            match access.attachment.ticket.get_once(0) {
                Ok(index) => index,
                Err(errno) => return Got::unpacked(self.get_refused(hazard, errno)),
            }
        } else {
            return Got::unpacked(self.get_instead(hazard));
        };
        Ok(Got {
            partition: self,
            index,
        })
    }

    #[cold]
    #[inline(never)]
    fn get_by_id(self) -> Result<Got<'a>> {
        self.take(|access| access.get(0).map(|block| access.taken(block)))
    }

    /// Goes on after the thread's shelf.
    #[inline(never)]
    fn search(self, hazard: Hazard) -> Result<Got<'a>> {
        let access = hazard.access();
        match access.get_direct() {
            Some(Ok(index)) => Ok(Got {
                partition: self,
                index,
            }),
            Some(Err(error)) => Err(error),
            None => self.get_instead(hazard),
        }
    }

    #[cold]
    #[inline(never)]
    fn get_instead(self, hazard: Hazard) -> Result<Got<'a>> {
        drop(hazard);
        self.get_by_id()
    }

    #[cold]
    #[inline(never)]
    fn settle(self, hazard: Hazard, index: u32) -> Result<Got<'a>> {
        match hazard.access().keeps(index) {
            true => Ok(Got {
                partition: self,
                index,
            }),
            false => self.get_instead(hazard),
        }
    }

    #[cold]
    #[inline(never)]
    fn get_refused(self, hazard: Hazard, errno: i32) -> Result<Got<'a>> {
        let error = error_of(Errno::from_raw(errno));
        match is_everyday(errno) && !may_be_dead(error) {
            true => Err(error),
            false => self.get_instead(hazard),
        }
    }

    /// Takes a block through whichever attachment stands for the partition now.
    #[inline(always)]
    pub(crate) fn take(self, take: impl Fn(Access<'_>) -> Result<NonNull<u8>>) -> Result<Got<'a>> {
        with(self.id, |access| {
            let partition = self.admit(access)?;
            let index = access.index_of(take(access)?.as_ptr());
            Ok(Got { partition, index })
        })
    }

    /// Returns a block that a value owned. What the pinned attachment cannot do goes to `by_id`.
    #[inline(always)]
    pub(crate) fn ret(self, index: u32, by_id: impl Fn(Self, u32) -> Result<()>) -> Result<()> {
        // SAFETY: The record stays for longer than this call.
        let Some(hazard) = (unsafe { Thread::current().occupy(self.record()) }) else {
            return by_id(self, index);
        };
        let access = hazard.access();
        let Some((ledger, shelf)) = access.claimed_shelf() else {
            let is_back =
                access.record.asks_module() && access.attachment.ticket.ret_once(index).is_ok();
            drop(hazard);
            return if is_back { Ok(()) } else { by_id(self, index) };
        };
        let actor = &access.attachment.actor;
        if !ledger.put_shelved(actor, shelf, index.into()) {
            return self.ret_past_shelf(hazard, index, by_id);
        }
        if ledger.has_waiters(actor) {
            return wake(hazard);
        }
        Ok(())
    }

    #[inline(never)]
    fn ret_past_shelf(
        self,
        hazard: Hazard,
        index: u32,
        by_id: impl Fn(Self, u32) -> Result<()>,
    ) -> Result<()> {
        let is_back = hazard.access().ret_direct(index) == Some(Ok(()));
        drop(hazard);
        if is_back {
            Ok(())
        } else {
            by_id(self, index)
        }
    }
}
