// SPDX-License-Identifier: GPL-2.0

//! A ledger together with the memory that it lies in.

use kernel::page::PAGE_SIZE;
use kernel::prelude::*;
use kernel::sync::Arc;

use super::pages::Pages;
use super::ram::NumaNode;
use super::Memory;
use crate::uapi::ledger::{Layout, Ledger, Readers, LEDGER_ALIGN};

/// # Invariants
///
/// `ledger` and `readers` lie in `memory`.
#[derive(Clone)]
pub(crate) struct OwnedLedger {
    ledger: Ledger<'static>,
    readers: Option<Readers<'static>>,
    memory: Arc<dyn Memory>,
}

impl OwnedLedger {
    /// A new ledger in kernel memory, on `node` if that has room.
    pub(crate) fn allocate(layout: &Layout, node: Option<NumaNode>) -> Result<Self> {
        let pages = Pages::allocate(layout.size().div_ceil(PAGE_SIZE), node)?;
        let this = Self::over(Arc::new(pages, GFP_KERNEL_ACCOUNT)?, layout)?;
        this.ledger.initialise();
        Ok(this)
    }

    /// The ledger that `memory` holds.
    pub(crate) fn over(memory: Arc<dyn Memory>, layout: &Layout) -> Result<Self> {
        if memory.len() < layout.size() || memory.base().addr() & (LEDGER_ALIGN - 1) != 0 {
            return Err(EINVAL);
        }
        // SAFETY: The memory is aligned and large enough, and by the contract of `Memory` stays
        // mapped and is reached only through atomics. The views are tied to borrows of `self`.
        let (ledger, readers) = unsafe {
            (
                layout.ledger_at(memory.base()),
                layout.readers_at(memory.base()),
            )
        };
        Ok(Self {
            ledger,
            readers,
            memory,
        })
    }

    #[inline]
    pub(crate) fn get(&self) -> &Ledger<'_> {
        &self.ledger
    }

    #[inline]
    pub(crate) fn readers(&self) -> Option<&Readers<'_>> {
        self.readers.as_ref()
    }

    pub(crate) fn memory(&self) -> &Arc<dyn Memory> {
        &self.memory
    }
}
