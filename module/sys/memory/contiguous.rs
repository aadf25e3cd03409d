// SPDX-License-Identifier: GPL-2.0

//! Physically contiguous RAM.

use core::ptr;

use kernel::page::{page_align, PAGE_SIZE};
use kernel::{bindings, prelude::*};

use super::{run_of_range, Backing, Memory};
use crate::sys::anon_file::Inode;
use crate::sys::{context, helpers::*};
use crate::uapi::window::Span;

const GFP: bindings::gfp_t = bindings::GFP_KERNEL | bindings::__GFP_ZERO | bindings::__GFP_NOWARN;
/// Into how many steps [`search`] divides the length that it looks for.
const STEPS: usize = 16;
/// The most pages that the page allocator gives at once.
const LARGEST_BUDDY: usize = 1 << bindings::MAX_PAGE_ORDER;

/// Zeroed pages, each counted on its own, so that one that is pinned for I/O outlives the rest.
///
/// # Invariants
///
/// It owns a reference to each page of `length` bytes at the physical address `start`.
pub(crate) struct Contiguous {
    start: u64,
    length: usize,
    /// A shared futex is known by its page's inode and index, and fails on a page that has none.
    inode: Inode,
}

impl Contiguous {
    /// At least `length` bytes.
    pub(crate) fn new(length: usize) -> Result<Self> {
        let length = page_align(length).ok_or(ENOMEM)?;
        let count = length / PAGE_SIZE;
        if count == 0 || count >= rtpart_totalram_pages() {
            return Err(ENOMEM);
        }
        let inode = Inode::anonymous()?;
        let first = allocate(count).ok_or(ENOMEM)?;
        // SAFETY: `first` is a page.
        let start = unsafe { rtpart_page_to_phys(first) };
        // INVARIANT: `allocate` gave a reference to each page.
        let this = Self {
            start,
            length,
            inode,
        };
        // SAFETY: The pages are ours, and `drop` clears their mapping before the inode goes.
        this.for_each_page(|page| unsafe { rtpart_set_page_mapping(page, this.inode.mapping()) });
        Ok(this)
    }

    fn for_each_page(&self, visit: impl Fn(*mut bindings::page)) {
        for offset in (0..self.length).step_by(PAGE_SIZE) {
            // SAFETY: By the invariant, the address is that of a page.
            visit(unsafe { rtpart_phys_to_page(self.start + offset as u64) });
            context::reschedule();
        }
    }
}

/// The first of `count` contiguous pages, each with one reference.
fn allocate(count: usize) -> Option<*mut bindings::page> {
    if count <= LARGEST_BUDDY {
        // SAFETY: The size is one that the page allocator serves.
        let address = unsafe { bindings::alloc_pages_exact_noprof(count * PAGE_SIZE, GFP) };
        if !address.is_null() {
            // SAFETY: The address is in the linear mapping.
            return Some(unsafe { rtpart_virt_to_page(address.cast()) });
        }
    }
    // The kernel isolates whole page blocks. For a smaller multiple it may choose one that begins
    // before its zone, at frame 0, which `CONFIG_DEBUG_VM` takes for a bug.
    let rounded = count.next_multiple_of(LARGEST_BUDDY);
    // SAFETY: The flags are among those allowed, and the node is the caller's own.
    let first = unsafe {
        bindings::alloc_contig_pages_noprof(rounded, GFP, rtpart_numa_mem_id(), ptr::null_mut())
    };
    let first = if first.is_null() {
        search(rounded)?
    } else {
        first
    };
    for surplus in count..rounded {
        // SAFETY: It is one of the pages just allocated, each of which has one reference.
        unsafe {
            rtpart_put_page(rtpart_phys_to_page(
                rtpart_page_to_phys(first) + (surplus * PAGE_SIZE) as u64,
            ))
        };
    }
    Some(first)
}

/// Like [`allocate`], for whole page blocks, from the top of RAM down.
///
/// The kernel tries only ranges aligned to their size. For a quarter of RAM that leaves a range or
/// two, and one unmovable page spoils each.
fn search(count: usize) -> Option<*mut bindings::page> {
    let highest = (rtpart_ram_end_pfn().checked_sub(count)?) & !(LARGEST_BUDDY - 1);
    let step = (count / STEPS).next_multiple_of(LARGEST_BUDDY);
    let is_in_one_zone = |start: usize| {
        let zone = rtpart_kernel_zone_of(start);
        !zone.is_null() && (start..start + count).all(|pfn| rtpart_kernel_zone_of(pfn) == zone)
    };
    let starts = (0..=highest)
        .rev()
        .step_by(step)
        .take_while(|_| !context::is_being_killed());
    let start = starts
        .inspect(|_| context::reschedule())
        .filter(|&start| is_in_one_zone(start))
        .find(|&start| {
            // SAFETY: The range is online pages of one zone, and the flags are among those allowed.
            unsafe { bindings::alloc_contig_range_noprof(start, start + count, 0, GFP) == 0 }
        })?;
    // SAFETY: It is the frame of a page.
    Some(unsafe { rtpart_phys_to_page((start * PAGE_SIZE) as u64) })
}

// SAFETY: By the invariant the pages stay. They are in the linear mapping, and neither anonymous
// nor typed.
unsafe impl Memory for Contiguous {
    fn base(&self) -> *mut u8 {
        // SAFETY: By the invariant, `start` is the address of a page.
        unsafe { rtpart_page_address(rtpart_phys_to_page(self.start)) }
    }

    fn len(&self) -> usize {
        self.length
    }

    fn run(&self, offset: usize) -> Span {
        run_of_range(self.start, self.length, offset)
    }

    fn backing(&self) -> Backing {
        Backing::Pages
    }
}

impl Drop for Contiguous {
    fn drop(&mut self) {
        // SAFETY: By the invariant, each reference is ours to drop.
        self.for_each_page(|page| unsafe {
            rtpart_set_page_mapping(page, ptr::null_mut());
            rtpart_put_page(page);
        });
    }
}
