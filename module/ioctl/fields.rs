// SPDX-License-Identifier: GPL-2.0

//! Checking the fields of a request, and filling those of a reply.

use crate::fail::{require, Outcome};
use crate::sys::user;
use crate::uapi::plain::Plain;
use crate::uapi::status::Status;

#[inline]
pub(super) fn check_reserved(reserved: impl Into<u64>) -> Outcome {
    require(reserved.into() == 0, Status::InvalidParameter)
}

/// A field that is 0 or `bit`.
pub(super) fn flag(field: u32, bit: u32) -> Outcome<bool> {
    check_reserved(field & !bit).map(|()| field != 0)
}

/// Passes on an outcome, and writes its cause into the reply.
pub(super) fn reporting(cause: &mut u32, outcome: Outcome) -> Outcome<u32> {
    *cause = outcome.err().map_or(0, |fail| fail.cause_code());
    outcome.map(|()| 0)
}

/// Writes as many of `items` as fit into the caller's array, and returns how many there are.
pub(super) fn write_array<T: Plain>(address: u64, capacity: u32, items: &[T]) -> Outcome<u32> {
    for (position, item) in (0..u64::from(capacity)).zip(items) {
        user::write(
            address.wrapping_add(position * size_of::<T>() as u64),
            item.as_bytes(),
        )?;
    }
    Ok(items.len() as u32)
}

/// `probe` is 0, or where the caller will store a block's address.
#[inline(always)]
pub(super) fn check_output(probe: u64) -> kernel::error::Result {
    match probe {
        0 => Ok(()),
        _ => user::check_output_pointer(probe),
    }
}
