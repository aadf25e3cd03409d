// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The error of the ledger's operations.

/// Why the ledger said no.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// The partition has been deleted.
    Closed,
    /// The caller's node may not use the partition at present.
    Barred,
    /// No block is free; or none waits for the reader; or no seat is vacant.
    Empty,
    /// The block is not out, or not in that generation.
    NotOut,
    /// A block is out, so the partition stays.
    InUse,
    /// The reader has as many blocks in hand as its depth allows.
    HandsFull,
    /// The reader has been closed.
    Unseated,
    /// Others won every round. Nothing has changed, and the call can be repeated.
    Contended,
}
