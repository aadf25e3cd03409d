// SPDX-License-Identifier: GPL-2.0

//! Safe wrappers, one for each kernel facility that the `kernel` crate does not cover.
//!
//! All use of `bindings` stays in here. It is written for the newest kernel, and `compat/` makes up
//! for what older ones lack.

pub(crate) mod anchor;
mod anon_file;
pub(crate) mod bus;
pub(crate) mod cgroup;
pub(crate) mod context;
pub(crate) mod cred;
pub(crate) mod dma;
pub(crate) mod fence;
mod helpers;
pub(crate) mod mapping;
pub(crate) mod memory;
pub(crate) mod misc_device;
pub(crate) mod module_ref;
pub(crate) mod notifier;
pub(crate) mod param;
pub(crate) mod pci;
pub(crate) mod periodic;
pub(crate) mod pid;
pub(crate) mod poll;
pub(crate) mod raw_lock;
pub(crate) mod rcu;
pub(crate) mod relay;
pub(crate) mod sort;
pub(crate) mod time;
pub(crate) mod timer;
pub(crate) mod topology;
pub(crate) mod trace;
pub(crate) mod user;
pub(crate) mod wait_queue;
