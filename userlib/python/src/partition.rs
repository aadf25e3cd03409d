// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Partitions, and their counters.

use std::ffi::{c_int, OsString};
use std::os::fd::IntoRawFd;
use std::os::unix::ffi::OsStringExt;

use pyo3::exceptions::PyOverflowError;
use pyo3::prelude::*;
use pyo3::types::PyType;
use rtpart::{Builder, PartId, Status};

use crate::block::Block;
use crate::error::{raise, unless};
use crate::handle::Handle;
use crate::reader::Reader;
use crate::wait::{in_event_loop, patiently};

/// A pool of blocks of one size. It stays until it is deleted. It can be pickled for another process.
///
/// `Partition(id)` maps the one with that id.
#[pyclass(frozen, module = "rtpart")]
pub(crate) struct Partition(rtpart::Partition);

fn own(block: rtpart::Block<'_>) -> Block {
    block.into_owned().into()
}

/// Runs a call that may sleep, while other threads go on.
fn slowly<T: Send>(py: Python<'_>, call: impl FnOnce() -> rtpart::Result<T> + Send) -> PyResult<T> {
    py.detach(call).map_err(raise)
}

#[pymethods]
impl Partition {
    #[new]
    fn new(py: Python<'_>, id: u64) -> PyResult<Self> {
        slowly(py, || rtpart::Partition::from_id(PartId(id))).map(Self)
    }

    /// Finds a partition by name, on this node or else another, and maps it.
    #[staticmethod]
    fn open(py: Python<'_>, name: OsString) -> PyResult<Self> {
        slowly(py, || rtpart::Partition::open(name.into_vec())).map(Self)
    }

    /// Creates a partition in RAM, which is contiguous unless `scattered`. If the name is taken, it
    /// raises NameExistsError; with `exist_ok` it opens that partition, if it has all that is asked for.
    #[staticmethod]
    #[pyo3(signature = (name, *, blocks, block_size, direct = false, reclaim = false, readers = 0,
        scattered = false, own_returns = false, global_ = false, mode = 0o600, owner = None, group = None, exist_ok = false))]
    #[allow(clippy::too_many_arguments)]
    fn create(
        py: Python<'_>,
        name: OsString,
        blocks: u64,
        block_size: u64,
        direct: bool,
        reclaim: bool,
        readers: u32,
        scattered: bool,
        own_returns: bool,
        global_: bool,
        mode: u32,
        owner: Option<u32>,
        group: Option<u32>,
        exist_ok: bool,
    ) -> PyResult<Self> {
        let too_large = || PyOverflowError::new_err("blocks times block_size is too large");
        let length = blocks.checked_mul(block_size).ok_or_else(too_large)?;
        let area = if scattered {
            Builder::scattered
        } else {
            Builder::contiguous
        };
        let mut builder = area(Builder::new(name.into_vec()), length)
            .own_returns(own_returns)
            .block_size(block_size)
            .direct(direct)
            .reclaim(reclaim)
            .readers(readers)
            .global(global_)
            .mode(mode)
            .unique_name(true);
        if let Some(uid) = owner {
            builder = builder.owner(uid);
        }
        if let Some(gid) = group {
            builder = builder.group(gid);
        }
        let create = || {
            if exist_ok {
                builder.open_or_create()
            } else {
                builder.create()
            }
        };
        slowly(py, create).map(Self)
    }

    /// Its id, which is the same in every process.
    #[getter]
    fn id(&self) -> u64 {
        self.0.id().0
    }

    /// The bytes in a block.
    #[getter]
    fn block_size(&self) -> usize {
        self.0.block_size()
    }

    /// The number of blocks.
    #[getter]
    fn blocks(&self) -> usize {
        self.0.blocks()
    }

    /// Takes a free block, or raises NoMoreMemoryError. It never waits.
    fn get(&self) -> PyResult<Block> {
        self.0.get().map(own).map_err(raise)
    }

    /// Takes a free block, or gives None.
    fn try_get(&self) -> PyResult<Option<Block>> {
        unless(Status::NoMoreMemory, self.0.get().map(own))
    }

    /// Takes a block. It waits for one for `timeout` seconds, and then raises TimedOutError.
    #[pyo3(signature = (timeout = None))]
    fn get_wait(&self, py: Python<'_>, timeout: Option<f64>) -> PyResult<Block> {
        patiently(py, timeout, |left| self.0.get_wait(left)).map(own)
    }

    /// A coroutine that waits for a block under asyncio. Cancelling it loses none.
    fn get_async<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyAny>> {
        in_event_loop(this)
    }

    /// A new descriptor, which the caller closes. It is readable while a block is free.
    fn poll_fd(&self) -> PyResult<c_int> {
        Ok(self.0.poll_fd().map_err(raise)?.into_raw_fd())
    }

    /// Takes over the block that `handle` names.
    fn adopt(&self, handle: &Handle) -> PyResult<Block> {
        self.0.adopt(handle.0).map(own).map_err(raise)
    }

    /// Opens a Reader of it.
    fn reader(&self, py: Python<'_>, depth: u32) -> PyResult<Reader> {
        slowly(py, || self.0.reader(depth)).map(Reader::from)
    }

    /// Its counters, as they are now.
    fn info(&self, py: Python<'_>) -> PyResult<Info> {
        slowly(py, || self.0.info()).map(|it| Info {
            name: OsString::from_vec(it.name),
            free: it.free,
            out: it.out,
            abandoned: it.abandoned,
            high_water: it.high_water,
            high_water_excess: it.high_water_excess,
            slept_waits: it.slept_waits,
            failed_gets: it.failed_gets,
            waiters: it.waiters,
            readers: it.readers,
            uid: it.uid,
            gid: it.gid,
            mode: it.mode,
        })
    }

    /// Frees the blocks whose holders have died, and counts them.
    fn reclaim(&self, py: Python<'_>) -> PyResult<u32> {
        slowly(py, || self.0.reclaim())
    }

    /// Deletes it, unless a block is out. With `force` it does so anyway, and those blocks lose their bytes.
    #[pyo3(signature = (*, force = false))]
    fn delete(&self, py: Python<'_>, force: bool) -> PyResult<()> {
        if !force {
            return slowly(py, || self.0.delete());
        }
        // SAFETY: Blocks keep their addresses mapped, and only Python's views reach their bytes.
        slowly(py, || unsafe { self.0.force_delete() })
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> (Bound<'py, PyType>, (u64,)) {
        (py.get_type::<Self>(), (self.id(),))
    }

    fn __repr__(&self) -> String {
        format!(
            "<rtpart.Partition {}, {} blocks of {} bytes>",
            self.id(),
            self.blocks(),
            self.block_size()
        )
    }
}

/// A partition's owner and counters. `out` includes `abandoned`, and `readers` is the room for those.
#[pyclass(frozen, get_all, module = "rtpart")]
#[derive(Debug)]
pub(crate) struct Info {
    name: OsString,
    free: u32,
    out: u32,
    abandoned: u32,
    high_water: u32,
    high_water_excess: u32,
    slept_waits: u64,
    failed_gets: u64,
    waiters: u32,
    readers: u32,
    uid: u32,
    gid: u32,
    mode: u32,
}

#[pymethods]
impl Info {
    fn __repr__(&self) -> String {
        format!("{self:?}")
    }
}
