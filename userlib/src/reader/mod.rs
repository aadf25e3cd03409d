// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Readers: each gets every block that is published, and the last to return one frees it.

mod owned;
mod seat;
mod typed;

pub use owned::OwnedReaderBlock;
pub use typed::{Reader, ReaderBlock, ReaderWait};
