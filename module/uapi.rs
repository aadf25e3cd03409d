// SPDX-License-Identifier: GPL-2.0

//! The files of `uapi/`, which userspace compiles as a crate.

// Each side uses only part of them.
#![allow(dead_code, unreachable_pub, unused_imports)]

#[path = "../uapi/src/atomic.rs"]
pub mod atomic;
#[path = "../uapi/src/geometry.rs"]
pub mod geometry;
#[path = "../uapi/src/id.rs"]
pub mod id;
#[path = "../uapi/src/ioctl/mod.rs"]
pub mod ioctl;
#[path = "../uapi/src/ledger/mod.rs"]
pub mod ledger;
#[path = "../uapi/src/name.rs"]
pub mod name;
#[path = "../uapi/src/options.rs"]
pub mod options;
#[path = "../uapi/src/plain.rs"]
pub mod plain;
#[path = "../uapi/src/request.rs"]
pub mod request;
#[path = "../uapi/src/status.rs"]
pub mod status;
#[path = "../uapi/src/window/mod.rs"]
pub mod window;
