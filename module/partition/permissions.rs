// SPDX-License-Identifier: GPL-2.0

//! Who may use a partition, and changing that.

use super::Partition;
use crate::access::{Caller, Permissions, Right};
use crate::fail::{require, Outcome};
use crate::sys::cred::{self, Capability};
use crate::uapi::ioctl::UNCHANGED;
use crate::uapi::status::Status;

impl Partition {
    /// As they are now. It fails only in a window.
    pub(crate) fn permissions(&self) -> Outcome<Permissions> {
        match self.membership() {
            Some(membership) => Ok(Permissions::of(
                &membership.look_up_twice(self.id)?.descriptor,
            )),
            None => self.permissions.with(|it| *it).ok_or_else(|| self.fate()),
        }
    }

    pub(crate) fn is_visible_to(&self, caller: Caller) -> bool {
        !self.is_private || self.creator() == Some(caller) || caller == Caller::Kernel
    }

    pub(crate) fn check_access(&self, caller: Caller, right: Right) -> Outcome {
        require(
            self.is_visible_to(caller) && self.permissions()?.allow(caller, right),
            Status::AccessDenied,
        )
    }

    /// Whether `caller` may delete it, reclaim its blocks or reset its peak.
    pub(crate) fn check_owner(&self, caller: Caller) -> Outcome {
        let is_owner = self.permissions()?.uid == cred::uid() || caller.has(Capability::Fowner);
        require(self.is_visible_to(caller) && is_owner, Status::AccessDenied)
    }

    /// Those who have been let in stay, as with a file that is open.
    pub(crate) fn set_permissions(&self, caller: Caller, uid: u32, gid: u32, mode: u32) -> Outcome {
        require(self.is_visible_to(caller), Status::AccessDenied)?;
        let change = |old: Permissions| old.changed(caller, uid, gid, mode);
        // First, so that a stranger never has the lock.
        change(self.permissions()?)?;
        if [uid, gid, mode] == [UNCHANGED; 3] {
            return Ok(());
        }
        let _ending = self.ending.lock();
        if let Some(import) = self.import() {
            return self.counted(import, || {
                import.membership.change_permissions(self.id, change)
            });
        }
        self.check_alive()?;
        let new = change(self.permissions()?)?;
        self.permissions.with(|it| *it = Some(new));
        Ok(())
    }
}
