// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The table's memory, which a forked child must not inherit.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicPtr, AtomicU32};

use rtpart_uapi::id::{IdParts, LOCAL_SLOTS, WINDOW_SLOTS};

use super::slot::Slot;
use crate::sys::once::{wiped_on_fork, OnceMapping};
use crate::{PartId, Result};

pub(super) struct State {
    table: [AtomicPtr<Slot>; LOCAL_SLOTS + WINDOW_SLOTS],
    epoch: AtomicU32,
}

pub(super) static STATE: OnceMapping<State> = OnceMapping::new();
static LAST_EPOCH: AtomicU32 = AtomicU32::new(0);

impl State {
    #[inline]
    pub(super) fn existing() -> Option<&'static Self> {
        // SAFETY: It stays while the library does, and zeros are a state.
        STATE.get().map(|start| unsafe { start.as_ref() })
    }

    pub(super) fn get() -> Result<&'static Self> {
        // SAFETY: Zeros are a fresh state.
        let state = unsafe { wiped_on_fork(&STATE) }?;
        if state.epoch.load(Relaxed) == 0 {
            let epoch = LAST_EPOCH.fetch_add(1, SeqCst) + 1;
            let _ = state.epoch.compare_exchange(0, epoch, SeqCst, SeqCst);
        }
        Ok(state)
    }

    /// Where the table keeps `id`, if that could be an id.
    #[inline]
    pub(super) fn entry(&self, id: PartId) -> Option<&AtomicPtr<Slot>> {
        self.table.get(IdParts::of(id.0).slot)
    }
}

/// A number that tells this process from its ancestors, or 0 before it has attached anything.
#[inline]
pub(crate) fn epoch() -> u32 {
    State::existing().map_or(0, |state| state.epoch.load(Relaxed))
}
