// SPDX-License-Identifier: GPL-2.0

//! A ledger together with the memory that it lies in.

use core::ptr::NonNull;

use kernel::alloc::allocator;
use kernel::page::{page_align, PAGE_SIZE};
use kernel::prelude::*;
use kernel::sync::Arc;

use super::{Backing, Memory};
use crate::sys::helpers::*;
use crate::uapi::ledger::{Layout, Ledger, LEDGER_ALIGN};
use crate::uapi::window::Span;

/// # Invariants
///
/// `ledger` lies in `memory`.
#[derive(Clone)]
pub(crate) struct OwnedLedger {
    ledger: Ledger<'static>,
    memory: Arc<dyn Memory>,
}

impl OwnedLedger {
    /// A new ledger in kernel memory.
    pub(crate) fn allocate(layout: &Layout) -> Result<Self> {
        let length = page_align(layout.size()).ok_or(ENOMEM)?;
        let base = NonNull::new(rtpart_vzalloc(length)).ok_or(ENOMEM)?;
        let this = Self::over(
            Arc::new(Vmalloc { base, length }, GFP_KERNEL_ACCOUNT)?,
            layout,
        )?;
        this.ledger.initialise();
        Ok(this)
    }

    /// The ledger that `memory` holds.
    pub(crate) fn over(memory: Arc<dyn Memory>, layout: &Layout) -> Result<Self> {
        if memory.len() < layout.size() || memory.base().addr() & (LEDGER_ALIGN - 1) != 0 {
            return Err(EINVAL);
        }
        // SAFETY: The memory is aligned and large enough, and by the contract of `Memory` stays
        // mapped and is reached only through atomics. `get` ties the view to a borrow of `self`.
        let ledger = unsafe { layout.ledger_at(memory.base()) };
        Ok(Self { ledger, memory })
    }

    #[inline]
    pub(crate) fn get(&self) -> &Ledger<'_> {
        &self.ledger
    }

    pub(crate) fn memory(&self) -> &Arc<dyn Memory> {
        &self.memory
    }
}

/// # Invariants
///
/// It owns `length` bytes, whole pages, from `vmalloc` at `base`.
struct Vmalloc {
    base: NonNull<u8>,
    length: usize,
}

// SAFETY: Any thread may free the memory.
unsafe impl Send for Vmalloc {}
// SAFETY: A shared reference gives only addresses.
unsafe impl Sync for Vmalloc {}

// SAFETY: By the invariant the memory stays, and `vmalloc`'s pages can be inserted one by one.
unsafe impl Memory for Vmalloc {
    fn base(&self) -> *mut u8 {
        self.base.as_ptr()
    }

    fn len(&self) -> usize {
        self.length
    }

    fn run(&self, offset: usize) -> Span {
        if offset >= self.length {
            return Span::new(0, 0);
        }
        // SAFETY: The address is inside the allocation, so a page lies under it.
        let page = unsafe {
            rtpart_page_to_phys(allocator::Vmalloc::to_page(self.base.add(offset)).as_ptr())
        };
        Span {
            start: page + (offset % PAGE_SIZE) as u64,
            end: page + PAGE_SIZE as u64,
        }
    }

    fn backing(&self) -> Backing {
        Backing::Pages
    }
}

impl Drop for Vmalloc {
    fn drop(&mut self) {
        // SAFETY: By the invariant, the memory is ours to free.
        unsafe { vfree(self.base()) };
    }
}
