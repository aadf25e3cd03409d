// SPDX-License-Identifier: GPL-2.0

//! Mappings of memory into processes, which can be taken back.
//!
//! Each mapping has a file and an inode of its own, so the file's life is the mapping's through
//! every fork, split and move, and revoking one disturbs no other.
//!
//! Lock order: a process's mmap lock, then `Revocable::state`.

mod file;
mod fill;
pub(super) mod frames;
mod revocable;
mod scratch;

pub(crate) use revocable::{OnFork, Revocable};
