// SPDX-License-Identifier: GPL-2.0

//! Kernel threads that do one thing again and again.

use kernel::error::from_err_ptr;
use kernel::{bindings, prelude::*};

struct Job {
    period_ms: u32,
    tick: KBox<dyn FnMut() + Send>,
}

/// A thread, which is stopped on drop.
///
/// # Invariants
///
/// `task` is a kernel thread that runs until it is stopped, and has `job` to itself until then.
pub(crate) struct Periodic {
    task: *mut bindings::task_struct,
    job: *mut Job,
}

// SAFETY: Any thread may stop a kernel thread, and the job is `Send`.
unsafe impl Send for Periodic {}

impl Periodic {
    pub(crate) fn spawn(
        name: &CStr,
        period_ms: u32,
        tick: impl FnMut() + Send + 'static,
    ) -> Result<Self> {
        let tick: KBox<dyn FnMut() + Send> = KBox::new(tick, GFP_KERNEL)?;
        let job = KBox::into_raw(KBox::new(Job { period_ms, tick }, GFP_KERNEL)?);
        // SAFETY: `job` is what `run` expects, and the format takes one string.
        let task = from_err_ptr(unsafe {
            let (format, node) = (c"%s".as_char_ptr(), bindings::NUMA_NO_NODE);
            bindings::kthread_create_on_node(
                Some(run),
                job.cast(),
                node,
                format,
                name.as_char_ptr(),
            )
        });
        // SAFETY: Without a thread, the job is still ours.
        let task = task.inspect_err(|_| drop(unsafe { KBox::from_raw(job) }))?;
        // SAFETY: The thread has just been made.
        unsafe { bindings::wake_up_process(task) };
        Ok(Self { task, job })
    }

    /// Moves the thread to the middle of `SCHED_FIFO`, where interrupt threads run.
    pub(crate) fn make_real_time(&self) {
        // SAFETY: By the invariant, the task is alive.
        unsafe { bindings::sched_set_fifo(self.task) };
    }
}

impl Drop for Periodic {
    fn drop(&mut self) {
        // SAFETY: By the invariant the thread is alive, and once it has stopped the job is ours.
        unsafe {
            bindings::kthread_stop(self.task);
            drop(KBox::from_raw(self.job));
        }
    }
}

/// # Safety
///
/// This must be a kernel thread, with the [`Job`] at `job` to itself.
unsafe extern "C" fn run(job: *mut c_void) -> c_int {
    // SAFETY: See above.
    let job = unsafe { &mut *job.cast::<Job>() };
    let period = kernel::time::msecs_to_jiffies(job.period_ms) as c_long;
    // SAFETY: This is a kernel thread.
    while !unsafe { bindings::kthread_should_stop() } {
        (job.tick)();
        // SAFETY: This thread holds no lock.
        unsafe { bindings::schedule_timeout_idle(period) };
    }
    0
}
