// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Readers, and their blocks.

use std::ffi::{c_int, OsString};
use std::os::fd::IntoRawFd;
use std::ptr::NonNull;
use std::sync::Arc;
use std::time::Duration;

use pyo3::exceptions::PyValueError;
use pyo3::ffi::Py_buffer;
use pyo3::prelude::*;
use rtpart::{OwnedReaderBlock, Status};

use crate::error::{raise, unless};
use crate::view::{given_up, Lease};
use crate::wait::{in_event_loop, patiently};

/// Gets each block that is published while it is open. A forked child opens its own.
///
/// With depth 0 it misses nothing, and needs write permission. With depth N, at most N blocks wait for it,
/// older ones are missed, and it can have N more in hand.
#[pyclass(module = "rtpart")]
pub(crate) struct Reader(Option<Arc<rtpart::Reader>>);

impl From<rtpart::Reader> for Reader {
    fn from(reader: rtpart::Reader) -> Self {
        Self(Some(Arc::new(reader)))
    }
}

impl Reader {
    /// No borrow lasts into a wait or into raising, when another thread may run and close it.
    fn opened(this: &Bound<'_, Self>) -> PyResult<Arc<rtpart::Reader>> {
        let reader = this.borrow().0.clone();
        reader.ok_or_else(|| PyValueError::new_err("the reader is closed"))
    }
}

#[pymethods]
impl Reader {
    /// Finds a partition by name, and opens a reader of it.
    #[staticmethod]
    fn open(py: Python<'_>, name: OsString, depth: u32) -> PyResult<Self> {
        let opened = py.detach(|| rtpart::Reader::open(name.as_encoded_bytes(), depth));
        opened.map(Self::from).map_err(raise)
    }

    /// How many blocks were pushed out before it got them.
    #[getter]
    fn missed(this: &Bound<'_, Self>) -> PyResult<u64> {
        Ok(Self::opened(this)?.missed())
    }

    /// Takes the oldest block. It waits for one for `timeout` seconds, and then raises TimedOutError.
    #[pyo3(signature = (timeout = None))]
    fn get(this: &Bound<'_, Self>, timeout: Option<f64>) -> PyResult<ReaderBlock> {
        let reader = Self::opened(this)?;
        patiently(this.py(), timeout, |left| reader.get_owned(left)).map(ReaderBlock::from)
    }

    /// Takes the oldest block, or gives None.
    fn try_get(this: &Bound<'_, Self>) -> PyResult<Option<ReaderBlock>> {
        let outcome = Self::opened(this)?.get_owned(Some(Duration::ZERO));
        unless(Status::Timeout, outcome.map(ReaderBlock::from))
    }

    /// A coroutine that waits for a block under asyncio. Cancelling it loses none.
    fn get_async<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyAny>> {
        in_event_loop(this)
    }

    /// A new descriptor, which the caller closes. It is readable while a block waits.
    fn poll_fd(this: &Bound<'_, Self>) -> PyResult<c_int> {
        Ok(Self::opened(this)?.poll_fd().map_err(raise)?.into_raw_fd())
    }

    /// Closes it now, or once the blocks that it has given are back and no thread waits in get().
    fn close(&mut self) {
        self.0 = None;
    }

    fn __enter__(this: Bound<'_, Self>) -> PyResult<Bound<'_, Self>> {
        Self::opened(&this)?;
        Ok(this)
    }

    #[pyo3(signature = (_kind, _error, _traceback, /))]
    fn __exit__(
        &mut self,
        _kind: &Bound<'_, PyAny>,
        _error: &Bound<'_, PyAny>,
        _traceback: &Bound<'_, PyAny>,
    ) {
        self.close();
    }
}

/// A block that a reader has got. It is like a Block, but its views are read-only.
#[pyclass(module = "rtpart")]
pub(crate) struct ReaderBlock {
    block: Option<Arc<OwnedReaderBlock>>,
    /// What the publisher gave with it.
    #[pyo3(get)]
    tag: u64,
}

impl From<OwnedReaderBlock> for ReaderBlock {
    fn from(block: OwnedReaderBlock) -> Self {
        Self {
            tag: block.tag(),
            block: Some(Arc::new(block)),
        }
    }
}

impl ReaderBlock {
    fn held(&self) -> PyResult<&Arc<OwnedReaderBlock>> {
        self.block.as_ref().ok_or_else(given_up)
    }
}

#[pymethods]
impl ReaderBlock {
    /// Its number in its partition.
    #[getter]
    fn index(&self) -> PyResult<u32> {
        Ok(self.held()?.index())
    }

    /// Returns it now, or as soon as its last view has gone. A second call does nothing.
    fn release(&mut self) {
        self.block = None;
    }

    fn __len__(&self) -> PyResult<usize> {
        Ok(self.held()?.len())
    }

    fn __bool__(&self) -> bool {
        self.block.is_some()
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
        let block = self.held()?;
        // SAFETY: Python gives the view, and the bytes are the block's.
        unsafe {
            Lease::lend(
                &Bound::new(
                    py,
                    Lease::new(block.clone(), NonNull::from(&block[..]), true),
                )?,
                view,
                flags,
            )
        }
    }

    /// As for a `Block`.
    unsafe fn __releasebuffer__(&self, _view: *mut Py_buffer) {}
}
