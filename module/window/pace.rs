// SPDX-License-Identifier: GPL-2.0

//! The times that nodes expect of each other, and watching a node for signs of life.

use crate::fail::{require, Outcome};
use crate::sys::context;
use crate::sys::time::{self, Delta, Instant};
use crate::uapi::id::MAX_NODES;
use crate::uapi::status::{Cause, Status};
use crate::uapi::window::{NodeRecord, Presence};

/// How often a node shows life and looks at the others.
pub(crate) const TICK: Delta = Delta::from_millis(20);
/// Long enough for every living node to have looked.
pub(crate) const SETTLE: Delta = Delta::from_millis(100);
pub(crate) const DEFAULT_TIMEOUT: Delta = Delta::from_secs(2);
pub(crate) const LONGEST_TIMEOUT: Delta = Delta::from_secs(600);
/// How long a running node is given to let go of a window that it has lost.
const LONGEST_STOP: Delta = Delta::from_secs(5);

/// What some nodes' records showed last.
struct Watch<'a> {
    records: &'a [NodeRecord],
    seen: [(u64, u64); MAX_NODES as usize],
}

impl<'a> Watch<'a> {
    fn new(records: &'a [NodeRecord]) -> Self {
        let mut this = Self {
            records,
            seen: Default::default(),
        };
        this.look(|_| false);
        this
    }

    /// Whether a record that `counts` has changed since the last look.
    fn look(&mut self, counts: impl Fn(&NodeRecord) -> bool) -> bool {
        let mut has_changed = false;
        for (record, seen) in self.records.iter().zip(&mut self.seen) {
            let sign = (record.standing().0, record.beat.load());
            has_changed |= core::mem::replace(seen, sign) != sign && counts(record);
        }
        has_changed
    }

    /// Like [`Self::look`], a tick later.
    fn look_later(&mut self, counts: impl Fn(&NodeRecord) -> bool) -> Outcome<bool> {
        require(!context::is_being_killed(), Status::Interrupted)?;
        time::sleep(TICK);
        Ok(self.look(counts))
    }
}

/// Watches those of `records` that have `presence` for up to `timeout`, and tells if one lives.
pub(crate) fn any_alive(
    records: &[NodeRecord],
    presence: Presence,
    timeout: Delta,
) -> Outcome<bool> {
    let counts = |record: &NodeRecord| record.standing().presence() == presence;
    let (mut watch, start) = (Watch::new(records), Instant::now());
    while records.iter().any(counts) && start.elapsed() < timeout {
        if watch.look_later(counts)? {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Waits for nodes that have lost the window to stop writing to it, which they do beating.
///
/// They have once `has_stopped` says so, or once they have been silent for `quiet`.
pub(crate) fn await_stop(
    records: &[NodeRecord],
    quiet: Delta,
    has_stopped: impl Fn() -> bool,
) -> Outcome {
    let (mut watch, start) = (Watch::new(records), Instant::now());
    // Counted in ticks, since time in which this node did not look proves nothing.
    let mut silent_ms = 0;
    while !has_stopped() && silent_ms < quiet.as_millis() {
        silent_ms += TICK.as_millis();
        if watch.look_later(|_| true)? && !has_stopped() {
            require(
                start.elapsed() < LONGEST_STOP,
                Status::PartitionInUse.because(Cause::StillRunning),
            )?;
            silent_ms = 0;
        }
    }
    Ok(())
}
