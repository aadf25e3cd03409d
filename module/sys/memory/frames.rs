// SPDX-License-Identifier: GPL-2.0

//! Taking physically contiguous RAM from the kernel.

use core::ops::Range;

use kernel::error::to_result;
use kernel::page::PAGE_SIZE;
use kernel::{bindings, prelude::*};

use super::ram::{NumaNode, Zone};
use crate::sys::{context, helpers::*};
use crate::uapi::window::Span;

const GFP: bindings::gfp_t = bindings::GFP_KERNEL | bindings::__GFP_ZERO | bindings::__GFP_NOWARN;
const RECLAIM: bindings::gfp_t =
    (1 << bindings::___GFP_DIRECT_RECLAIM_BIT) | (1 << bindings::___GFP_KSWAPD_RECLAIM_BIT);

/// The most pages that the page allocator gives at once, and the unit in which ranges are cleared.
pub(crate) const CHUNK: usize = 1 << bindings::MAX_PAGE_ORDER;

/// The highest zone that the page allocator may take from.
#[derive(Clone, Copy)]
#[repr(u32)]
pub(crate) enum Ceiling {
    Normal = 0,
    Dma32 = 1 << bindings::___GFP_DMA32_BIT,
    Dma = 1 << bindings::___GFP_DMA_BIT,
}

/// How hard the page allocator tries. It never kills.
#[derive(Clone, Copy)]
#[repr(u32)]
pub(crate) enum Effort {
    /// It takes only what is free.
    None = 1 << bindings::___GFP_NORETRY_BIT,
    /// It moves and reclaims pages once, and waits for no other CPU.
    Brief = Self::None as u32 | RECLAIM,
    /// It reclaims for as long as that gets anywhere.
    Full = (1 << bindings::___GFP_RETRY_MAYFAIL_BIT) | RECLAIM,
}

/// Zeroed frames, each counted on its own, so that one that is pinned for I/O outlives the rest.
///
/// # Invariants
///
/// It owns a reference to the page of each frame in the range.
pub(crate) struct Frames(Range<usize>);

impl Frames {
    /// Up to [`CHUNK`] frames from the page allocator, aligned to the next power of two.
    pub(crate) fn allocate(
        node: NumaNode,
        ceiling: Ceiling,
        count: usize,
        effort: Effort,
    ) -> Option<Self> {
        let order = (1..=CHUNK)
            .contains(&count)
            .then(|| count.next_power_of_two().ilog2())?;
        let flags = (GFP & !RECLAIM)
            | (1 << bindings::___GFP_THISNODE_BIT)
            | ceiling as u32
            | effort as u32;
        // SAFETY: The node has memory, and the order is one that the allocator serves.
        let page = unsafe { rtpart_alloc_pages_node(node.number() as c_int, flags, order) };
        if page.is_null() {
            return None;
        }
        // SAFETY: The pages are ours, and not compound.
        let first = unsafe {
            bindings::split_page(page, order);
            rtpart_page_to_phys(page) as usize / PAGE_SIZE
        };
        // INVARIANT: Splitting gave each page a reference.
        Some(Self(first..first + (1 << order)).truncated(count))
    }

    /// Takes the first `count` frames of `range`, which is whole chunks of `zone`, moving what
    /// lies there. The kernel wants nothing unmovable in the rest either.
    ///
    /// The kernel waits for an RCU grace period and for work on other CPUs, even if nothing moves.
    pub(crate) fn clear(zone: Zone, range: Range<usize>, count: usize) -> Result<Self> {
        // The kernel isolates whole page blocks, and takes one that leaves its zone for a bug.
        let is_whole = !range.is_empty() && (range.start | range.end) % CHUNK == 0;
        if !is_whole || !range.clone().all(|frame| zone.page(frame).is_some()) {
            return Err(EBUSY);
        }
        let range = range.start..range.end.min(range.start.saturating_add(count.max(1)));
        // SAFETY: The range is online pages of one zone, and the flags are among those allowed.
        to_result(unsafe { bindings::alloc_contig_range_noprof(range.start, range.end, 0, GFP) })?;
        // INVARIANT: That gave each page a reference.
        Ok(Self(range))
    }

    /// Frees all but the first `count`.
    fn truncated(mut self, count: usize) -> Self {
        let end = self.0.end.min(self.0.start.saturating_add(count));
        // INVARIANT: The references to the rest move.
        drop(Self(end..core::mem::replace(&mut self.0.end, end)));
        self
    }

    pub(crate) fn end(&self) -> usize {
        self.0.end
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn span(&self) -> Span {
        Span::new(
            (self.0.start * PAGE_SIZE) as u64,
            (self.len() * PAGE_SIZE) as u64,
        )
    }

    pub(super) fn pages(&self) -> impl Iterator<Item = *mut bindings::page> {
        // SAFETY: By the invariant, each frame has a page.
        let page = |frame: usize| unsafe { rtpart_phys_to_page((frame * PAGE_SIZE) as u64) };
        self.0.clone().inspect(|_| context::reschedule()).map(page)
    }
}

impl Drop for Frames {
    fn drop(&mut self) {
        for page in self.pages() {
            // SAFETY: By the invariant, each reference is ours to drop.
            unsafe { rtpart_put_page(page) };
        }
    }
}
