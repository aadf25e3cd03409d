// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A number and a hazard word for each thread.

use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{compiler_fence, AtomicBool, AtomicPtr, AtomicU64, AtomicUsize};

use nix::errno::Errno;
use nix::unistd::{getpid, gettid};
use rtpart_uapi::ioctl;

use super::access::Access;
use super::attachment::Attachment;
use super::record::{Record, THREADS};
use super::state::{epoch, State};
use super::syscall::keeping_errno;
use super::{checkers, device};
use crate::PartId;

static ALL: [Thread; THREADS] = [const { Thread::vacant() }; THREADS];
/// Stands in for a thread without a number. It always seems to be inside a call.
static NOBODY: Thread = Thread {
    hazard: AtomicPtr::new(ptr::dangling_mut()),
    ..Thread::vacant()
};

thread_local! {
    // Atomic because signal handlers change them. Without a destructor, a first use allocates nothing.
    static CURRENT: AtomicPtr<Thread> = const { AtomicPtr::new((&raw const NOBODY).cast_mut()) };
    static HAS_TRIED: AtomicBool = const { AtomicBool::new(false) };
}

#[repr(align(128))]
pub(super) struct Thread {
    /// The record in use, or null. It also tells a signal handler to keep off the thread's shelves.
    hazard: AtomicPtr<Record>,
    /// The process's epoch and the thread's id, or 0.
    owner: AtomicU64,
    /// Below 256. A whole word needs no widening.
    number: AtomicUsize,
}

impl Thread {
    const fn vacant() -> Self {
        Self {
            hazard: AtomicPtr::new(ptr::null_mut()),
            owner: AtomicU64::new(0),
            number: AtomicUsize::new(0),
        }
    }

    #[inline(always)]
    pub(super) fn current() -> &'static Self {
        // SAFETY: `CURRENT` points to `NOBODY` or into `ALL`.
        unsafe { &*CURRENT.with(|current| current.load(Relaxed)) }
    }

    #[inline(always)]
    pub(super) fn number(&self) -> usize {
        let number = self.number.load(Relaxed);
        // SAFETY: Only `register` writes it, from a `u8`.
        unsafe { std::hint::assert_unchecked(number <= u8::MAX.into()) };
        number
    }

    /// Gives the calling thread a number: that of one that has ended, with its shelves, or a new one.
    pub(super) fn register(_exists: &'static State) {
        // Without a number every call takes the cold path, which alone tells the checkers.
        if HAS_TRIED.with(|has_tried| has_tried.swap(true, Relaxed)) || checkers::are_present() {
            return;
        }
        let me = u64::from(epoch()) << 32 | gettid().as_raw() as u64;
        for (thread, number) in ALL.iter().zip(0..=u8::MAX) {
            let owner = thread.owner.load(SeqCst);
            let is_free = owner == 0 || owner == me || has_ended(owner);
            if is_free
                && thread
                    .owner
                    .compare_exchange(owner, me, SeqCst, SeqCst)
                    .is_ok()
            {
                thread.number.store(number.into(), Relaxed);
                thread.hazard.store(ptr::null_mut(), SeqCst);
                CURRENT.with(|current| current.store(ptr::from_ref(thread).cast_mut(), Release));
                return;
            }
        }
    }

    /// For a forked child, whose only thread is the caller.
    pub(super) fn forget_others() {
        let current = CURRENT.with(|current| current.load(Relaxed));
        for thread in ALL
            .iter()
            .filter(|it| !ptr::eq(*it, current) && it.owner.load(Relaxed) != 0)
        {
            thread.hazard.store(ptr::null_mut(), Relaxed);
            thread.owner.store(0, Relaxed);
        }
    }

    #[inline(always)]
    fn is_idle(&self) -> bool {
        self.hazard.load(Relaxed).is_null()
    }

    #[inline(always)]
    fn name(&'static self, record: &'static Record) -> Hazard {
        self.hazard.store(record.as_ptr(), Relaxed);
        // `fence_all` supplies the processor's half of this fence.
        compiler_fence(SeqCst);
        Hazard {
            thread: self,
            record,
        }
    }

    /// Keeps the record in the slot of `id` from being emptied, unless this thread is inside another call.
    #[inline(always)]
    pub(super) fn protect(&'static self, id: PartId) -> Option<Hazard> {
        if !self.is_idle() {
            return None;
        }
        // SAFETY: The thread has a number. `register` was shown the state, which stays while the library does.
        let slot = unsafe { State::existing().unwrap_unchecked() }.slot(id)?;
        // SAFETY: The table holds only records, which stay while the library does.
        let record = unsafe { slot.load(Acquire).as_ref() }?;
        let hazard = self.name(record);
        (slot.load(Acquire) == record.as_ptr()).then_some(hazard)
    }

    /// Keeps signal handlers off this thread's shelves, unless it is inside another call.
    ///
    /// # Safety
    ///
    /// `record` must hold an attachment, and keep it while the hazard lives.
    #[inline(always)]
    pub(super) unsafe fn occupy(&'static self, record: &'static Record) -> Option<Hazard> {
        self.is_idle().then(|| self.name(record))
    }

    /// Whether a hazard word names `record`. Only after [`Self::fence_all`] can "no" be trusted.
    pub(super) fn any_names(record: &Record) -> bool {
        ALL.iter()
            .any(|it| it.hazard.load(SeqCst) == record.as_ptr())
    }

    /// Makes every running thread of the process pass a memory barrier, if the kernel can.
    pub(super) fn fence_all() -> bool {
        device::call(&mut ioctl::Fence { reserved: 0 }).is_ok() || membarrier()
    }
}

/// A thread's claim on a record.
pub(super) struct Hazard {
    thread: &'static Thread,
    pub(super) record: &'static Record,
}

impl Hazard {
    #[inline(always)]
    pub(super) fn attachment(&self) -> &Attachment {
        // SAFETY: `protect` gives a hazard out only if the record was in the table after the hazard
        // word named it, which keeps it from being emptied. The caller of `occupy` sees to that.
        unsafe { self.record.attachment() }
    }

    #[inline(always)]
    pub(super) fn access(&self) -> Access<'_> {
        Access::new(self.record, self.attachment(), Some(self.thread.number()))
    }
}

impl Drop for Hazard {
    #[inline(always)]
    fn drop(&mut self) {
        self.thread.hazard.store(ptr::null_mut(), Release);
    }
}

/// An owner from another epoch may be the thread that forked, alive under a new id.
fn has_ended(owner: u64) -> bool {
    // SAFETY: Signal 0 only asks whether the thread exists.
    let ask = || unsafe { libc::syscall(libc::SYS_tgkill, getpid().as_raw(), owner as i32, 0) };
    (owner >> 32) as u32 == epoch() && keeping_errno(|| Errno::result(ask())) == Err(Errno::ESRCH)
}

/// The fence for a module that has none. Registering waits for an RCU grace period.
fn membarrier() -> bool {
    // SAFETY: `membarrier` takes no pointer.
    let call =
        |command: libc::c_int| unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) == 0 };
    keeping_errno(|| {
        call(libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED)
            || call(libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED)
                && call(libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED)
    })
}
