// SPDX-License-Identifier: GPL-2.0

//! The calling process's memory.

use kernel::mm::{MmWithUser, MmapReadGuard};
use kernel::page::PAGE_SIZE;
use kernel::prelude::*;
use kernel::uaccess::{UserPtr, UserSlice};

use super::helpers::*;

fn slice(address: u64, length: usize) -> UserSlice {
    UserSlice::new(UserPtr::from_addr(address as usize), length)
}

pub(crate) fn read(address: u64, bytes: &mut [u8]) -> Result {
    slice(address, bytes.len()).reader().read_slice(bytes)
}

pub(crate) fn write(address: u64, bytes: &[u8]) -> Result {
    slice(address, bytes.len()).writer().write_slice(bytes)
}

/// Like [`read`] for 8 bytes, at a fraction of the cost. `None` means a fault, or all bits set.
#[inline]
pub(crate) fn try_read_word(address: u64) -> Option<u64> {
    Some(rtpart_get_user_word(address as usize)).filter(|&word| word != u64::MAX)
}

/// Like [`try_read_word`], with the word that follows.
#[inline]
pub(crate) fn try_read_pair(address: u64) -> Option<[u64; 2]> {
    let Pair(first, second) = rtpart_get_user_pair(address as usize);
    (first != u64::MAX).then_some([first, second])
}

/// Shows `look` the process's mappings, which do not change meanwhile. A kernel thread has none.
pub(super) fn with_mappings<R>(look: impl FnOnce(&MmapReadGuard<'_>) -> R) -> Option<R> {
    let mm = rtpart_current_mm();
    // SAFETY: A task is a user of its own address space, which does not change during this call.
    (!mm.is_null()).then(|| look(&unsafe { MmWithUser::from_raw(mm) }.mmap_read_lock()))
}

/// One address in each page of a range.
fn pages_of(address: u64, length: u64) -> Result<impl Iterator<Item = u64>> {
    let end = address.checked_add(length).ok_or(EFAULT)?;
    let next = |&at: &u64| (at | (PAGE_SIZE as u64 - 1)).checked_add(1);
    Ok(core::iter::successors(Some(address), next).take_while(move |&at| at < end))
}

pub(crate) fn check_readable(address: u64, length: u64) -> Result {
    pages_of(address, length)?.try_for_each(|at| read(at, &mut [0]))
}

/// Tries the range without writing to it, so other threads may be using it.
pub(crate) fn check_writable(address: u64, length: u64) -> Result {
    // The read also grows a stack.
    check_readable(address, length)?;
    if rtpart_current_mm().is_null() {
        return Err(EFAULT);
    }
    // SAFETY: The task has an address space, in which the function checks the range.
    let left = unsafe { fault_in_safe_writeable(address as usize, length as usize) };
    (left == 0).then_some(()).ok_or(EFAULT)
}

/// Tries an output of this call by writing back what it holds, which takes no lock.
pub(crate) fn check_output(address: u64, length: u64) -> Result {
    let is_writable = pages_of(address, length)?.all(|at| rtpart_rewrite_user_byte(at as usize));
    is_writable.then_some(()).ok_or(EFAULT)
}

/// Like [`check_output`], for one of the caller's pointers.
#[inline]
pub(crate) fn check_output_pointer(address: u64) -> Result {
    if address & 7 == 0 {
        return rtpart_rewrite_user_byte(address as usize)
            .then_some(())
            .ok_or(EFAULT);
    }
    check_odd_output_pointer(address)
}

#[cold]
#[inline(never)]
fn check_odd_output_pointer(address: u64) -> Result {
    check_output(address, if rtpart_in_compat_syscall() { 4 } else { 8 })
}
