// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A number and a hazard word for each thread, and what a fork leaves of them.

use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};
use std::sync::atomic::{fence, AtomicBool, AtomicPtr, AtomicU64, AtomicU8};

use nix::errno::Errno;
use nix::unistd::{getpid, gettid};

use super::reclaim::HazardWord;
use super::slot::{Access, Filled, Slot, THREADS};
use super::state::{epoch, State};
use crate::sys::checkers;
use crate::sys::syscall::keeping_errno;
use crate::{backend, PartId, Result};

static ALL: [Thread; THREADS] = [const { Thread::new(ptr::null_mut()) }; THREADS];
/// Serves every thread without a number. It always seems to be inside a call.
static NOBODY: Thread = Thread::new(ptr::dangling_mut());

thread_local! {
    // Atomic because signal handlers change them. Without a destructor, a first use allocates nothing.
    static CURRENT: AtomicPtr<Thread> = const { AtomicPtr::new((&raw const NOBODY).cast_mut()) };
    static HAS_TRIED: AtomicBool = const { AtomicBool::new(false) };
}

#[repr(align(128))]
struct Thread {
    /// While it is set, a signal handler keeps off the thread's shelves.
    hazard: HazardWord<Slot>,
    /// The process's epoch and the thread's id, or 0.
    owner: AtomicU64,
    number: AtomicU8,
}

impl Thread {
    const fn new(hazard: *mut Slot) -> Self {
        Self {
            hazard: HazardWord(AtomicPtr::new(hazard)),
            owner: AtomicU64::new(0),
            number: AtomicU8::new(0),
        }
    }

    #[inline]
    fn current() -> &'static Self {
        // SAFETY: `CURRENT` points to `NOBODY` or into `ALL`.
        unsafe { &*CURRENT.with(|current| current.load(Relaxed)) }
    }
}

/// Gives the calling thread a number: that of one that has ended, with its shelves, or a new one.
pub(crate) fn register_thread() -> Result<()> {
    State::get()?;
    // Without a number every call takes the general path, which tells the checkers and needs no fence.
    if HAS_TRIED.with(|has_tried| has_tried.swap(true, Relaxed))
        || checkers::are_present()
        || !backend::can_fence()
    {
        return Ok(());
    }
    let me = u64::from(epoch()) << 32 | gettid().as_raw() as u64;
    let take = |(thread, _): &(&Thread, u8)| {
        let owner = thread.owner.load(SeqCst);
        let is_free = owner == 0 || owner == me || has_ended(owner);
        let swap = || thread.owner.compare_exchange(owner, me, SeqCst, SeqCst);
        is_free && swap().is_ok()
    };
    if let Some((thread, number)) = ALL.iter().zip(0..=u8::MAX).find(take) {
        // Whoever has just found no thread with a number has taken its slot out of the table before.
        fence(SeqCst);
        thread.number.store(number, Relaxed);
        thread.hazard.clear();
        CURRENT.with(|current| current.store(ptr::from_ref(thread).cast_mut(), Release));
    }
    Ok(())
}

/// An owner from another epoch may be the thread that forked, alive under a new id.
fn has_ended(owner: u64) -> bool {
    // SAFETY: Signal 0 only asks whether the thread exists.
    let ask = || unsafe { libc::syscall(libc::SYS_tgkill, getpid().as_raw(), owner as i32, 0) };
    (owner >> 32) as u32 == epoch() && keeping_errno(|| Errno::result(ask())) == Err(Errno::ESRCH)
}

/// The child's only thread is the caller.
extern "C" fn in_forked_child() {
    backend::close_inherited();
    let is_other =
        |thread: &&Thread| !ptr::eq(*thread, Thread::current()) && thread.owner.load(Relaxed) != 0;
    for thread in ALL.iter().filter(is_other) {
        thread.hazard.clear();
        thread.owner.store(0, Relaxed);
    }
}

extern "C" fn at_load() {
    // SAFETY: The handler is async-signal-safe.
    unsafe { libc::pthread_atfork(None, None, Some(in_forked_child)) };
}

/// A first use may be in a signal handler, which is too late for `pthread_atfork`.
#[used]
#[link_section = ".init_array"]
static AT_LOAD: extern "C" fn() = at_load;

/// If not, no hazard word is in use, and nobody needs a fence of all threads.
pub(super) fn any_has_number() -> bool {
    ALL.iter().any(|thread| thread.owner.load(SeqCst) != 0)
}

/// Whether a hazard word names `slot`. Only after a fence of all threads can "no" be trusted.
pub(super) fn is_named(slot: &Slot) -> bool {
    ALL.iter().any(|thread| thread.hazard.names(slot))
}

/// Keeps the attachment in a slot, for one call of this thread's.
///
/// There is none for a thread without a number, nor inside another call of the same thread.
pub(crate) struct Hazard<'a> {
    thread: &'static Thread,
    slot: &'a Filled,
}

impl<'a> Hazard<'a> {
    /// Finds the attachment of `id` in the table.
    #[inline]
    pub(crate) fn find(id: PartId) -> Option<Self> {
        let thread = Some(Thread::current()).filter(|thread| thread.hazard.is_clear())?;
        // SAFETY: A thread has a number only once there is a state, which stays while the library does.
        let entry = unsafe { State::existing().unwrap_unchecked() }.entry(id)?;
        // SAFETY: The table holds only slots that are filled, and the hazard word keeps this one so.
        let slot = unsafe { thread.hazard.protect(entry)?.as_ref().filled() };
        Some(Self { thread, slot }).filter(|hazard| hazard.slot.id == id)
    }

    /// For a caller that keeps the attachment anyway, and only needs the thread's shelf.
    #[inline]
    pub(crate) fn on(slot: &'a Filled) -> Option<Self> {
        let thread = Some(Thread::current()).filter(|thread| thread.hazard.is_clear())?;
        thread.hazard.set(NonNull::from(&slot.0));
        Some(Self { thread, slot })
    }

    #[inline]
    pub(crate) fn access(&self) -> Access<'_> {
        let (slot, thread) = (self.slot, Some(self.thread.number.load(Relaxed)));
        Access { slot, thread }
    }
}

impl Drop for Hazard<'_> {
    #[inline]
    fn drop(&mut self) {
        self.thread.hazard.clear();
    }
}
