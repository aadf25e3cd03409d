// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What answers a request: the module behind `/dev/rtpart`, or by [`choice`] the [`process`] itself.
//!
//! The rest of the library sees no descriptor. It makes [requests](call), of which those on blocks
//! go through an [`AttachmentId`], and maps [regions](region).

mod attachment_id;
mod choice;
mod descriptor;
mod device;
mod overdue;
mod process;
mod region;
mod request;
mod waiter;

pub(crate) use attachment_id::AttachmentId;
pub use choice::{set_backend, Backend};
pub(crate) use device::close_inherited;
pub(crate) use region::{Inherited, ReadOnlyArea};
pub(crate) use request::{
    call, call_about, call_raw, can_fence, close, explain_denial, has_areas, probe, was_used,
};
pub(crate) use waiter::{NewsWaiter, Waiter};
