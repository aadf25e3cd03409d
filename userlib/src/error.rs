// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The error of every operation.

use rtpart_uapi::status::{Cause, Failure, Status};

/// The result of an operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A [`Status`] to act on and, where a status has several, the [`Cause`] to tell the user.
///
/// ```
/// use rtpart::{Error, Status};
///
/// let error = Error::from(Status::PartitionInUse);
/// assert_eq!(error, Status::PartitionInUse);
/// assert_eq!(error.to_string(), "PARTITION_IN_USE: blocks are still out");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{status}: {}", self.message())]
pub struct Error {
    status: Status,
    cause: Option<Cause>,
}

impl Error {
    /// What went wrong.
    pub const fn status(self) -> Status {
        self.status
    }

    /// Why, if the status alone does not say.
    pub const fn cause(self) -> Option<Cause> {
        self.cause
    }

    /// The cause in words, or else the status.
    pub const fn message(self) -> &'static str {
        match self.cause {
            Some(cause) => cause.message(),
            None => self.status.message(),
        }
    }

    /// Adds the cause that the module wrote into a request, if it wrote one.
    pub(crate) fn with_reported(self, code: u32) -> Self {
        Self {
            cause: Cause::from_code(code).or(self.cause),
            ..self
        }
    }
}

impl From<Status> for Error {
    fn from(status: Status) -> Self {
        Self {
            status,
            cause: None,
        }
    }
}

impl From<Failure> for Error {
    fn from(Failure { status, cause }: Failure) -> Self {
        Self { status, cause }
    }
}

impl PartialEq<Status> for Error {
    fn eq(&self, status: &Status) -> bool {
        self.status == *status
    }
}

/// How far [`ret_many`](crate::ext::ret_many) came.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{error}, after {returned} blocks")]
pub struct PartialReturn {
    /// The blocks before this position were returned, and the others were not.
    pub returned: usize,
    /// Why the next one was refused.
    pub error: Error,
}
