// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `rtpart._native`: the `rtpart` crate for Python. Its doc comments are Python's docstrings.

mod block;
mod error;
mod handle;
mod partition;
mod reader;
mod view;
mod wait;

#[pyo3::pymodule]
mod _native {
    use pyo3::exceptions::PyValueError;
    use pyo3::prelude::*;
    use rtpart::Backend;

    #[pymodule_export]
    use crate::{
        block::Block,
        handle::Handle,
        partition::{Info, Partition},
        reader::{Reader, ReaderBlock},
    };

    /// Chooses what keeps the partitions, before their first use: "module", or "process" for this process alone.
    #[pyfunction]
    fn set_backend(backend: &str) -> PyResult<()> {
        let backend = match backend {
            "module" => Backend::Module,
            "process" => Backend::Process,
            _ => {
                return Err(PyValueError::new_err(
                    "the backend is 'module' or 'process'",
                ))
            }
        };
        rtpart::set_backend(backend).map_err(crate::error::raise)
    }
}
