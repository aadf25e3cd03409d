// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The operations on blocks, as methods of [`Access`](crate::attach::Access).
//!
//! A get or a return tries the [`fast`] path. Whatever that declines, and every other operation,
//! takes the [`general`] one.

mod blocks;
mod bulk;
pub(crate) mod devices;
mod fast;
mod general;
mod publish;
mod route;
mod wait;

pub(crate) use fast::{get, ret, ret_for_good, ret_owned};
pub(crate) use general::{take, with};
pub(crate) use route::Got;
pub(crate) use wait::timeout_ns;
pub use wait::{Step, Wait};
