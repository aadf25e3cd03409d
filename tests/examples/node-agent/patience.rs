// SPDX-License-Identifier: GPL-2.0

//! A guest that a busy host starves looks silent, which must not fail a test.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use rtpart::{Cause, Error, Result, Status};
use rtpart_tests::PATIENCE;

static SILENCE_IS_EXPECTED: AtomicBool = AtomicBool::new(false);

/// Says whether the step at hand is about a node that cannot be reached.
pub fn expect_silence(is_expected: bool) {
    SILENCE_IS_EXPECTED.store(is_expected, Relaxed);
}

fn will_pass(error: Error) -> bool {
    error.cause() == Some(Cause::Contended)
        || error == Status::NodeNotReachable && !SILENCE_IS_EXPECTED.load(Relaxed)
}

/// Repeats a call for as long as it fails for a passing reason.
pub fn patiently<T>(mut call: impl FnMut() -> Result<T>) -> Result<T> {
    let mut since = None;
    loop {
        match call() {
            Err(error) if will_pass(error) => {
                if since.get_or_insert_with(Instant::now).elapsed() > PATIENCE {
                    return Err(error);
                }
                std::thread::sleep(Duration::from_millis(10));
            }
            outcome => return outcome,
        }
    }
}
