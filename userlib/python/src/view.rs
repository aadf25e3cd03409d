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
pub(crate) struct Lease {
    _block: Arc<dyn Send + Sync>,
    bytes: NonNull<[u8]>,
    is_read_only: bool,
}

// SAFETY: The bytes are the block's, which any thread may have.
unsafe impl Send for Lease {}
// SAFETY: Nothing reads or writes through a shared reference.
unsafe impl Sync for Lease {}

pub(crate) fn given_up() -> PyErr {
    PyValueError::new_err("the block has been released, published or handed on")
}

impl Lease {
    /// # Safety
    ///
    /// The bytes must stay while `block` does, and unless it `is_read_only`, no Rust reference to them
    /// may be in use meanwhile.
    pub(crate) unsafe fn new(
        block: Arc<dyn Send + Sync>,
        bytes: NonNull<[u8]>,
        is_read_only: bool,
    ) -> Self {
        Self {
            _block: block,
            bytes,
            is_read_only,
        }
    }

    /// Fills `view` with the bytes, and has it keep the lease.
    ///
    /// # Safety
    ///
    /// `view` must be the caller's to fill.
    pub(crate) unsafe fn lend(
        this: &Bound<'_, Self>,
        view: *mut ffi::Py_buffer,
        flags: c_int,
    ) -> PyResult<()> {
        const UNSEEN: &str =
            "this kind of view could outlive the block unnoticed; pass memoryview(block)";
        // So asks `numpy.ndarray(buffer=block)`, which keeps neither the view nor the lease.
        if flags & PyBUF_ANY_CONTIGUOUS == PyBUF_ANY_CONTIGUOUS {
            return Err(PyBufferError::new_err(UNSEEN));
        }
        let Self {
            bytes,
            is_read_only,
            ..
        } = *this.get();
        let (start, length) = (bytes.as_ptr().cast(), bytes.len() as ffi::Py_ssize_t);
        // SAFETY: The view takes a reference to the lease, which keeps the bytes.
        match unsafe {
            ffi::PyBuffer_FillInfo(
                view,
                this.as_ptr(),
                start,
                length,
                is_read_only.into(),
                flags,
            )
        } {
            0 => Ok(()),
            _ => Err(PyErr::fetch(this.py())),
        }
    }
}

#[pymethods]
impl Lease {
    /// `pickle.PickleBuffer` asks whatever stands behind its view.
    unsafe fn __getbuffer__(
        this: Bound<'_, Self>,
        view: *mut ffi::Py_buffer,
        flags: c_int,
    ) -> PyResult<()> {
        // SAFETY: Python gives the view.
        unsafe { Self::lend(&this, view, flags) }
    }
}
