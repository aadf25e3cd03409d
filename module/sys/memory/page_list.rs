// SPDX-License-Identifier: GPL-2.0

//! A caller's own memory, as a list of pages.

use core::ptr;

use kernel::mm::virt::flags;
use kernel::page::PAGE_SIZE;
use kernel::{bindings, prelude::*};

use super::{Backing, Memory};
use crate::sys::{context, helpers::*, user};
use crate::uapi::options::CacheMode;
use crate::uapi::window::Span;

/// How many pages are pinned between two chances to stop.
const CHUNK: usize = 512;

/// # Invariants
///
/// If `is_pinned`, it owns a pin on each of `pages`, and `base` is null or points into a `vmap` of
/// them that it owns. If not, they are the pages under `base`, which its maker keeps.
pub(crate) struct PageList {
    pages: KVVec<*mut bindings::page>,
    base: *mut u8,
    length: usize,
    is_pinned: bool,
}

// SAFETY: Pins and kernel mappings belong to no thread.
unsafe impl Send for PageList {}
// SAFETY: A shared reference changes nothing.
unsafe impl Sync for PageList {}

/// The page-aligned start of a range, and its number of pages.
pub(crate) fn pages_under(address: usize, length: usize) -> Option<(usize, usize)> {
    let first = address & !(PAGE_SIZE - 1);
    Some((
        first,
        (address.checked_add(length)? - first).div_ceil(PAGE_SIZE),
    ))
}

/// Whether the process has writable memory at every address of the range, at this moment.
pub(crate) fn is_writable(mut address: usize, end: usize) -> bool {
    let is_plain = |bits| bits & (flags::WRITE | flags::IO | flags::PFNMAP) == flags::WRITE;
    let reached = user::with_mappings(|mappings| {
        while address < end {
            address = mappings
                .vma_lookup(address)
                .filter(|vma| is_plain(vma.flags()))?
                .end();
        }
        Some(())
    });
    reached.flatten().is_some()
}

/// The page under any kernel address that has one.
fn kernel_page_at(address: *const u8) -> Option<*mut bindings::page> {
    // SAFETY: Each look-up is given the kind of address that it is for.
    let page = unsafe {
        if bindings::is_vmalloc_or_module_addr(address.cast()) != 0 {
            bindings::vmalloc_to_page(address.cast())
        } else {
            rtpart_virt_addr_valid(address).then(|| rtpart_virt_to_page(address))?
        }
    };
    (!page.is_null()).then_some(page)
}

impl PageList {
    /// Pins a range of the current process for writing.
    pub(crate) fn pin(address: usize, length: usize) -> Result<Self> {
        let (first, count) = pages_under(address, length).ok_or(EFAULT)?;
        let count32 = u32::try_from(count)
            .ok()
            .filter(|_| count < rtpart_totalram_pages());
        let count32 = count32.ok_or(ENOMEM)?;
        let pages = KVVec::with_capacity(count, GFP_KERNEL_ACCOUNT)?;
        let mut this = Self {
            pages,
            base: ptr::null_mut(),
            length,
            is_pinned: true,
        };
        while this.pages.len() < count {
            let next = first + this.pages.len() * PAGE_SIZE;
            let wanted = CHUNK.min(count - this.pages.len()) as c_int;
            let room = this.pages.spare_capacity_mut().as_mut_ptr().cast();
            let how = bindings::FOLL_WRITE | bindings::FOLL_LONGTERM;
            // SAFETY: The capacity has room for `wanted` more.
            match unsafe { bindings::pin_user_pages_fast(next, wanted, how, room) } {
                0 => return Err(EFAULT),
                errno @ ..0 => return Err(Error::from_errno(errno)),
                // SAFETY: It wrote that many.
                pinned => unsafe { this.pages.inc_len(pinned as usize) },
            }
            context::reschedule();
        }
        // SAFETY: The vector holds `count32` pages, which stay pinned until after the `vunmap`.
        let mapped = unsafe { rtpart_vmap(this.pages.as_mut_ptr(), count32) };
        if mapped.is_null() {
            return Err(ENOMEM);
        }
        this.base = mapped.wrapping_add(address - first);
        Ok(this)
    }

    /// Lists the pages under kernel memory.
    ///
    /// # Safety
    ///
    /// The memory must be writable, not be Rust's, and stay allocated for as long as the result.
    pub(crate) unsafe fn borrow(base: *mut u8, length: usize) -> Result<Self> {
        let (first, count) = pages_under(base.addr(), length).ok_or(EFAULT)?;
        let mut pages = KVVec::new();
        for index in 0..count {
            let page = kernel_page_at(base.with_addr(first + index * PAGE_SIZE));
            pages.push(page.ok_or(EFAULT)?, GFP_KERNEL)?;
        }
        Ok(Self {
            pages,
            base,
            length,
            is_pinned: false,
        })
    }
}

// SAFETY: By the invariant the pages stay, mapped at `base`: both makers return with that set.
unsafe impl Memory for PageList {
    fn base(&self) -> *mut u8 {
        self.base
    }

    fn len(&self) -> usize {
        self.length
    }

    fn run(&self, offset: usize) -> Span {
        let position = offset.saturating_add(self.base.addr() % PAGE_SIZE);
        let Some(&page) = self.pages.get(position / PAGE_SIZE) else {
            return Span::new(0, 0);
        };
        let within = position % PAGE_SIZE;
        // SAFETY: By the invariant, it is a page.
        let start = unsafe { rtpart_page_to_phys(page) } + within as u64;
        Span::new(
            start,
            self.length.saturating_sub(offset).min(PAGE_SIZE - within) as u64,
        )
    }

    /// The pages belong to another mapping, whose reverse map would not know of ours.
    fn backing(&self) -> Backing {
        Backing::Frames(CacheMode::WriteBack)
    }
}

impl Drop for PageList {
    fn drop(&mut self) {
        if !self.is_pinned {
            return;
        }
        // SAFETY: By the invariant the mapping and the pins are ours. `vunmap` allows null.
        unsafe {
            vunmap(self.base.map_addr(|address| address & !(PAGE_SIZE - 1)));
            bindings::unpin_user_pages_dirty_lock(self.pages.as_mut_ptr(), self.pages.len(), true);
        }
    }
}
