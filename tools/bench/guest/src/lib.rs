// SPDX-License-Identifier: GPL-2.0

//! What all benchmarks in the guest share.

pub mod count;
