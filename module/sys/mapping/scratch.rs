// SPDX-License-Identifier: GPL-2.0

//! The page that a revoked mapping shows.

use kernel::page::Page;
use kernel::prelude::*;

use crate::sys::anon_file::Inode;
use crate::sys::helpers::*;

/// # Invariants
///
/// The page's mapping is that of `_inode`.
pub(super) struct Scratch {
    page: Page,
    /// A shared futex fails on a page that has none, at which the C library aborts.
    _inode: Inode,
}

impl Scratch {
    /// A page of zeros.
    pub(super) fn new(_inode: Inode) -> Result<Self> {
        let page = Page::alloc_page(GFP_KERNEL_ACCOUNT | __GFP_ZERO)?;
        #[cfg(CONFIG_ARM64)]
        zero_behind_cache(&page)?;
        // SAFETY: The page is ours, and `drop` clears its mapping before the inode goes.
        unsafe { rtpart_set_page_mapping(page.as_ptr(), _inode.mapping()) };
        Ok(Self { page, _inode })
    }

    /// Its physical address.
    pub(super) fn address(&self) -> u64 {
        // SAFETY: It is a page.
        unsafe { rtpart_page_to_phys(self.page.as_ptr()) }
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        // SAFETY: The page is still ours.
        unsafe { rtpart_set_page_mapping(self.page.as_ptr(), core::ptr::null_mut()) };
    }
}

/// After `mprotect` the page has its mapping's cache mode, and would show what the RAM last held.
#[cfg(CONFIG_ARM64)]
fn zero_behind_cache(page: &Page) -> Result {
    // SAFETY: The page outlives the mapping, which is one page long and nobody else's.
    unsafe {
        let alias = core::ptr::NonNull::new(rtpart_vmap_uncached(page.as_ptr())).ok_or(ENOMEM)?;
        alias.write_bytes(0, kernel::page::PAGE_SIZE);
        vunmap(alias.as_ptr());
    }
    Ok(())
}
