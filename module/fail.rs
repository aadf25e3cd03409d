// SPDX-License-Identifier: GPL-2.0

//! The error of every operation.

use kernel::alloc::AllocError;
use kernel::prelude::*;

use crate::uapi::atomic::ROUNDS;
use crate::uapi::status::{Cause, Failure, Status};

pub(crate) type Outcome<T = ()> = Result<T, Fail>;

/// An `errno`, which stands for a [`Status`] or for a fault of the call itself, and a cause.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Fail {
    errno: i16,
    cause: Option<Cause>,
}

impl Fail {
    /// What an ioctl returns.
    #[inline]
    pub(crate) fn negative_errno(self) -> isize {
        -isize::from(self.errno)
    }

    /// What a driver is told. Only a want of some resource has no status of its own.
    pub(crate) fn status(self) -> Status {
        Status::from_errno(self.errno.into()).unwrap_or(Status::NoMoreMemory)
    }

    pub(crate) fn cause_code(self) -> u32 {
        self.cause.map_or(0, Cause::code)
    }

    /// Whether nothing has changed and the call should be repeated.
    pub(crate) fn is_contention(self) -> bool {
        self == EAGAIN.into()
    }
}

impl From<Failure> for Fail {
    #[inline]
    fn from(Failure { status, cause }: Failure) -> Self {
        Self {
            errno: status.errno() as i16,
            cause,
        }
    }
}

impl From<Status> for Fail {
    #[inline]
    fn from(status: Status) -> Self {
        Failure::from(status).into()
    }
}

impl From<Error> for Fail {
    #[inline]
    fn from(error: Error) -> Self {
        Self {
            errno: -error.to_errno() as i16,
            cause: None,
        }
    }
}

impl From<AllocError> for Fail {
    fn from(_: AllocError) -> Self {
        Status::NoMoreMemory.into()
    }
}

/// An area or a window is unusable, for that reason.
pub(crate) fn invalid(cause: Cause) -> Fail {
    Status::InvalidAddress.because(cause).into()
}

/// Goes on only if `condition` holds.
#[inline]
pub(crate) fn require(condition: bool, otherwise: impl Into<Fail>) -> Outcome {
    if condition {
        Ok(())
    } else {
        Err(otherwise.into())
    }
}

/// Repeats an operation that lost to others, as the library does, but not for ever.
pub(crate) fn persistently<R>(operation: impl Fn() -> Outcome<R>) -> Outcome<R> {
    let is_settled =
        |outcome: &Outcome<R>| !outcome.as_ref().is_err_and(|fail| fail.is_contention());
    (0..ROUNDS / 8)
        .map(|_| operation())
        .find(is_settled)
        .unwrap_or_else(operation)
}
