// SPDX-License-Identifier: GPL-2.0

//! What a partition notes of each attachment, and of each dma-buf that owns a block.

use core::sync::atomic::{AtomicU64, Ordering};

use kernel::sync::Arc;

use crate::sys::pid::ProcessId;
use crate::uapi::ioctl::{HOLDER_DMABUF, HOLDER_ENDED, HOLDER_HEAP};

/// One bit of a word.
#[derive(Clone)]
pub(crate) struct EndFlag {
    pub(crate) word: Arc<AtomicU64>,
    pub(crate) bit: usize,
}

impl EndFlag {
    /// No two flags have the same.
    pub(super) fn key(&self) -> usize {
        (core::ptr::from_ref(&*self.word).addr() << 3) | self.bit
    }

    pub(super) fn raise(&self) {
        self.word.fetch_or(1 << self.bit, Ordering::SeqCst);
    }

    pub(super) fn lower(&self) {
        self.word.fetch_and(!(1 << self.bit), Ordering::SeqCst);
    }
}

pub(super) struct Attached {
    pub(super) flag: EndFlag,
    pub(super) process: ProcessId,
    pub(super) may_write: bool,
}

/// Who made a dma-buf that owns a block.
pub(crate) struct Maker {
    process: ProcessId,
    is_from_heap: bool,
}

impl Maker {
    pub(crate) fn current(is_from_heap: bool) -> Self {
        let process = ProcessId::current();
        Self {
            process,
            is_from_heap,
        }
    }

    /// Its number for the caller, and its `HOLDER_` bits.
    pub(super) fn describe(&self) -> (u32, u32) {
        let heap = HOLDER_HEAP * u32::from(self.is_from_heap);
        let ended = HOLDER_ENDED * u32::from(!self.process.is_alive());
        (self.process.for_caller(), HOLDER_DMABUF | heap | ended)
    }
}
