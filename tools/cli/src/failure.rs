// SPDX-License-Identifier: GPL-2.0

//! Why the command failed, and the exit code that says so.

use std::fmt::Display;
use std::io;

use clap::error::ErrorKind;
use rtpart::{Cause, Status};
use serde::Serialize;

use crate::text::escape_controls;

pub type Result<T, E = Failure> = std::result::Result<T, E>;

/// Exit codes, grouped by what a script would do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(into = "u8")]
pub enum Exit {
    Other = 1,
    Usage = 2,
    NotFound = 3,
    Conflict = 4,
    Denied = 5,
    NoDevice = 6,
    Exhausted = 7,
    Unreachable = 8,
    Invalid = 9,
}

impl From<Exit> for u8 {
    fn from(exit: Exit) -> Self {
        exit as Self
    }
}

impl From<Status> for Exit {
    fn from(status: Status) -> Self {
        use Status::*;
        match status {
            NameNotFound | InvalidId | ObjectDeleted | InvalidNode => Self::NotFound,
            PartitionInUse | PartitionOverlap | NameExists => Self::Conflict,
            AccessDenied => Self::Denied,
            NoDevice => Self::NoDevice,
            NoMoreMemory | TooManyPartitions => Self::Exhausted,
            NodeNotReachable => Self::Unreachable,
            InvalidParameter | InvalidOptions | InvalidBlockSize | InvalidAddress
            | InvalidBlock => Self::Invalid,
            _ => Self::Other,
        }
    }
}

pub fn exit_codes_help() -> &'static str {
    "Exit codes:
  0  success
  1  any other failure
  2  a mistake in the command line or the configuration file
  3  no such partition or node
  4  in use, or in conflict with what exists
  5  permission denied
  6  the module is not loaded, or the device is unusable
  7  out of memory or of table slots
  8  a node is not reachable
  9  the module refused a size, address or other value"
}

/// A failure, in the shape that `--json` gives it.
#[derive(Debug, Serialize)]
pub struct Failure {
    pub status: &'static str,
    pub cause: Option<&'static str>,
    /// One or more lines, safe to print.
    pub message: String,
    /// The line of the configuration file.
    pub line: Option<usize>,
    pub exit_code: Exit,
    /// Whether a report has told of it already, so that no second JSON document follows.
    #[serde(skip)]
    pub follows_report: bool,
}

impl Failure {
    /// A failure of the command's own, as opposed to one that the module reports.
    pub fn new(exit_code: Exit, status: &'static str, reason: impl Display) -> Self {
        Self {
            status,
            cause: None,
            message: escape_controls(&format!("{status}: {reason}")),
            line: None,
            exit_code,
            follows_report: false,
        }
    }

    /// Says what was being done.
    pub fn during(self, action: impl Display) -> Self {
        let action = escape_controls(&action.to_string());
        Self {
            message: format!("{action}: {}", self.message),
            ..self
        }
    }
}

impl From<rtpart::Error> for Failure {
    fn from(error: rtpart::Error) -> Self {
        let status = error.status();
        Self {
            cause: error.cause().map(Cause::name),
            ..Self::new(status.into(), status.name(), error.message())
        }
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        let exit = match error.kind() {
            io::ErrorKind::PermissionDenied => Exit::Denied,
            _ => Exit::Other,
        };
        Self::new(exit, "SYSTEM_ERROR", error)
    }
}

impl From<nix::Error> for Failure {
    fn from(errno: nix::Error) -> Self {
        io::Error::from(errno).into()
    }
}

impl From<clap::Error> for Failure {
    fn from(error: clap::Error) -> Self {
        // clap quotes what the user typed as it is.
        let text = error.to_string();
        let lines: Vec<_> = text.lines().map(escape_controls).collect();
        let text = lines.join("\n");
        let message = match error.kind() {
            ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand => {
                format!("USAGE: a command is missing\n\n{text}")
            }
            _ => format!("USAGE: {}", text.trim_start_matches("error: ")),
        };
        Self {
            message,
            ..Self::new(Exit::Usage, "USAGE", "")
        }
    }
}

/// [`Failure::during`] for results.
pub trait During<T> {
    fn during(self, action: impl Display) -> Result<T>;
}

impl<T, E: Into<Failure>> During<T> for Result<T, E> {
    fn during(self, action: impl Display) -> Result<T> {
        self.map_err(|error| error.into().during(action))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_status_that_a_command_can_meet_has_a_code_of_its_own_kind() {
        let unsorted: Vec<_> = (Status::ALL.iter().copied())
            .filter(|&status| Exit::from(status) == Exit::Other)
            .collect();
        let not_met = [Status::IllegalUse, Status::Timeout, Status::Interrupted];
        assert_eq!(unsorted, not_met);
    }

    #[test]
    fn a_message_cannot_drive_the_terminal() {
        let failure = Failure::new(Exit::Other, "X", "a\x1b[2J").during("b\n");
        assert_eq!(failure.message, r"b\n: X: a\x1b[2J");
    }
}
