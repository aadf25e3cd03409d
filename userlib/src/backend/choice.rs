// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Which backend this process uses. Once it has used one, that stays.

use std::ffi::CStr;
use std::sync::atomic::{AtomicU8, Ordering::SeqCst};

use crate::{Cause, Result, Status};

/// What keeps a process's partitions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Backend {
    /// The kernel module, for every process of the machine. It is the default.
    Module = 1,
    /// The process itself, for its own threads. It needs no module and no privilege.
    Process = 2,
}

const UNSETTLED: u8 = 0;
static SETTLED: AtomicU8 = AtomicU8::new(UNSETTLED);

/// Chooses the backend, whatever the variable `RTPART_BACKEND` says.
///
/// It gives [`Status::IllegalUse`] if the process has chosen or used the other. A call that has
/// failed for want of the module does not count as a use.
///
/// ```
/// use rtpart::{Backend, Partition};
///
/// rtpart::set_backend(Backend::Process)?;
/// let pool = Partition::builder("messages").contiguous(4096).block_size(64).create()?;
/// assert_eq!(pool.get()?.len(), 64);
/// # Ok::<(), rtpart::Error>(())
/// ```
pub fn set_backend(backend: Backend) -> Result<()> {
    match SETTLED.compare_exchange(UNSETTLED, backend as u8, SeqCst, SeqCst) {
        Err(other) if other != backend as u8 => {
            Err(Status::IllegalUse.because(Cause::BackendInUse).into())
        }
        _ => Ok(()),
    }
}

/// For a caller that has made a request already, or has an attachment.
#[inline]
pub(crate) fn is_process() -> bool {
    SETTLED.load(SeqCst) == Backend::Process as u8
}

/// Whether the next request goes to the process backend. The module is settled on when it is opened.
pub(super) fn chooses_process() -> Result<bool> {
    if SETTLED.load(SeqCst) == UNSETTLED && from_environment()? == Backend::Process {
        // Another thread's call may have come first.
        let _ = set_backend(Backend::Process);
    }
    Ok(is_process())
}

fn from_environment() -> Result<Backend> {
    // SAFETY: Neither call allocates or locks. The value is a C string, which is used at once.
    let value = unsafe {
        let value = libc::getenv(c"RTPART_BACKEND".as_ptr());
        // The environment of a set-uid program is a stranger's.
        let counts = !value.is_null() && libc::getauxval(libc::AT_SECURE) == 0;
        counts.then(|| CStr::from_ptr(value).to_bytes())
    };
    match value {
        None | Some(b"" | b"module") => Ok(Backend::Module),
        Some(b"process") => Ok(Backend::Process),
        Some(_) => Err(Status::NoDevice.because(Cause::UnknownBackend).into()),
    }
}
