// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The state that belongs to one process, and that a forked child must not inherit.

use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use std::sync::atomic::{AtomicI32, AtomicPtr, AtomicU32};

use rtpart_uapi::id::{IdParts, LOCAL_SLOTS, WINDOW_SLOTS};

use super::mapping::Mapping;
use super::record::Record;
use crate::{PartId, Result};

/// Lies in memory that the kernel zeroes in a child, however that was made. Zeros are a fresh state.
pub(super) struct State {
    table: [AtomicPtr<Record>; LOCAL_SLOTS + WINDOW_SLOTS],
    /// One more than the descriptor of the open device, which stands for this process as a holder.
    device: AtomicI32,
    epoch: AtomicU32,
}

static STATE: AtomicPtr<State> = AtomicPtr::new(ptr::null_mut());
static LAST_EPOCH: AtomicU32 = AtomicU32::new(0);
/// A copy of `State::device` that a child does inherit, so that it can close it.
pub(super) static DEVICE_TO_CLOSE: AtomicI32 = AtomicI32::new(0);

impl State {
    #[inline]
    pub(super) fn existing() -> Option<&'static Self> {
        // SAFETY: `STATE` is null or a mapping that is never removed, and zeros are a `State`.
        unsafe { STATE.load(Acquire).as_ref() }
    }

    pub(super) fn get() -> Result<&'static Self> {
        loop {
            if let Some(state) = Self::existing() {
                if state.epoch.load(Relaxed) == 0 {
                    let epoch = LAST_EPOCH.fetch_add(1, SeqCst) + 1;
                    let _ = state.epoch.compare_exchange(0, epoch, SeqCst, SeqCst);
                }
                return Ok(state);
            }
            let mapping = Mapping::anonymous(size_of::<Self>())?;
            mapping.wipe_on_fork()?;
            let new = mapping.start().as_ptr().cast();
            if STATE
                .compare_exchange(ptr::null_mut(), new, SeqCst, SeqCst)
                .is_ok()
            {
                mapping.keep();
            }
        }
    }

    /// Where the table keeps `id`, if that could be an id.
    #[inline]
    pub(super) fn slot(&self, id: PartId) -> Option<&AtomicPtr<Record>> {
        self.table.get(IdParts::of(id.0).slot)
    }

    #[inline]
    pub(super) fn device(&self) -> Option<i32> {
        let stored = self.device.load(Acquire);
        (stored != 0).then(|| stored - 1)
    }

    /// Records the open device, unless another thread has been quicker.
    pub(super) fn set_device(&self, descriptor: i32) -> bool {
        let won = self
            .device
            .compare_exchange(0, descriptor + 1, SeqCst, SeqCst)
            .is_ok();
        if won {
            DEVICE_TO_CLOSE.store(descriptor + 1, SeqCst);
        }
        won
    }
}

/// A number that tells this process from its ancestors, or 0 before it has attached anything.
#[inline]
pub(crate) fn epoch() -> u32 {
    State::existing().map_or(0, |state| state.epoch.load(Relaxed))
}
