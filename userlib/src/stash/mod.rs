// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Stashes: one thread's own blocks, which the ledger says that this process holds.
//!
//! A [`magazine`] is the memory of one, and its [`stack`] has the fast path. A [`Supply`] owns a
//! magazine, and deals in addresses; a [`Stash`] wraps that, and deals in values.

mod batch;
mod exchange;
mod homing;
mod magazine;
mod stack;
mod supply;
mod transfer;
mod typed;
mod voucher;

pub use batch::StashBatch;
pub use supply::Supply;
pub use typed::{Stash, StashBlock};
pub use voucher::{this_thread, Voucher};
