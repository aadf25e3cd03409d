// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the rtpart kernel module and its users agree on.
//!
//! The module compiles these same files, so they use `core` alone, name each other through
//! `super`, and must not panic. Programs want the `rtpart` crate instead.

#![no_std]

pub mod atomic;
pub mod geometry;
pub mod id;
pub mod ioctl;
pub mod ledger;
pub mod name;
pub mod options;
pub mod plain;
pub mod request;
pub mod status;
pub mod window;
