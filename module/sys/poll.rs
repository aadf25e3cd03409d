// SPDX-License-Identifier: GPL-2.0

//! Files for `poll`, `epoll` and io_uring.
//!
//! The `kernel` crate's `PollCondVar` waits for a grace period when it is dropped, and cannot tell
//! whether anybody polls. These files keep their queue alive instead.

use core::ptr;

use kernel::sync::{static_lock_class, Arc};
use kernel::types::Opaque;
use kernel::{bindings, prelude::*};

use super::anon_file::{self, Operations, NO_FILE_OPERATIONS};
use super::helpers::*;
use super::relay::Errand;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Readiness {
    Nothing,
    Readable,
    Gone,
}

pub(crate) trait Pollable: Send + Sync {
    fn pollers(&self) -> &Pollers;

    /// It is asked once the poller is in the queue, if it means to wait.
    fn readiness(&self) -> Readiness;

    /// Is told that a file has been closed.
    fn closed(&self);
}

#[pin_data]
#[repr(C)]
pub(crate) struct Pollers {
    #[pin]
    deferred: Errand,
    #[pin]
    queue: Opaque<bindings::wait_queue_head>,
}

// SAFETY: Neither the work nor the queue belongs to a thread.
unsafe impl Send for Pollers {}
// SAFETY: Both do their own locking.
unsafe impl Sync for Pollers {}

impl Pollers {
    pub(crate) fn new() -> impl PinInit<Self> {
        let (name, class) = (c"rtpart".as_char_ptr(), static_lock_class!().as_ptr());
        pin_init!(Self {
            // SAFETY: It is that field, and is sent only while the queue is initialised.
            deferred <- unsafe { Errand::new(wake_later) },
            queue <- Opaque::ffi_init(move |it| {
                // SAFETY: The place is valid for writes. The name and the class are static.
                unsafe { bindings::__init_waitqueue_head(it, name, class) }
            }),
        })
    }

    /// Whether anybody is in the queue. It is a full barrier.
    pub(crate) fn any(&self) -> bool {
        // SAFETY: `new` initialised the queue.
        unsafe { rtpart_wq_has_sleeper(self.queue.get()) }
    }

    /// Has all of them look again. It may be called anywhere.
    pub(crate) fn notify(&self) {
        if rtpart_preemptible() {
            // SAFETY: The queue is initialised, and its lock may be taken here.
            return unsafe { wake(self.queue.get()) };
        }
        // On `PREEMPT_RT` the queue's lock sleeps.
        self.deferred.send();
    }
}

/// # Safety
///
/// `queue` must be initialised, and a spinlock must be allowed here.
unsafe fn wake(queue: *mut bindings::wait_queue_head) {
    // SAFETY: See above. Without a key, io_uring too asks the file again instead of believing it.
    unsafe { bindings::__wake_up(queue, kernel::task::TASK_NORMAL, 0, ptr::null_mut()) };
}

/// # Safety
///
/// Only as the function of [`Pollers::deferred`].
unsafe extern "C" fn wake_later(work: *mut bindings::kthread_work) {
    // SAFETY: The work is at the start of its `Pollers`, which waits for it. This is a thread.
    unsafe { wake((*work.cast::<Pollers>()).queue.get()) };
}

/// A file's private data.
struct Source(Arc<dyn Pollable>);

impl Drop for Source {
    fn drop(&mut self) {
        self.0.closed();
    }
}

/// Gives the calling process a descriptor that shows the readiness of `source`.
pub(crate) fn open(source: Arc<dyn Pollable>) -> Result<u32> {
    static OPERATIONS: Operations<bindings::file_operations> =
        Operations(bindings::file_operations {
            poll: Some(poll),
            release: Some(anon_file::release::<Source>),
            ..NO_FILE_OPERATIONS
        });
    // SAFETY: The operations expect a `Source`, and release it.
    unsafe { anon_file::open(&OPERATIONS, Source(source), bindings::O_RDONLY) }
}

/// # Safety
///
/// Only as the `poll` of a file that [`open`] made.
unsafe extern "C" fn poll(
    file: *mut bindings::file,
    table: *mut bindings::poll_table,
) -> bindings::__poll_t {
    // SAFETY: The file is open, so its private data is a `Source`.
    let Source(source) = unsafe { &*(*file).private_data.cast() };
    // SAFETY: The table is the kernel's. The file keeps the queue, and every poller has left that
    // by the time the file is released.
    unsafe { bindings::poll_wait(file, source.pollers().queue.get(), table) };
    match source.readiness() {
        Readiness::Nothing => 0,
        Readiness::Readable => bindings::POLLIN | bindings::POLLRDNORM,
        Readiness::Gone => bindings::POLLHUP,
    }
}
