// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Handles, by which a block passes to one other process.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyType;

/// Names a block on its way to another process, and can be adopted once. It can be pickled.
///
/// `bytes(handle)` gives the 24 bytes that C and Rust use, and `Handle(data)` takes them.
#[pyclass(frozen, eq, hash, module = "rtpart")]
#[derive(PartialEq, Hash)]
pub(crate) struct Handle(pub(crate) rtpart::Handle);

#[pymethods]
impl Handle {
    #[new]
    fn new(data: &[u8]) -> PyResult<Self> {
        let wrong = |_| PyValueError::new_err(format!("a handle has 24 bytes, not {}", data.len()));
        // SAFETY: At worst two `Block`s have the same bytes, which only Python's views reach.
        Ok(Self(unsafe {
            rtpart::Handle::from_bytes(data.try_into().map_err(wrong)?)
        }))
    }

    /// The id of the block's partition.
    #[getter]
    fn partition(&self) -> u64 {
        self.0.partition().0
    }

    /// The block's number in its partition.
    #[getter]
    fn index(&self) -> u32 {
        self.0.index()
    }

    fn __bytes__(&self) -> [u8; rtpart::Handle::SIZE] {
        self.0.to_bytes()
    }

    fn __reduce__<'py>(
        &self,
        py: Python<'py>,
    ) -> (Bound<'py, PyType>, ([u8; rtpart::Handle::SIZE],)) {
        (py.get_type::<Self>(), (self.__bytes__(),))
    }

    fn __repr__(&self) -> String {
        format!(
            "<rtpart.Handle of block {} in partition {}>",
            self.index(),
            self.partition()
        )
    }
}
