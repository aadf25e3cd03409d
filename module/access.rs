// SPDX-License-Identifier: GPL-2.0

//! Who may do what.

use crate::fail::{require, Outcome};
use crate::sys::cred::{self, Capability};
use crate::uapi::ioctl::{OWN_ID, UNCHANGED};
use crate::uapi::request::check_mode;
use crate::uapi::status::{Cause, Status};
use crate::uapi::window::Descriptor;

/// On whose behalf an operation runs.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Caller {
    /// Another module. It passes every check.
    Kernel,
    /// The current task, through the open file with this serial number.
    Client(u64),
}

impl Caller {
    /// Kernel code counts as root.
    pub(crate) fn user(self) -> u32 {
        match self {
            Self::Kernel => 0,
            Self::Client(_) => cred::uid(),
        }
    }

    pub(crate) fn has(self, capability: Capability) -> bool {
        self == Self::Kernel || cred::has(capability)
    }

    pub(crate) fn check_raw_io(self) -> Outcome {
        require(
            self.has(Capability::SysRawio),
            Status::AccessDenied.because(Cause::NeedsRawIo),
        )
    }

    /// Whether it may name physical memory to be mapped.
    pub(crate) fn check_physical(self) -> Outcome {
        self.check_raw_io()?;
        require(
            self == Self::Kernel || !cred::is_locked_down(),
            Status::AccessDenied.because(Cause::Lockdown),
        )
    }

    pub(crate) fn check_admin(self) -> Outcome {
        require(
            self.has(Capability::SysAdmin),
            Status::AccessDenied.because(Cause::NeedsAdmin),
        )
    }

    /// The user whose limits apply, unless `capability` lifts them.
    pub(crate) fn limited_user(self, capability: Capability) -> Option<u32> {
        (!self.has(capability)).then(cred::payer)
    }
}

/// A permission bit, as it stands for "others".
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Right {
    Read = 4,
    Write = 2,
}

/// A partition's owner, group and mode.
#[derive(Clone, Copy)]
pub(crate) struct Permissions {
    pub(crate) uid: u32,
    pub(crate) gid: u32,
    pub(crate) mode: u32,
}

impl Permissions {
    /// Those that a request asks for, in the caller's own numbering.
    pub(crate) fn requested(caller: Caller, uid: u32, gid: u32, mode: u32) -> Outcome<Self> {
        let resolve = |id, own: fn() -> u32, translate: fn(u32) -> Option<u32>| match (id, caller) {
            (OWN_ID, Caller::Kernel) => Ok(0),
            (_, Caller::Kernel) => Ok(id),
            (OWN_ID, Caller::Client(_)) => Ok(own()),
            _ => translate(id).ok_or(Status::InvalidParameter),
        };
        check_mode(mode)?;
        let uid = resolve(uid, cred::uid, cred::uid_from_caller)?;
        Ok(Self {
            uid,
            gid: resolve(gid, cred::gid, cred::gid_from_caller)?,
            mode,
        })
    }

    /// These with the fields that are not [`UNCHANGED`], if `caller` could do the same to a file.
    pub(crate) fn changed(self, caller: Caller, uid: u32, gid: u32, mode: u32) -> Outcome<Self> {
        let pick = |new, old, translate: fn(u32) -> Option<u32>| match new {
            UNCHANGED => Ok(old),
            _ => translate(new).ok_or(Status::InvalidParameter),
        };
        let new = Self {
            uid: pick(uid, self.uid, cred::uid_from_caller)?,
            gid: pick(gid, self.gid, cred::gid_from_caller)?,
            mode: pick(mode, self.mode, Some)?,
        };
        check_mode(new.mode)?;
        let is_owner = self.uid == cred::uid();
        let may_chmod = || is_owner || caller.has(Capability::Fowner);
        require(mode == UNCHANGED || may_chmod(), Status::AccessDenied)?;
        let stays_own =
            is_owner && new.uid == self.uid && (new.gid == self.gid || cred::is_in_group(new.gid));
        require(
            (uid, gid) == (UNCHANGED, UNCHANGED) || stays_own || caller.has(Capability::Chown),
            Status::AccessDenied.because(Cause::NeedsChown),
        )?;
        Ok(new)
    }

    /// Those of a partition in a window.
    pub(crate) fn of(descriptor: &Descriptor) -> Self {
        Self {
            uid: descriptor.uid,
            gid: descriptor.gid,
            mode: descriptor.mode & 0o777,
        }
    }

    /// Whether `caller` may give a new partition this owner and group.
    pub(crate) fn check_assignable(&self, caller: Caller) -> Outcome {
        let is_own = self.uid == cred::uid() && cred::is_in_group(self.gid);
        require(
            is_own || caller.has(Capability::Chown),
            Status::AccessDenied.because(Cause::NeedsChown),
        )
    }

    /// Whether these let the owner of `other` write, and let everybody do all that `other` does.
    pub(crate) fn cover(&self, other: &Self) -> bool {
        const READ_WRITE: u32 = Right::Read as u32 | Right::Write as u32;
        let classes = |it: &Self| ((it.mode >> 3) & READ_WRITE, it.mode & READ_WRITE);
        let ((group, others), (its_group, its_others)) = (classes(self), classes(other));
        let needed = its_group | Right::Write as u32;
        if self.gid == other.gid {
            return needed & !group == 0 && its_others & !others == 0;
        }
        // Anybody may be in either group or in neither.
        (needed | its_others) & !(group & others) == 0
    }

    pub(crate) fn allow(&self, caller: Caller, right: Right) -> bool {
        let shift = match () {
            () if self.uid == cred::uid() => 6,
            () if cred::is_in_group(self.gid) => 3,
            () => 0,
        };
        (self.mode >> shift) & right as u32 != 0 || caller.has(Capability::DacOverride)
    }
}
