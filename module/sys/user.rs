// SPDX-License-Identifier: GPL-2.0

//! The calling process's memory.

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

/// One address in each page of a range.
fn pages_of(address: u64, length: u64) -> Result<impl Iterator<Item = u64>> {
    let end = address.checked_add(length).ok_or(EFAULT)?;
    let next = |&at: &u64| (at | (PAGE_SIZE as u64 - 1)).checked_add(1);
    Ok(core::iter::successors(Some(address), next).take_while(move |&at| at < end))
}

pub(crate) fn check_readable(address: u64, length: u64) -> Result {
    pages_of(address, length)?.try_for_each(|at| read(at, &mut [0]))
}

/// Tries the range by writing back what it holds.
pub(crate) fn check_writable(address: u64, length: u64) -> Result {
    let is_writable = pages_of(address, length)?.all(|at| rtpart_rewrite_user_byte(at as usize));
    is_writable.then_some(()).ok_or(EFAULT)
}

/// Like [`check_writable`], for one of the caller's pointers.
#[inline]
pub(crate) fn check_pointer_writable(address: u64) -> Result {
    if address & 7 == 0 {
        return rtpart_rewrite_user_byte(address as usize)
            .then_some(())
            .ok_or(EFAULT);
    }
    check_odd_pointer_writable(address)
}

#[cold]
#[inline(never)]
fn check_odd_pointer_writable(address: u64) -> Result {
    check_writable(address, if rtpart_in_compat_syscall() { 4 } else { 8 })
}
