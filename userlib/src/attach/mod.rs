// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What this process has attached, found by id without a lock or an atomic instruction.
//!
//! The [`table`] leads from an id to a [`slot`], in which an [`attachment`] lives. A call keeps it
//! there by its thread's [`Hazard`], or else by a [`SlotRef`]; [`reclaim`] has the rules.
//!
//! All of it is async-signal-safe: memory comes from `mmap`, `errno` is left alone, and no thread
//! waits for another.

mod attachment;
mod marks;
mod reclaim;
mod slot;
mod state;
mod table;
mod thread;
// Only glibc ever unloads a plug-in.
#[cfg(target_env = "gnu")]
mod unload;

pub(crate) use marks::{Entry, Mark, Marks};
pub(crate) use slot::{Access, Filled};
pub(crate) use state::epoch;
pub(crate) use table::{let_go_of_dead, SlotRef};
pub(crate) use thread::{register_thread, Hazard};
