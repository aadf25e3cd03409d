// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Pointers from C, which may be bad.

use std::ffi::{c_char, CStr};
use std::ptr::NonNull;

use rtpart::ext::PartialReturn;
use rtpart::{foreign, Cause, Result, Status};

use super::outcome::{status_of, Code};

/// The most that the module checks at once.
const LONGEST_PROBE: usize = 64 << 10;

#[inline(always)]
pub(crate) fn non_null<T>(pointer: *const T) -> Result<NonNull<T>> {
    NonNull::new(pointer.cast_mut()).ok_or(Status::InvalidParameter.into())
}

/// Fails unless `count` elements of `size` bytes can be written at `start`.
pub(crate) fn check_array(start: usize, count: usize, size: usize) -> Result<()> {
    let end = count.checked_mul(size).and_then(|it| it.checked_add(start));
    let end = end.ok_or(Status::InvalidParameter)?;
    (start..end)
        .step_by(LONGEST_PROBE)
        .try_for_each(|at| foreign::check_writable(at, LONGEST_PROBE.min(end - at)))
}

/// The bytes of a name.
///
/// # Safety
///
/// If `name` can be read, it must stay so, and unchanged, for `'a`.
pub(crate) unsafe fn name_at<'a>(name: *const c_char) -> Result<&'a [u8]> {
    // SAFETY: The caller makes the same promise.
    unsafe { text_at(name, Cause::BadName) }
}

/// Like [`name_at`], with the `cause` of a failure.
///
/// # Safety
///
/// As for that.
pub(crate) unsafe fn text_at<'a>(name: *const c_char, cause: Cause) -> Result<&'a [u8]> {
    // SAFETY: The caller makes the same promise.
    unsafe { foreign::check_name(name.addr()) }.map_err(|error| match error.status() {
        Status::InvalidParameter => Status::InvalidParameter.because(cause).into(),
        _ => error,
    })?;
    // SAFETY: The module has read up to a zero byte, and the caller keeps it that way.
    Ok(unsafe { CStr::from_ptr(name) }.to_bytes())
}

/// Where a result goes once the call has succeeded.
///
/// # Invariants
///
/// A `T` may be written there, though perhaps unaligned.
pub(crate) struct Output<T>(NonNull<T>);

impl<T> Output<T> {
    /// Has the module try `pointer`.
    ///
    /// # Safety
    ///
    /// If it can be written, it must stay so, and be the caller's to overwrite.
    pub(crate) unsafe fn checked(pointer: *mut T) -> Result<Self> {
        foreign::check_writable(pointer.addr(), size_of::<T>())?;
        non_null(pointer).map(Self)
    }

    /// Makes no system call.
    ///
    /// # Safety
    ///
    /// `pointer` must be null, or the caller's to overwrite by the time of [`Self::write`].
    #[inline(always)]
    pub(crate) unsafe fn trusted(pointer: *mut T) -> Result<Self> {
        non_null(pointer).map(Self)
    }

    #[inline(always)]
    pub(crate) fn write(self, value: T) {
        // SAFETY: By the type's invariant.
        unsafe { self.0.write_unaligned(value) }
    }
}

/// Runs a bulk return of `count` blocks, and tells `returned` how far it came, even if it fails.
///
/// # Safety
///
/// `returned` must be null, or the caller's to overwrite.
#[inline(always)]
pub(crate) unsafe fn counting_returns(
    count: usize,
    returned: *mut usize,
    call: impl FnOnce() -> Result<Result<(), PartialReturn>>,
) -> Code {
    let mut done = 0;
    let status = status_of(|| {
        let outcome = call()?;
        done = outcome.map_or_else(|partial| partial.returned, |()| count);
        outcome.map_err(|partial| partial.error)
    });
    // SAFETY: The caller makes the same promise.
    if let Ok(returned) = unsafe { Output::trusted(returned) } {
        returned.write(done);
    }
    status
}
