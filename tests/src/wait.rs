// SPDX-License-Identifier: GPL-2.0

//! Waiting for something that sends no notice.

use std::time::{Duration, Instant};

/// How long to wait for something that must happen, however slow the machine.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Looks until `condition` holds, and panics if it has not after [`PATIENCE`].
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "waited in vain until {what}");
        std::thread::sleep(Duration::from_millis(2));
    }
}
