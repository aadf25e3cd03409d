// SPDX-License-Identifier: GPL-2.0 OR MIT

//! System calls, mappings and the checkers. Nothing here knows of partitions.

pub(crate) mod checkers;
pub(crate) mod futex;
pub(crate) mod mapping;
pub(crate) mod once;
pub(crate) mod syscall;
