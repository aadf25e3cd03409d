// SPDX-License-Identifier: GPL-2.0

//! Module parameters.

/// The value of a parameter, which Linux 7.2 gives by reference and 7.3 by value.
pub(crate) fn value(given: impl core::borrow::Borrow<u32>) -> u32 {
    *given.borrow()
}
