// SPDX-License-Identifier: GPL-2.0

//! Which of several partitions with one name ident prefers.

use core::sync::atomic::{AtomicU64, Ordering};

/// A number above that of every partition that was made on this node before, and above 0.
pub(crate) fn next_birth() -> u64 {
    static LAST: AtomicU64 = AtomicU64::new(0);
    LAST.fetch_add(1, Ordering::Relaxed) + 1
}

/// A partition with the name that ident looks for.
#[derive(Clone, Copy)]
pub(crate) struct Match {
    pub(crate) id: u64,
    pub(crate) block_size: u64,
    pub(crate) is_readable: bool,
    pub(crate) is_reachable: bool,
    /// Whether the caller created it.
    pub(crate) is_own: bool,
    /// Whether this node is its home.
    pub(crate) is_local: bool,
    /// By [`next_birth`], or 0 if it was not made here; then by the window's sequence.
    pub(crate) created_at: (u64, u64),
}

impl Match {
    /// Lower is better.
    pub(crate) fn rank(&self) -> impl Ord {
        (
            !self.is_readable,
            !self.is_reachable,
            !self.is_own,
            !self.is_local,
            self.created_at,
        )
    }
}
