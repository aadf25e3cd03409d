// SPDX-License-Identifier: GPL-2.0

//! Process ids that mean the same in every PID namespace.

use kernel::{bindings, task::Task};

/// # Invariants
///
/// The pointer is null or owns a reference to a `struct pid`.
#[derive(PartialEq, Eq)]
pub(crate) struct ProcessId(*mut bindings::pid);

// SAFETY: Any thread may read a `struct pid` and drop a reference to it.
unsafe impl Send for ProcessId {}
// SAFETY: A shared reference only reads it.
unsafe impl Sync for ProcessId {}

impl ProcessId {
    pub(crate) fn current() -> Self {
        // SAFETY: The current task is valid.
        // INVARIANT: The function returns a reference or null.
        Self(unsafe {
            bindings::get_task_pid(Task::current_raw(), bindings::pid_type_PIDTYPE_TGID)
        })
    }

    pub(super) fn as_raw(&self) -> *mut bindings::pid {
        self.0
    }

    /// Whether its number is still its own.
    pub(crate) fn is_alive(&self) -> bool {
        // SAFETY: By the invariant the pointer is valid or null, and either is allowed.
        unsafe { super::helpers::rtpart_pid_is_alive(self.0) }
    }

    /// The number in the caller's namespace, or 0 if the process has none there.
    pub(crate) fn for_caller(&self) -> u32 {
        // SAFETY: By the invariant the pointer is valid or null, and either is allowed.
        unsafe { bindings::pid_vnr(self.0) as u32 }
    }
}

impl Drop for ProcessId {
    fn drop(&mut self) {
        // SAFETY: By the invariant this reference is ours to drop. Null is allowed.
        unsafe { bindings::put_pid(self.0) }
    }
}
