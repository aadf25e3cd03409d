// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Where typed blocks go when they are dropped: into a stash of the dropping thread's, if it has one.

use std::cell::Cell;
use std::ptr;
use std::sync::atomic::Ordering::Relaxed;

use super::magazine::{Magazine, Own};
use super::stack::Stack;
use crate::attach::Entry;
use crate::{Block, Result, Status};

thread_local! {
    /// The first of this thread's stashes. Without a destructor, a first use allocates nothing.
    static FIRST: Cell<*const Stack> = const { Cell::new(ptr::null()) };
}

/// Tells the calling thread from all others that live.
#[inline]
fn this_thread() -> usize {
    FIRST.with(|first| ptr::from_ref(first).addr())
}

/// This thread's stashes. In a forked child the list ends at the first that was inherited.
fn own_stashes<'a>() -> impl Iterator<Item = Own<'a>> {
    // SAFETY: A magazine leaves the list before its stash is closed, which only this thread can do.
    let follow =
        |link: *const Stack| (!link.is_null()).then(|| unsafe { (*Magazine::round(link)).own() });
    let next = move |stack: &Own<'a>| follow(stack.sibling.get());
    std::iter::successors(follow(FIRST.get()), next)
}

impl Own<'_> {
    /// Makes it one of this thread's stashes.
    ///
    /// # Safety
    ///
    /// Only this thread may use it from now on, and must [`Self::delist`] it before it closes it.
    pub(super) unsafe fn enlist(self) {
        self.sibling.set(FIRST.replace(&*self));
        self.0.thread.store(this_thread(), Relaxed);
    }

    pub(super) fn delist(self) {
        let skip = |link: &Cell<*const Stack>| {
            if ptr::eq(link.get(), &*self) {
                link.set(self.sibling.get());
            }
        };
        FIRST.with(skip);
        own_stashes().for_each(|other| skip(&other.sibling));
    }
}

impl Magazine {
    /// The stack, if this is one of the calling thread's stashes.
    #[inline]
    fn at_home(&self) -> Option<Own<'_>> {
        // SAFETY: Only a thread itself writes its name there, or takes it away. If it has ended and
        // forgotten its stash, the next thread of that name is that one's only user.
        (self.thread.load(Relaxed) == this_thread()).then(|| unsafe { self.own() })
    }

    /// The commonest case of dropping typed blocks. On `false`, call [`Self::drop_anywhere`].
    ///
    /// # Safety
    ///
    /// The entries must have come from this magazine, and be the caller's to give.
    #[inline(always)]
    pub(super) unsafe fn push_at_home(&self, entries: &[Entry]) -> bool {
        // SAFETY: The caller makes the same promise.
        self.at_home()
            .is_some_and(|stack| unsafe { stack.push(entries) })
    }

    /// Puts blocks into a stash that this thread has of the same attachment, or else returns them.
    ///
    /// # Safety
    ///
    /// As for [`Self::push_at_home`].
    #[inline]
    pub(super) unsafe fn drop_anywhere(&self, entries: &[Entry]) {
        let marks = self.label().blocks.marks;
        let serves = |other: &Own<'_>| other.blocks.get().marks.is_same(marks);
        // SAFETY: The stash is this thread's, and the entries are of its attachment.
        unsafe {
            match self.at_home().or_else(|| own_stashes().find(serves)) {
                Some(stack) if stack.push(entries) => {}
                Some(stack) => entries.iter().for_each(|&entry| stack.put(entry)),
                None => entries.iter().for_each(|&entry| drop(self.block_of(entry))),
            }
        }
    }

    /// Makes an ordinary block of a typed one.
    ///
    /// # Safety
    ///
    /// As for [`Self::push_at_home`]. The stash's lender must live as long as the borrow.
    #[inline(never)]
    pub(super) unsafe fn block_of(&self, entry: Entry) -> Result<Block<'_>> {
        let label = self.label();
        let found = self.find(label.blocks.address_of(entry));
        let found = found.filter(|(_, mark)| mark.may_be(entry, &label.actor));
        let (index, mark) = found.ok_or(Status::InvalidBlock)?;
        mark.give_out();
        // SAFETY: A magazine serves one lender only, and the block is the caller's to give.
        Ok(unsafe { Block::new((&*label.lender, index)) })
    }
}
