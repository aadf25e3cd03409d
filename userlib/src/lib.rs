// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Fixed-size block pools for real-time Linux programs.
//!
//! A *partition* is an area of memory cut into blocks of one size. The `rtpart` kernel module
//! keeps it under a name, checks every return, and knows who holds what.
//!
//! [`Partition`] and [`Block`] are the safe layer:
//!
//! ```
//! # rtpart::set_backend(rtpart::Backend::Process)?;
//! use rtpart::Partition;
//!
//! let frames = Partition::builder("frames")
//!     .contiguous(64 << 20)
//!     .block_size(1 << 20)
//!     .direct(true)
//!     .reclaim(true)
//!     .open_or_create()?;
//! let mut frame = frames.get()?;
//! frame.fill(0x80);
//! drop(frame); // back in the pool
//! # Ok::<(), rtpart::Error>(())
//! ```
//!
//! A [`Stash`] is one thread's own supply of blocks, from which a get cannot fail. A [`Reader`] gets
//! each block that is [published](Block::publish), as do the other readers, without a copy.
//!
//! Under it lie the five operations of the ORKID draft, [`partition_create`],
//! [`partition_delete`], [`partition_ident`], [`partition_get_blk`] and [`partition_ret_blk`], and
//! their [extensions](ext).
//!
//! Without the module, a program and its tests can run on the [process backend](Backend::Process).
//!
//! The safe layer trusts other processes with write permission to keep to their own blocks, and
//! the owner not to force a delete while they are in use.

mod attach;
mod backend;
mod block;
mod builder;
mod draft;
mod error;
pub mod ext;
pub mod foreign;
mod handle;
mod id;
mod info;
mod lent;
pub mod node;
mod ops;
mod options;
mod owned;
mod partition;
mod reader;
mod service;
mod stash;
mod suitable;
mod sys;
mod view;
mod xsr;

pub use backend::{set_backend, Backend};
pub use block::Block;
pub use builder::Builder;
pub use draft::{
    partition_create, partition_delete, partition_get_blk, partition_ident, partition_ret_blk,
};
pub use error::{Error, Result};
pub use handle::Handle;
pub use id::{NodeId, PartId};
pub use info::{Holder, Info, Loan, ReaderInfo};
pub use lent::{DeviceMapping, Lent};
pub use ops::devices::SyncFor;
pub use options::Options;
pub use owned::OwnedBlock;
pub use partition::Partition;
pub use reader::{OwnedReaderBlock, Reader, ReaderBlock};
pub use rtpart_uapi::options::CacheMode;
pub use rtpart_uapi::status::{Cause, Status};
pub use service::{Attached, BlockInfo};
pub use stash::{Stash, StashBatch, StashBlock};
pub use view::View;
pub use xsr::xsr_catch;
