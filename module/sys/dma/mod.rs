// SPDX-License-Identifier: GPL-2.0

//! Memory as devices see it: dma-bufs, heap nodes, and mappings for DMA.
//!
//! The `kernel` crate has none of it: its `dma` allocates coherent memory only for a Rust driver's
//! device, and its `SGTable` maps only vmalloc pages.

pub(crate) mod buf;
pub(crate) mod coherent;
pub(crate) mod device;
pub(crate) mod fences;
pub(crate) mod heap;
mod helpers;
mod import;
pub(crate) mod piece;
pub(crate) mod range;
mod table;
