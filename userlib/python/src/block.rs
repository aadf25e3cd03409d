// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A block that this process holds.

use std::ffi::c_int;
use std::ptr::NonNull;
use std::sync::Arc;

use pyo3::exceptions::PyBufferError;
use pyo3::ffi::Py_buffer;
use pyo3::prelude::*;
use rtpart::OwnedBlock;

use crate::error::raise;
use crate::handle::Handle;
use crate::view::{given_up, Lease};

/// A block and its bytes, which only views use.
struct Held(OwnedBlock, NonNull<[u8]>);

// SAFETY: The bytes are the block's, which any thread may have.
unsafe impl Send for Held {}
// SAFETY: Nothing reads or writes through a shared reference.
unsafe impl Sync for Held {}

/// A block that this process holds. Reach its bytes with `memoryview(block)` or `numpy.frombuffer(block)`.
///
/// It goes back to its partition once it has been released or forgotten, and its last view has gone.
#[pyclass(module = "rtpart")]
pub(crate) struct Block(Option<Arc<Held>>);

impl From<OwnedBlock> for Block {
    fn from(mut block: OwnedBlock) -> Self {
        let bytes = NonNull::from(&mut *block);
        Self(Some(Arc::new(Held(block, bytes))))
    }
}

impl Block {
    fn held(&self) -> PyResult<&Arc<Held>> {
        self.0.as_ref().ok_or_else(given_up)
    }

    /// A view could otherwise change the block under its next holder.
    fn take_unviewed(&mut self) -> PyResult<OwnedBlock> {
        let alone = Arc::try_unwrap(self.0.take().ok_or_else(given_up)?);
        alone.map(|held| held.0).map_err(|held| {
            self.0 = Some(held);
            PyBufferError::new_err("a view of the block is still alive; delete or release it first")
        })
    }
}

#[pymethods]
impl Block {
    /// Its number in its partition.
    #[getter]
    fn index(&self) -> PyResult<u32> {
        Ok(self.held()?.0.index())
    }

    /// Gives it to every open reader, with a tag such as a length, and counts those. It never waits.
    ///
    /// While a view of it lives, this raises BufferError and changes nothing. Any other failure returns it.
    #[pyo3(signature = (tag = 0))]
    fn publish(this: &Bound<'_, Self>, tag: u64) -> PyResult<u32> {
        let block = this.borrow_mut().take_unviewed()?;
        block.publish(tag).map_err(raise)
    }

    /// Gives it up for another process to adopt. As for publish(), no view of it may live.
    fn into_handle(this: &Bound<'_, Self>) -> PyResult<Handle> {
        let block = this.borrow_mut().take_unviewed()?;
        block.into_handle().map(Handle).map_err(raise)
    }

    /// Returns it now, or as soon as its last view has gone. A second call does nothing.
    fn release(&mut self) {
        self.0 = None;
    }

    fn __len__(&self) -> PyResult<usize> {
        Ok(self.held()?.1.len())
    }

    fn __bool__(&self) -> bool {
        self.0.is_some()
    }

    fn __enter__(this: PyRef<'_, Self>) -> PyResult<PyRef<'_, Self>> {
        this.held()?;
        Ok(this)
    }

    #[pyo3(signature = (_kind, _error, _traceback, /))]
    fn __exit__(
        &mut self,
        _kind: &Bound<'_, PyAny>,
        _error: &Bound<'_, PyAny>,
        _traceback: &Bound<'_, PyAny>,
    ) {
        self.release();
    }

    unsafe fn __getbuffer__(
        &self,
        py: Python<'_>,
        view: *mut Py_buffer,
        flags: c_int,
    ) -> PyResult<()> {
        let held = self.held()?;
        // SAFETY: Python gives the view. The bytes are the block's, and nothing else here refers to them.
        unsafe {
            Lease::lend(
                &Bound::new(py, Lease::new(held.clone(), held.1, false))?,
                view,
                flags,
            )
        }
    }

    /// Only for a type that has this does `numpy.frombuffer` keep its view.
    unsafe fn __releasebuffer__(&self, _view: *mut Py_buffer) {}
}
