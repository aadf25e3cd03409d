// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Waits that leave other threads running, and that Ctrl-C ends.

use std::time::{Duration, Instant};

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use rtpart::Status;

use crate::error::raise;

/// Runs `wait` with what is left of `seconds`, and again after each signal whose handler raises nothing.
pub(crate) fn patiently<T: Send>(
    py: Python<'_>,
    seconds: Option<f64>,
    wait: impl Fn(Option<Duration>) -> rtpart::Result<T> + Sync,
) -> PyResult<T> {
    if seconds.is_some_and(f64::is_nan) {
        return Err(PyValueError::new_err("the timeout is not a number"));
    }
    // One that is too long for a `Duration` is for ever.
    let timeout = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds.max(0.0)).ok());
    let start = Instant::now();
    loop {
        py.check_signals()?;
        match py.detach(|| wait(timeout.map(|it| it.saturating_sub(start.elapsed())))) {
            Err(error) if error == Status::Interrupted => {}
            outcome => return outcome.map_err(raise),
        }
    }
}

/// A coroutine that gives the first block that `source.try_get()` finds.
pub(crate) fn in_event_loop<'py>(source: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    let methods = (source.getattr("try_get")?, source.getattr("poll_fd")?);
    let helpers = source.py().import("rtpart._asyncio")?;
    helpers.call_method1("first", methods)
}
