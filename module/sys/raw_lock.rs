// SPDX-License-Identifier: GPL-2.0

//! A lock whose holder cannot be preempted, and that a hard interrupt may take.
//!
//! The `kernel` crate's spinlocks sleep on `PREEMPT_RT`.

use core::cell::UnsafeCell;

use kernel::sync::LockClassKey;
use kernel::types::Opaque;
use kernel::{bindings, prelude::*};

use super::helpers::*;

#[pin_data]
pub(crate) struct RawLock<T> {
    #[pin]
    lock: Opaque<bindings::raw_spinlock_t>,
    value: UnsafeCell<T>,
}

// SAFETY: The lock belongs to no thread.
unsafe impl<T: Send> Send for RawLock<T> {}
// SAFETY: The lock gives the value to one thread at a time.
unsafe impl<T: Send> Sync for RawLock<T> {}

impl<T> RawLock<T> {
    pub(crate) fn new(value: T, class: Pin<&'static LockClassKey>) -> impl PinInit<Self> {
        pin_init!(Self {
            // SAFETY: The place is valid for writes, and the key is static.
            lock <- Opaque::ffi_init(|lock| unsafe { rtpart_raw_spin_lock_init(lock, class.as_ptr()) }),
            value: UnsafeCell::new(value),
        })
    }

    /// Runs `section` with interrupts off. It must be short, and must not sleep.
    pub(crate) fn with<R>(&self, section: impl FnOnce(&mut T) -> R) -> R {
        // SAFETY: `new` initialised the lock.
        let flags = unsafe { rtpart_raw_spin_lock_irqsave(self.lock.get()) };
        // SAFETY: The lock is held.
        let result = section(unsafe { &mut *self.value.get() });
        // SAFETY: This thread holds the lock, and these are the flags that it was given.
        unsafe { rtpart_raw_spin_unlock_irqrestore(self.lock.get(), flags) };
        result
    }
}
