// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What this process has attached, found by id without a lock or an atomic instruction.
//!
//! All of it is async-signal-safe: memory comes from `mmap`, `errno` is left alone, and no thread
//! waits for another.
//!
//! A thread that uses an attachment names it in its own hazard word, with a plain store. To let go
//! of a dead partition, the table entry is cleared, a fence orders every thread's store, and
//! the mapping goes if no hazard word names it. A signal handler that finds the word in use counts
//! itself in the attachment instead, as a [`Partition`](crate::Partition) does.

mod access;
mod attachment;
mod bulk;
mod call;
mod checkers;
mod depot;
pub(crate) mod device;
mod drawing;
mod fork;
mod hot;
mod hot_pinned;
mod lending;
mod link;
mod mapping;
mod record;
mod region;
mod state;
mod supply;
mod syscall;
mod table;
mod thread;
mod ticket;
mod unload;
mod wait;
mod wiped;

pub(crate) use access::Access;
pub(crate) use call::with;
pub(crate) use drawing::{Drawing, Drawn};
pub(crate) use hot::{get, ret};
pub(crate) use hot_pinned::Got;
pub(crate) use mapping::Mapping;
pub(crate) use region::Region;
pub use supply::Supply;
pub(crate) use table::{let_go_of_dead, pin_living, PinRef, Pinned};
pub(crate) use ticket::Ticket;
pub use wait::{Sleep, Step, Wait};
#[cfg(feature = "native-bench")]
pub(crate) use {attachment::Attachment, table::install};
