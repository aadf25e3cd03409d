// SPDX-License-Identifier: GPL-2.0

//! Memory that a device and the processor both see without a sync.

use core::sync::atomic::{AtomicBool, Ordering};

use kernel::page::PAGE_SIZE;
use kernel::prelude::*;
use kernel::sync::Arc;

use super::helpers::*;
use crate::sys::bus::Device;
use crate::sys::memory::{page_list::PageList, Backing, Memory};
use crate::sys::time::{self, Delta};
use crate::uapi::options::CacheMode;
use crate::uapi::window::Span;

/// Dropping it waits until the memory has been freed, which a call that is under way can put off.
pub(crate) struct Deadline(Arc<AtomicBool>);

impl Deadline {
    pub(crate) fn new() -> Result<Self> {
        Ok(Self(Arc::new(AtomicBool::new(false), GFP_KERNEL)?))
    }
}

impl Drop for Deadline {
    fn drop(&mut self) {
        while self.0.load(Ordering::Acquire) {
            time::sleep(Delta::from_millis(1));
        }
    }
}

/// # Invariants
///
/// It owns the `length` bytes that `dma_alloc_coherent` gave `device`, at `start` and `address`.
struct Allocation {
    device: Device,
    start: *mut u8,
    length: usize,
    address: u64,
    is_allocated: Arc<AtomicBool>,
}

// SAFETY: Any thread may free the memory.
unsafe impl Send for Allocation {}
// SAFETY: A shared reference gives only addresses.
unsafe impl Sync for Allocation {}

impl Drop for Allocation {
    fn drop(&mut self) {
        // SAFETY: By the invariant it is ours. The deadline has kept the device's driver bound.
        unsafe {
            rtpart_dma_free_coherent(self.device.as_raw(), self.length, self.start, self.address)
        };
        self.is_allocated.store(false, Ordering::Release);
    }
}

pub(crate) struct Coherent {
    pages: PageList,
    cache_mode: CacheMode,
    allocation: Allocation,
}

impl Coherent {
    /// Whether processes can be shown such memory of `device`. Beside encrypted RAM it may be plain.
    pub(crate) fn can_be_mapped(device: &Device) -> bool {
        !device.facts().is_ram_encrypted
    }

    /// At least `length` zeroed bytes, in whole pages.
    ///
    /// # Safety
    ///
    /// The device's driver must stay bound until `deadline` has been dropped, which serves only this.
    pub(crate) unsafe fn allocate(
        device: &Device,
        length: usize,
        deadline: &Deadline,
    ) -> Result<Self> {
        let length = length.checked_next_multiple_of(PAGE_SIZE).ok_or(ENOMEM)?;
        let (raw, mut address) = (device.as_raw(), 0);
        // SAFETY: The device is valid, and has a driver.
        let start = unsafe { rtpart_dma_alloc_coherent(raw, length, &mut address) };
        if start.is_null() {
            return Err(ENOMEM);
        }
        deadline.0.store(true, Ordering::Relaxed);
        let (device, is_allocated) = (device.clone(), deadline.0.clone());
        let allocation = Allocation {
            device,
            start,
            length,
            address,
            is_allocated,
        };
        Ok(Self {
            // SAFETY: The memory is writable, and is freed after the list.
            pages: unsafe { PageList::borrow(start, length) }?,
            // SAFETY: The device is valid.
            cache_mode: match unsafe { rtpart_coherent_memory_is_cached(raw) } {
                true => CacheMode::WriteBack,
                false => CacheMode::WriteCombining,
            },
            allocation,
        })
    }

    /// Where the device finds the first byte.
    pub(crate) fn bus_address(&self) -> u64 {
        self.allocation.address
    }
}

// SAFETY: It is the memory of `pages`, which the allocation keeps.
unsafe impl Memory for Coherent {
    fn base(&self) -> *mut u8 {
        self.pages.base()
    }

    fn len(&self) -> usize {
        self.pages.len()
    }

    fn run(&self, offset: usize) -> Span {
        self.pages.run(offset)
    }

    fn backing(&self) -> Backing {
        Backing::Frames(self.cache_mode)
    }
}
