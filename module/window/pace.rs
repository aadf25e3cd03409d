// SPDX-License-Identifier: GPL-2.0

//! The times that nodes expect of each other.

/// How often a node shows life and looks at the others.
pub(crate) const TICK_MS: u32 = 20;
/// Long enough for every living node to have looked.
pub(crate) const SETTLE_MS: u32 = 5 * TICK_MS;
pub(crate) const DEFAULT_TIMEOUT_MS: u32 = 2000;
pub(crate) const LONGEST_TIMEOUT_MS: u32 = 600_000;
