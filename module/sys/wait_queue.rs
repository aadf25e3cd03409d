// SPDX-License-Identifier: GPL-2.0

//! A queue of sleepers by priority, who are handed what they wait for.
//!
//! Whoever frees something takes it for the first sleeper, who leaves the queue there and then. So
//! a sleeper that cannot run keeps nobody behind it waiting, and nobody is served out of turn.

use core::cell::Cell;
use core::ptr::{self, NonNull};
use core::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use kernel::sync::static_lock_class;
use kernel::task::{Task, TASK_INTERRUPTIBLE};
use kernel::types::Opaque;
use kernel::{bindings, prelude::*};

use super::helpers::*;
use super::raw_lock::RawLock;
use super::time::{self, Delta, Instant};
use crate::uapi::atomic::ROUNDS;

/// How often the first sleeper looks, where no notice comes.
const FIRST_NAP: Delta = Delta::from_millis(1);
/// How often the others do, in case the first cannot run.
const OTHERS_NAP: Delta = Delta::from_millis(20);

/// In [`WaitQueue::interest`], above the number of sleepers.
const WATCHED: usize = 1 << (usize::BITS - 1);

pub(crate) enum Offer<A> {
    /// This ends the wait.
    Answer(A),
    Nothing,
    /// There may be something, but others were quicker.
    Contended,
}

/// What sleepers wait for. It is called with interrupts off.
pub(crate) trait Source<W, A> {
    fn offer(&self, wanted: &W) -> Offer<A>;

    /// Is told, in order, whether anybody waits. While the queue is watched, only if so.
    fn announce(&self, is_awaited: bool);
}

#[repr(C)]
struct Sleeper<W, A> {
    link: Opaque<bindings::rb_node>,
    /// Lower is more urgent.
    priority: i32,
    task: *mut bindings::task_struct,
    wanted: W,
    /// Read and written under the queue's lock. It is set as the sleeper is taken out.
    answer: Cell<Option<A>>,
}

/// # Invariants
///
/// Each node of `root` is the link of a `Sleeper<W, A>`, on the stack of a task that stays inside
/// [`WaitQueue::wait`] until it has taken the lock and found itself out of the tree.
struct Line<W, A> {
    root: bindings::rb_root,
    /// Whether the last look was lost to contention, so that something may be free.
    is_unsettled: bool,
    sleepers: core::marker::PhantomData<(W, A)>,
}

// SAFETY: Through the tree, other threads read what is wanted and write the answer.
unsafe impl<W: Sync, A: Send> Send for Line<W, A> {}

impl<W, A> Line<W, A> {
    fn first(&self) -> Option<NonNull<Sleeper<W, A>>> {
        // SAFETY: By the invariant the tree is valid, and a link is at the start of its sleeper.
        NonNull::new(unsafe { bindings::rb_first(&self.root) }.cast())
    }

    fn wake_first(&self) {
        if let Some(first) = self.first() {
            // SAFETY: By the invariant, the sleeper and its task stay while the lock is held.
            unsafe { bindings::wake_up_process(first.as_ref().task) };
        }
    }

    /// Leaves the looking to the sleepers.
    fn unsettle(&mut self) {
        self.is_unsettled = true;
        self.wake_first();
    }

    /// Puts `sleeper` behind all who are as urgent.
    ///
    /// # Safety
    ///
    /// It must be the current task's, be in no tree, and stay as the invariant says.
    unsafe fn insert(&mut self, sleeper: &Sleeper<W, A>) {
        let (mut parent, mut place) = (ptr::null_mut(), &raw mut self.root.rb_node);
        let link = ptr::from_ref(sleeper).cast_mut().cast();
        // SAFETY: By the invariant each node is a sleeper, and the caller vouches for the new one.
        unsafe {
            while !(*place).is_null() {
                parent = *place;
                place = if sleeper.priority < (*parent.cast::<Sleeper<W, A>>()).priority {
                    &raw mut (*parent).rb_left
                } else {
                    &raw mut (*parent).rb_right
                };
            }
            bindings::rb_link_node(link, parent, place);
            bindings::rb_insert_color(link, &mut self.root);
        }
    }
}

#[pin_data]
pub(crate) struct WaitQueue<W, A> {
    /// The sleepers, and [`WATCHED`]. Changed under the lock, and read without it.
    interest: AtomicUsize,
    /// Whether things can come free without a call to [`Self::serve`].
    gets_no_notice: bool,
    slept: AtomicU64,
    #[pin]
    line: RawLock<Line<W, A>>,
}

impl<W: Sync, A: Send> WaitQueue<W, A> {
    pub(crate) fn new(gets_no_notice: bool) -> impl PinInit<Self> {
        let line = Line {
            root: pin_init::zeroed(),
            is_unsettled: false,
            sleepers: core::marker::PhantomData,
        };
        pin_init!(Self {
            interest: AtomicUsize::new(0),
            gets_no_notice,
            slept: AtomicU64::new(0),
            line <- RawLock::new(line, static_lock_class!()),
        })
    }

    /// Whether anybody sleeps or watches. They say so and then look; whoever frees something asks
    /// afterwards.
    #[inline]
    pub(crate) fn is_of_interest(&self) -> bool {
        self.interest.load(Ordering::SeqCst) != 0
    }

    /// The number of sleepers.
    pub(crate) fn len(&self) -> usize {
        self.interest.load(Ordering::SeqCst) & !WATCHED
    }

    /// Counts the waits that have had to sleep.
    pub(crate) fn slept(&self) -> u64 {
        self.slept.load(Ordering::Relaxed)
    }

    /// Whether somebody who is not in the queue wants to hear of what comes free.
    pub(crate) fn is_watched(&self) -> bool {
        self.interest.load(Ordering::SeqCst) & WATCHED != 0
    }

    /// Sets that to what `decide` says. No sleeper comes or goes while it runs, with interrupts off.
    pub(crate) fn set_watched(&self, decide: impl FnOnce() -> bool) {
        self.line.with(|_| {
            let watched = if decide() { WATCHED } else { 0 };
            self.interest.store(self.len() | watched, Ordering::SeqCst);
        });
    }

    /// Serves sleepers in order, after up to `freed` things have come free. It does not sleep.
    ///
    /// Those who come later need no share of that count: each serves one itself as it joins, or
    /// else has the sleepers look.
    pub(crate) fn serve(&self, freed: usize, source: &impl Source<W, A>) {
        let (mut left, mut rounds) = (freed.min(self.len()), ROUNDS);
        while left != 0 && rounds != 0 {
            match self.line.with(|line| self.serve_first(line, source)) {
                Offer::Answer(()) => left -= 1,
                Offer::Nothing => return,
                Offer::Contended => rounds -= 1,
            }
        }
        if rounds == 0 {
            self.line.with(Line::unsettle);
        }
    }

    fn serve_first(&self, line: &mut Line<W, A>, source: &impl Source<W, A>) -> Offer<()> {
        let Some(first) = line.first() else {
            return Offer::Nothing;
        };
        // SAFETY: By the line's invariant, the sleeper stays while the lock is held.
        let first = unsafe { first.as_ref() };
        match source.offer(&first.wanted) {
            Offer::Answer(answer) => first.answer.set(Some(answer)),
            Offer::Contended => return Offer::Contended,
            Offer::Nothing => {
                line.is_unsettled = false;
                return Offer::Nothing;
            }
        }
        // SAFETY: It is in this tree, and its task stays while the lock is held.
        unsafe {
            self.remove(line, first, source);
            bindings::wake_up_process(first.task);
        }
        Offer::Answer(())
    }

    /// # Safety
    ///
    /// `sleeper` must be in `line`.
    unsafe fn remove(
        &self,
        line: &mut Line<W, A>,
        sleeper: &Sleeper<W, A>,
        source: &impl Source<W, A>,
    ) {
        let was_first = line.first() == Some(sleeper.into());
        // SAFETY: See above.
        unsafe { bindings::rb_erase(sleeper.link.get(), &mut line.root) };
        self.interest.fetch_sub(1, Ordering::SeqCst);
        if self.len() == 0 {
            line.is_unsettled = false;
            if !self.is_watched() {
                source.announce(false);
            }
        } else if was_first && (self.gets_no_notice || line.is_unsettled) {
            line.wake_first();
        }
    }

    /// How long `sleeper` may sleep before it looks again.
    fn nap_of(&self, line: &Line<W, A>, sleeper: &Sleeper<W, A>) -> Option<Delta> {
        let is_first = line.first() == Some(sleeper.into());
        (self.gets_no_notice || line.is_unsettled).then_some(if is_first {
            FIRST_NAP
        } else {
            OTHERS_NAP
        })
    }

    /// Sleeps until it has an answer, or fails with `ETIMEDOUT` after `timeout`, or with `EINTR`.
    pub(crate) fn wait(
        &self,
        wanted: W,
        timeout: Option<Delta>,
        source: &impl Source<W, A>,
    ) -> Result<A> {
        let start = Instant::now();
        let sleeper = Sleeper {
            link: Opaque::uninit(),
            priority: rtpart_current_prio(),
            task: Task::current_raw(),
            wanted,
            answer: Cell::new(None),
        };
        self.line.with(|line| {
            // SAFETY: The loop below ends only under the lock, with the sleeper out of the tree.
            unsafe { line.insert(&sleeper) };
            self.interest.fetch_add(1, Ordering::SeqCst);
            source.announce(true);
            if let Offer::Contended = self.serve_first(line, source) {
                line.unsettle();
            }
        });
        let (mut has_looked, mut has_slept) = (false, false);
        loop {
            let left =
                timeout.map(|it| Delta::from_nanos(it.as_nanos() - start.elapsed().as_nanos()));
            let mut nap = None;
            let outcome = self.line.with(|line| {
                if let Some(answer) = sleeper.answer.take() {
                    return Some(Ok(answer));
                }
                let error = match left {
                    _ if !has_looked => return None,
                    Some(left) if left <= Delta::ZERO => ETIMEDOUT,
                    _ if current!().signal_pending() => EINTR,
                    _ => {
                        nap = self.nap_of(line, &sleeper);
                        if !core::mem::replace(&mut has_slept, true) {
                            self.slept.fetch_add(1, Ordering::Relaxed);
                        }
                        // SAFETY: `schedule_for` follows. Setting it under the lock makes every
                        // later wake-up count.
                        unsafe { rtpart_set_current_state(TASK_INTERRUPTIBLE as c_uint) };
                        return None;
                    }
                };
                // SAFETY: It has no answer, so it is still in the tree.
                unsafe { self.remove(line, &sleeper, source) };
                Some(Err(error))
            });
            match outcome {
                Some(outcome) => return outcome,
                None if has_looked => time::schedule_for([left, nap].into_iter().flatten().min()),
                None => self.serve(usize::MAX, source),
            }
            has_looked = !has_looked;
        }
    }
}
