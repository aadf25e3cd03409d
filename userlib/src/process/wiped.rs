// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Values that a forked child does not inherit.

use std::num::NonZeroUsize;
use std::ptr::{self, NonNull};
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{Acquire, SeqCst};

use super::mapping::Mapping;
use crate::Result;

/// A `T` in memory that the kernel zeroes in a child, however that was made.
pub(super) struct Wiped<T>(AtomicPtr<T>);

impl<T: Sync> Wiped<T> {
    /// # Safety
    ///
    /// Zeros must be a `T`, and that must be nothing but atomics.
    pub(super) const unsafe fn new() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()))
    }

    #[inline]
    pub(super) fn existing(&self) -> Option<&T> {
        // SAFETY: The pointer is null or a mapping that only `unmap` removes, and zeros are a `T`.
        unsafe { self.0.load(Acquire).as_ref() }
    }

    pub(super) fn get(&self) -> Result<&T> {
        loop {
            if let Some(value) = self.existing() {
                return Ok(value);
            }
            let mapping = Mapping::anonymous(size_of::<T>())?;
            mapping.wipe_on_fork(size_of::<T>())?;
            let new = mapping.start().as_ptr().cast();
            if self
                .0
                .compare_exchange(ptr::null_mut(), new, SeqCst, SeqCst)
                .is_ok()
            {
                mapping.keep();
            }
        }
    }

    /// # Safety
    ///
    /// Nobody may use the value, now or later.
    pub(super) unsafe fn unmap(&self) {
        let start = NonNull::new(self.0.swap(ptr::null_mut(), SeqCst));
        if let Some((start, length)) = start.zip(NonZeroUsize::new(size_of::<T>())) {
            // SAFETY: `get` kept this mapping.
            drop(unsafe { Mapping::from_raw(start.cast(), length) });
        }
    }
}
