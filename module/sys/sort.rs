// SPDX-License-Identifier: GPL-2.0

//! The kernel's heapsort. `core`'s sort needs more stack, never reschedules, and upsets objtool.

use kernel::prelude::*;

use super::helpers::sort_nonatomic;

/// Sorts `items`. It may sleep.
pub(crate) fn sort<T: Ord + Copy>(items: &mut [T]) {
    /// # Safety
    ///
    /// Both must point to a `T`.
    unsafe extern "C" fn compare<T: Ord>(a: *const c_void, b: *const c_void) -> c_int {
        // SAFETY: See above.
        unsafe { (*a.cast::<T>()).cmp(&*b.cast()) as c_int }
    }

    let (start, count) = (items.as_mut_ptr().cast(), items.len());
    // SAFETY: These are the slice's bounds, and swapping the bytes of `Copy` values is sound.
    unsafe { sort_nonatomic(start, count, size_of::<T>(), Some(compare::<T>), None) };
}
