// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Structures that cross the system call boundary as bytes.

/// A type for which any bytes are a value, and whose every byte belongs to a field.
///
/// # Safety
///
/// The type must consist of integers alone, without padding.
pub unsafe trait Plain: Copy + 'static {
    /// Each field's name, offset and size, to compare with the C header.
    const FIELDS: &'static [(&'static str, usize, usize)] = &[];

    /// The value whose bytes are all zero.
    fn zeroed() -> Self {
        // SAFETY: Any bytes are a value of a `Plain` type.
        unsafe { core::mem::zeroed() }
    }

    /// The value's bytes.
    fn as_bytes(&self) -> &[u8] {
        // SAFETY: Without padding, every byte of `self` is initialised.
        unsafe { core::slice::from_raw_parts(core::ptr::from_ref(self).cast(), size_of::<Self>()) }
    }

    /// The value's bytes, to overwrite.
    fn as_bytes_mut(&mut self) -> &mut [u8] {
        let start = core::ptr::from_mut(self).cast();
        // SAFETY: Every byte of `self` is initialised, and whatever is written leaves a value.
        unsafe { core::slice::from_raw_parts_mut(start, size_of::<Self>()) }
    }
}

// SAFETY: An integer.
unsafe impl Plain for u8 {}
// SAFETY: An integer.
unsafe impl Plain for u32 {}
// SAFETY: An integer.
unsafe impl Plain for u64 {}
// SAFETY: An integer.
unsafe impl Plain for i64 {}
// SAFETY: An array has no padding between its elements.
unsafe impl<T: Plain, const N: usize> Plain for [T; N] {}

/// Declares [`Plain`] structures, laid out alike for 32-bit and 64-bit callers.
macro_rules! plain_structs {
    ($($(#[$doc:meta])* struct $name:ident {
        $($(#[$field_doc:meta])* $field:ident: $type:ty,)*
    })*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[repr(C, align(8))]
        #[allow(unreachable_pub)]
        pub struct $name {
            $($(#[$field_doc])* pub $field: $type,)*
        }

        const _: () = {
            const fn size_of_plain<T: Plain>() -> usize {
                size_of::<T>()
            }
            assert!(size_of::<$name>() == 0 $(+ size_of_plain::<$type>())*);
        };

        // SAFETY: The assertion above shows that every field is `Plain`, and that they fill the
        // structure.
        unsafe impl Plain for $name {
            const FIELDS: &'static [(&'static str, usize, usize)] = &[$(
                (stringify!($field), core::mem::offset_of!($name, $field), size_of::<$type>()),
            )*];
        }
    )*};
}
pub(crate) use plain_structs;
