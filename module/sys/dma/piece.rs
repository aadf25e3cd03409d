// SPDX-License-Identifier: GPL-2.0

//! The memory that a device is given, and how it is kept in step with the processor.

use kernel::page::PAGE_SIZE;
use kernel::sync::Arc;
use kernel::{bindings, prelude::*};

use crate::sys::context;
use crate::sys::memory::Memory;
use crate::uapi::options::CacheMode;
use crate::uapi::window::Span;

/// Who is about to use the bytes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Side {
    Cpu,
    Device,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Coherence {
    /// By syncs, which may maintain caches or copy through a bounce buffer.
    Synced,
    /// By the hardware, or the device is refused. Syncs go through the linear mapping, which
    /// reserved memory is not in; and one of several blocks would undo other holders' writes.
    Required,
    /// The processor does not cache it.
    Uncached,
}

impl Coherence {
    /// The same bytes may be mapped for several dma-bufs, which `DMA_API_DEBUG` must be told.
    pub(super) fn attributes(self) -> c_ulong {
        let own = match self {
            Self::Synced => 0,
            Self::Required => bindings::DMA_ATTR_REQUIRE_COHERENT,
            Self::Uncached => bindings::DMA_ATTR_MMIO,
        };
        (own | bindings::DMA_ATTR_NO_WARN | bindings::DMA_ATTR_DEBUGGING_IGNORE_CACHELINES)
            as c_ulong
    }
}

/// # Invariants
///
/// `length` bytes from `offset` lie in `memory`, and are one or more whole pages.
pub(crate) struct Piece {
    pub(super) memory: Arc<dyn Memory>,
    pub(super) offset: usize,
    pub(super) length: usize,
    pub(super) coherence: Coherence,
}

impl Piece {
    pub(crate) fn new(memory: Arc<dyn Memory>, offset: usize, length: usize) -> Result<Self> {
        let fits = offset
            .checked_add(length)
            .is_some_and(|end| end <= memory.len());
        let is_whole = memory.is_whole_pages() && (offset | length) % PAGE_SIZE == 0;
        if !fits || !is_whole || length == 0 {
            return Err(EINVAL);
        }
        let coherence = match memory.cache_mode() {
            _ if !memory.is_device() => Coherence::Synced,
            CacheMode::WriteBack => Coherence::Required,
            _ => Coherence::Uncached,
        };
        Ok(Self {
            memory,
            offset,
            length,
            coherence,
        })
    }

    /// For bytes of several holders, which must never be synced as one.
    pub(crate) fn never_synced(mut self) -> Self {
        if self.coherence == Coherence::Synced {
            self.coherence = Coherence::Required;
        }
        self
    }

    /// The first byte's address in the kernel.
    pub(super) fn base(&self) -> *mut u8 {
        self.memory.base().wrapping_add(self.offset)
    }

    pub(super) fn runs(&self) -> impl Iterator<Item = Span> + '_ {
        self.memory.runs(self.offset, self.length)
    }

    pub(crate) fn zero(&self) {
        const STEP: usize = 256 << 10;
        for done in (0..self.length).step_by(STEP) {
            // SAFETY: By the invariant the bytes lie in the memory, which is writable and under no
            // Rust reference.
            unsafe {
                self.base()
                    .add(done)
                    .write_bytes(0, STEP.min(self.length - done))
            };
            context::reschedule();
        }
    }
}
