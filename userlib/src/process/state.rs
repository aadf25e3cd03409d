// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The table of attachments, which a forked child must not inherit.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicPtr, AtomicU32};

use rtpart_uapi::id::{IdParts, LOCAL_SLOTS, WINDOW_SLOTS};

use super::record::Record;
use super::wiped::Wiped;
use crate::{PartId, Result};

pub(super) struct State {
    table: [AtomicPtr<Record>; LOCAL_SLOTS + WINDOW_SLOTS],
    epoch: AtomicU32,
}

// SAFETY: Zeros are a fresh state.
pub(super) static STATE: Wiped<State> = unsafe { Wiped::new() };
static LAST_EPOCH: AtomicU32 = AtomicU32::new(0);

impl State {
    #[inline]
    pub(super) fn existing() -> Option<&'static Self> {
        STATE.existing()
    }

    pub(super) fn get() -> Result<&'static Self> {
        let state = STATE.get()?;
        if state.epoch.load(Relaxed) == 0 {
            let epoch = LAST_EPOCH.fetch_add(1, SeqCst) + 1;
            let _ = state.epoch.compare_exchange(0, epoch, SeqCst, SeqCst);
        }
        Ok(state)
    }

    /// Where the table keeps `id`, if that could be an id.
    #[inline]
    pub(super) fn slot(&self, id: PartId) -> Option<&AtomicPtr<Record>> {
        self.table.get(IdParts::of(id.0).slot)
    }
}

/// A number that tells this process from its ancestors, or 0 before it has attached anything.
#[inline]
pub(crate) fn epoch() -> u32 {
    State::existing().map_or(0, |state| state.epoch.load(Relaxed))
}
