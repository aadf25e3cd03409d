// SPDX-License-Identifier: GPL-2.0

//! Giving blocks to devices: as dma-bufs, through a heap node, or by a mapping of the whole area.
//!
//! Nothing tells when a device is using a block. So each way keeps what a device could reach until
//! it is sure that none can: the last reference to a dma-buf, or the word of whoever runs the device.

pub(crate) mod export;
pub(crate) mod heap;
pub(crate) mod mappings;
pub(crate) mod own_mappings;
