// SPDX-License-Identifier: GPL-2.0

//! What every mapping of the module's memory needs, whether or not it can be revoked.

use kernel::mm::virt::{flags, VmaNew, VmaRef};
use kernel::page::PAGE_SIZE;
use kernel::{bindings, prelude::*};

use super::fill::{fill, protection_for};
use crate::sys::memory::Memory;

/// Linux 7.2 gives `flags::MAYSHARE` the value of `MAYEXEC`.
const MAYSHARE: bindings::vm_flags_t = 1 << bindings::VMA_MAYSHARE_BIT;

/// Where `address` of `vma` lies in a file of `size` bytes, if the `length` bytes there are inside it.
pub(crate) fn offset_of(vma: &VmaRef, address: usize, length: usize, size: usize) -> Option<usize> {
    // SAFETY: The mapping is valid, and locked against change.
    let first = unsafe { (*vma.as_ptr()).vm_pgoff }.checked_mul(PAGE_SIZE)?;
    let offset = first.checked_add(address.checked_sub(vma.start())?)?;
    (offset.checked_add(length)? <= size).then_some(offset)
}

/// Mappings are shared, never executable, of a fixed size, and left out of core dumps.
pub(super) fn restrict(vma: &VmaNew) -> Result {
    if vma.flags() & MAYSHARE == 0 {
        return Err(EINVAL);
    }
    vma.try_clear_mayexec().map_err(|_| EACCES)?;
    vma.set_dontexpand();
    vma.set_dontdump();
    Ok(())
}

/// Fills `vma` with the bare frames of `memory` from `offset` on.
///
/// # Safety
///
/// `memory` must be whole pages, and live as long as the mapping's file.
pub(crate) unsafe fn map(vma: &VmaNew, memory: &(dyn Memory + 'static), offset: usize) -> Result {
    restrict(vma)?;
    let raw = vma.as_ptr();
    // SAFETY: The mapping is new, so nobody else reads it yet. The caller vouches for the memory.
    unsafe {
        (*raw).vm_page_prot = protection_for((*raw).vm_page_prot, memory);
        fill(vma, memory, offset, false)
    }
}

/// Copies for a debugger, which cannot follow a mapping of frames by itself, and counts the bytes.
///
/// # Safety
///
/// `file` must be the kernel's view of what `vma` maps. It and `buffer` must be valid for writes.
pub(crate) unsafe fn access(
    vma: &VmaRef,
    address: usize,
    file: *mut [u8],
    buffer: *mut [u8],
    write: bool,
) -> Result<c_int> {
    let length = buffer.len().min(vma.end().saturating_sub(address));
    let is_allowed = !write || vma.flags() & flags::WRITE != 0;
    let offset = offset_of(vma, address, length, file.len()).filter(|_| is_allowed);
    let (mapped, buffer) = (
        file.cast::<u8>().wrapping_add(offset.ok_or(EFAULT)?),
        buffer.cast::<u8>(),
    );
    let (from, to) = if write {
        (buffer, mapped)
    } else {
        (mapped, buffer)
    };
    for index in 0..length {
        // SAFETY: `offset_of` checked the file's side, and the buffer is at least as long.
        unsafe {
            to.add(index)
                .write_volatile(from.add(index).read_volatile())
        };
    }
    Ok(length as c_int)
}
