// SPDX-License-Identifier: GPL-2.0

//! RAM that has been taken from the kernel, as an area.

use core::ptr;

use kernel::error::to_result;
use kernel::page::PAGE_SIZE;
use kernel::{bindings, prelude::*};

use super::frames::Frames;
use super::{ram, run_of_range, Backing, Memory};
use crate::sys::anon_file::Inode;
use crate::sys::helpers::*;
use crate::uapi::window::Span;

/// # Invariants
///
/// Each page is pinned, and its mapping is that of `inode` or none. `base` is null, or the linear
/// address of the only piece, or its own `vmap` of all.
pub(crate) struct Reserved {
    pieces: KVVec<Frames>,
    /// Where each piece ends in the area.
    ends: KVVec<usize>,
    base: *mut u8,
    numa_node: Option<u32>,
    /// A shared futex is known by its page's inode and index, and fails on a page that has none.
    inode: Inode,
}

// SAFETY: Pages and kernel mappings belong to no thread.
unsafe impl Send for Reserved {}
// SAFETY: A shared reference gives only addresses.
unsafe impl Sync for Reserved {}

impl Reserved {
    /// If it `is_charged`, it fails with `ENOSPC` unless the caller's cgroup has room for it.
    pub(crate) fn new(pieces: KVVec<Frames>, is_charged: bool) -> Result<Self> {
        let (mut ends, mut end) = (KVVec::with_capacity(pieces.len(), GFP_KERNEL_ACCOUNT)?, 0);
        for piece in &pieces {
            end += piece.len() * PAGE_SIZE;
            ends.push(end, GFP_KERNEL_ACCOUNT)?;
        }
        let mut nodes = pieces.iter().map(|it| ram::node_at(it.span().start));
        let first = nodes.next().ok_or(EINVAL)?;
        let numa_node = first.filter(|_| nodes.all(|it| it == first));
        let inode = Inode::anonymous()?;
        // SAFETY: The address space lives as long as the inode. This keeps reclaim and compaction
        // off its pages.
        unsafe { rtpart_mapping_set_inaccessible(inode.mapping()) };
        // A charged page is on a list of the page cache's kind, and by its count alone the kernel
        // would take it for idle cache: after a memory error, it would remove it from the area.
        for page in pieces.iter().flat_map(Frames::pages) {
            // SAFETY: The page is ours, and `drop` undoes this.
            unsafe { rtpart_pin_page(page) };
        }
        let mut this = Self {
            pieces,
            ends,
            base: ptr::null_mut(),
            numa_node: numa_node.map(ram::NumaNode::number),
            inode,
        };
        if is_charged {
            // SAFETY: The frames are as they were allocated, and the inode is new.
            unsafe { this.charge() }.map_err(|_| ENOSPC)?;
        }
        for page in this.pages() {
            // SAFETY: The page is ours, and `drop` clears its mapping before the inode goes.
            unsafe { rtpart_set_page_mapping(page, this.inode.mapping()) };
        }
        this.base = this.map()?;
        Ok(this)
    }

    fn pages(&self) -> impl Iterator<Item = *mut bindings::page> + '_ {
        self.pieces.iter().flat_map(Frames::pages)
    }

    /// Charges each page to the caller's cgroup until it is freed, and kills nobody for that.
    ///
    /// `alloc_contig_range` cannot, and for a module the only other way leads through the page
    /// cache. The pages leave that again at once, and stay on the list of unevictable ones.
    ///
    /// # Safety
    ///
    /// The pages must have been neither charged nor shown to anybody, and the inode must be unused.
    unsafe fn charge(&self) -> Result {
        let flags = bindings::GFP_KERNEL
            | bindings::__GFP_NOWARN
            | (1 << bindings::___GFP_RETRY_MAYFAIL_BIT);
        let outcome = self.pages().try_for_each(|page| {
            // SAFETY: The page is ours alone, and in no page cache.
            to_result(unsafe { rtpart_add_to_page_cache(page, self.inode.mapping(), flags) })
        });
        rtpart_lru_add_drain();
        // SAFETY: Nobody else uses the address space, and its pages are mapped nowhere.
        unsafe { bindings::truncate_inode_pages(self.inode.mapping(), 0) };
        outcome
    }

    fn map(&self) -> Result<*mut u8> {
        if self.pieces.len() == 1 {
            // SAFETY: It is a page.
            return Ok(unsafe { rtpart_page_address(self.pages().next().ok_or(EINVAL)?) });
        }
        let mut pages = KVVec::with_capacity(self.len() / PAGE_SIZE, GFP_KERNEL_ACCOUNT)?;
        self.pages()
            .try_for_each(|page| pages.push(page, GFP_KERNEL_ACCOUNT))?;
        // SAFETY: The vector holds that many pages, which stay until after the `vunmap`.
        let base = unsafe { rtpart_vmap(pages.as_mut_ptr(), pages.len().try_into()?) };
        (!base.is_null()).then_some(base).ok_or(ENOMEM)
    }
}

// SAFETY: By the invariant the pages stay, mapped at `base`: `new` returns with that set. They are
// neither anonymous nor typed.
unsafe impl Memory for Reserved {
    fn base(&self) -> *mut u8 {
        self.base
    }

    fn len(&self) -> usize {
        self.ends.last().copied().unwrap_or(0)
    }

    fn run(&self, offset: usize) -> Span {
        let number = self.ends.partition_point(|&end| end <= offset);
        let Some((piece, end)) = self.pieces.get(number).zip(self.ends.get(number)) else {
            return Span::new(0, 0);
        };
        let length = piece.len() * PAGE_SIZE;
        run_of_range(piece.span().start, length, length - (end - offset))
    }

    fn backing(&self) -> Backing {
        Backing::Pages
    }

    fn inode(&self) -> Option<&Inode> {
        Some(&self.inode)
    }

    fn numa_node(&self) -> Option<u32> {
        self.numa_node
    }
}

impl Drop for Reserved {
    fn drop(&mut self) {
        if self.pieces.len() != 1 {
            // SAFETY: By the invariant the mapping is ours. Null is allowed.
            unsafe { vunmap(self.base) };
        }
        for page in self.pages() {
            // SAFETY: By the invariant the page is pinned, and its piece still holds it.
            unsafe {
                rtpart_set_page_mapping(page, ptr::null_mut());
                rtpart_unpin_page(page);
            }
        }
    }
}
