// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Structures that start with their size, so that they can grow.
//!
//! A program built against a later header passes a longer one. As input its unknown fields must be
//! zero, and as output they become zero. One built against an earlier header passes a shorter one,
//! whose missing fields count as zero.

use std::marker::PhantomData;

use rtpart::{foreign, Result, Status};
use rtpart_uapi::plain::Plain;

use crate::pointer::check_array;

/// A size above this is taken for one that was never set.
const LARGEST: usize = 4096;

pub(crate) trait Versioned: Plain {
    /// Its size in the first header that had it.
    const FIRST_SIZE: usize;
}

/// Declares a `Plain` structure whose first field is `size`. Fields that came later follow a `+`.
macro_rules! versioned {
    ($(#[$doc:meta])* struct $name:ident {
        $($field:ident: $type:ty,)*
        $(+ $later:ident: $later_type:ty,)*
    }) => {
        $(#[$doc])*
        #[derive(Clone, Copy)]
        #[repr(C)]
        struct $name {
            size: u32,
            $($field: $type,)*
            $($later: $later_type,)*
        }

        const _: () = {
            const fn size_of_plain<T: Plain>() -> usize {
                size_of::<T>()
            }
            let first = size_of::<u32>() $(+ size_of_plain::<$type>())*;
            assert!(size_of::<$name>() == first $(+ size_of_plain::<$later_type>())*);
        };

        // SAFETY: The assertion shows that the fields are `Plain`, and leave no padding.
        unsafe impl Plain for $name {}

        impl $crate::versioned::Versioned for $name {
            const FIRST_SIZE: usize = size_of::<u32>() $(+ size_of::<$type>())*;
        }
    };
}
pub(crate) use versioned;

/// The size that the structure at `pointer` claims, which is at least the first of `T`.
///
/// # Safety
///
/// If `pointer` can be read, it must stay so.
unsafe fn size_at<T: Versioned>(pointer: *const T) -> Result<usize> {
    foreign::check_readable(pointer.addr(), size_of::<u32>())?;
    // SAFETY: The module has just read it.
    let size = unsafe { pointer.cast::<u32>().read_unaligned() } as usize;
    let splits_a_field = size < size_of::<T>() && size & 7 != 0;
    let is_plausible = (T::FIRST_SIZE..=LARGEST).contains(&size) && !splits_a_field;
    is_plausible
        .then_some(size)
        .ok_or(Status::InvalidParameter.into())
}

/// Copies in the structure at `pointer`.
///
/// # Safety
///
/// What can be read of it must stay so, and unchanged, during the call.
pub(crate) unsafe fn read<T: Versioned>(pointer: *const T) -> Result<T> {
    // SAFETY: The caller makes the same promise.
    let size = unsafe { size_at(pointer) }?;
    foreign::check_readable(pointer.addr(), size)?;
    // SAFETY: The module has just read these bytes, and the caller keeps them unchanged.
    let bytes = unsafe { std::slice::from_raw_parts(pointer.cast::<u8>(), size) };
    let (known, unknown) = bytes.split_at(size.min(size_of::<T>()));
    if unknown.iter().any(|&byte| byte != 0) {
        return Err(Status::InvalidParameter.into());
    }
    let mut value = T::zeroed();
    value.as_bytes_mut()[..known.len()].copy_from_slice(known);
    Ok(value)
}

/// An array of structures to fill in once the call has succeeded.
///
/// # Invariants
///
/// `capacity` elements of `size` bytes may be written at `start`, and `size` is at least 4.
pub(crate) struct Outputs<T> {
    start: *mut u8,
    size: usize,
    capacity: usize,
    element: PhantomData<T>,
}

impl<T: Versioned> Outputs<T> {
    /// Has the module try the array, whose first element gives the size of all.
    ///
    /// # Safety
    ///
    /// If it can be written, it must stay so, and be the caller's to overwrite.
    pub(crate) unsafe fn checked(start: *mut T, capacity: usize) -> Result<Self> {
        let size = match capacity {
            0 => size_of::<T>(),
            // SAFETY: The caller keeps it mapped.
            _ => unsafe { size_at(start) }?,
        };
        check_array(start.addr(), capacity, size)?;
        Ok(Self {
            start: start.cast(),
            size,
            capacity,
            element: PhantomData,
        })
    }

    /// Writes as many of `values` as fit. Each gets the caller's size in place of its own.
    pub(crate) fn write(self, values: impl IntoIterator<Item = T>) {
        for (position, value) in (0..self.capacity).zip(values) {
            // SAFETY: By the type's invariant. A `T` starts with its size.
            unsafe {
                let element = self.start.add(position * self.size);
                element.write_bytes(0, self.size);
                element.copy_from(value.as_bytes().as_ptr(), self.size.min(size_of::<T>()));
                element.cast::<u32>().write_unaligned(self.size as u32);
            }
        }
    }
}
