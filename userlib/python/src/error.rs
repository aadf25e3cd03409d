// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Failures as the exceptions of `_errors.py`.

use pyo3::prelude::*;
use rtpart::{Cause, Error, Status};

#[cold]
pub(crate) fn raise(error: Error) -> PyErr {
    let (status, cause) = (error.status().name(), error.cause().map(Cause::name));
    Python::attach(|py| {
        let errors = py.import("rtpart._errors")?;
        let exception = errors.call_method1("error_of", (status, cause, error.to_string()));
        exception.map(PyErr::from_value)
    })
    .unwrap_or_else(|other| other)
}

/// `None` for the status that says only that there is no block now.
pub(crate) fn unless<T>(is_empty: Status, outcome: rtpart::Result<T>) -> PyResult<Option<T>> {
    match outcome {
        Err(error) if error == Error::from(is_empty) => Ok(None),
        outcome => outcome.map(Some).map_err(raise),
    }
}
