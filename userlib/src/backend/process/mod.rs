// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The process backend: the module's answers, for the threads of one process.
//!
//! Every partition is attached as `DIRECT`, so the library gets and returns on the real ledger, and
//! asks here only what it would ask the module then. Like the rest, it is async-signal-safe.

mod answers;
mod beacon;
mod memory;
mod pool;
mod readers;
mod table;
mod waiting;

pub(super) use answers::{answer, ledger_of};
pub(super) use memory::can_fence;
pub(super) use readers::await_news;
pub(super) use table::close;
pub(super) use waiting::{collect, get_or_sleep};
