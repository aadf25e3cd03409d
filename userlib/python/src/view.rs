// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Views of a block, which keep it out of the pool for as long as any of them lives.

use std::ffi::c_int;
use std::ptr::NonNull;
use std::sync::Arc;

use pyo3::exceptions::{PyBufferError, PyValueError};
use pyo3::ffi::{self, PyBUF_ANY_CONTIGUOUS};
use pyo3::prelude::*;

/// Stands behind a view, and keeps its block.
//
// Counting a buffer's releases would not do: numpy and torch release some at once, and keep only this object.
#[pyclass(frozen, module = "rtpart")]
struct Lease(#[allow(dead_code)] Arc<dyn Send + Sync>);

pub(crate) fn given_up() -> PyErr {
    PyValueError::new_err("the block has been released, published or handed on")
}

/// Fills `view` with `bytes`, and has it keep `block`.
///
/// # Safety
///
/// `view` must be the caller's to fill. The bytes must stay while `block` does, and unless it
/// `is_read_only`, no Rust reference to them may be in use meanwhile.
pub(crate) unsafe fn lend(
    py: Python<'_>,
    (view, flags): (*mut ffi::Py_buffer, c_int),
    block: Arc<dyn Send + Sync>,
    bytes: NonNull<[u8]>,
    is_read_only: bool,
) -> PyResult<()> {
    const UNSEEN: &str =
        "this kind of view could outlive the block unnoticed; pass memoryview(block)";
    // So asks `numpy.ndarray(buffer=block)`, which keeps neither the view nor the lease.
    if flags & PyBUF_ANY_CONTIGUOUS == PyBUF_ANY_CONTIGUOUS {
        return Err(PyBufferError::new_err(UNSEEN));
    }
    let lease = Bound::new(py, Lease(block))?;
    let (start, length) = (bytes.as_ptr().cast(), bytes.len() as ffi::Py_ssize_t);
    // SAFETY: The view takes a reference to the lease, which keeps the bytes.
    match unsafe {
        ffi::PyBuffer_FillInfo(
            view,
            lease.as_ptr(),
            start,
            length,
            is_read_only.into(),
            flags,
        )
    } {
        0 => Ok(()),
        _ => Err(PyErr::fetch(py)),
    }
}
