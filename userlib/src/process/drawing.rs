// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Stashes whose blocks are values. Ownership proves each return, so none looks at a mark.

use std::cell::Cell;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::Relaxed;

use super::depot::{Marks, Place};
use super::hot_pinned::Got;
use super::record::Record;
use super::supply::Supply;
use super::table::PinRef;
use crate::Result;

type Rack = super::depot::Rack<Record>;

thread_local! {
    /// The first of this thread's stashes. Without a destructor, a first use allocates nothing.
    static FIRST: Cell<*const Rack> = const { Cell::new(ptr::null()) };
}

/// Tells the calling thread from all others that live.
#[inline(always)]
fn this_thread() -> usize {
    FIRST.with(|first| ptr::from_ref(first).addr())
}

/// This thread's stashes. In a forked child the list ends at the first that was inherited.
#[inline(always)]
fn own_racks<'a>() -> impl Iterator<Item = &'a Rack> {
    // SAFETY: A rack leaves the list before its stash is closed, which only this thread can do.
    unsafe {
        std::iter::successors(FIRST.get().as_ref(), |rack| {
            rack.own().sibling.get().as_ref()
        })
    }
}

/// A stash that stays on the thread that opened it.
#[derive(Debug)]
pub(crate) struct Drawing<'a> {
    supply: Supply,
    _lender: PhantomData<(PinRef<'a>, *const ())>,
}

impl<'a> Drawing<'a> {
    pub(crate) fn open(lender: PinRef<'a>, count: u32) -> Result<Self> {
        let supply = Supply::open_for(lender.id, count, Some(lender))?;
        let rack = supply.rack();
        // SAFETY: This thread has just opened it.
        unsafe { rack.own() }.sibling.set(FIRST.replace(rack));
        rack.thread.store(this_thread(), Relaxed);
        Ok(Self {
            supply,
            _lender: PhantomData,
        })
    }

    pub(crate) fn len(&self) -> usize {
        self.supply.len()
    }

    #[inline(always)]
    pub(crate) fn draw(&self) -> Result<Drawn<'a>> {
        // SAFETY: The rack stays while the lender is pinned.
        let rack = unsafe { &*ptr::from_ref(self.supply.rack()) };
        self.supply.take().map(|start| Drawn { rack, start })
    }

    /// Takes in a block, if it lies in this stash's attachment.
    ///
    /// # Safety
    ///
    /// If so, this process must hold it, with no handle that is still good, and the caller gives it up.
    pub(crate) unsafe fn take_in(&self, block: NonNull<u8>) -> bool {
        let marks = self.supply.rack().label().marks;
        let Some(mark) = marks.of(block.as_ptr()) else {
            return false;
        };
        mark.set(Place::Stashed);
        // SAFETY: See above.
        unsafe { self.supply.put(block) };
        true
    }
}

impl Drop for Drawing<'_> {
    fn drop(&mut self) {
        let rack = self.supply.rack();
        rack.thread.store(0, Relaxed);
        // SAFETY: The list has only this thread's stashes, and this is one.
        let link_of = |rack| unsafe { &Rack::own(rack).sibling };
        let skip = |link: &Cell<*const Rack>| {
            if ptr::eq(link.get(), rack) {
                link.set(link_of(rack).get());
            }
        };
        FIRST.with(skip);
        own_racks().map(link_of).for_each(skip);
    }
}

/// A block that came from a stash, and is still marked as stashed.
#[derive(Clone, Copy)]
pub(crate) struct Drawn<'a> {
    rack: &'a Rack,
    pub(crate) start: NonNull<u8>,
}

impl<'a> Drawn<'a> {
    /// Those of no block, in a forked child.
    #[inline(always)]
    fn marks(self) -> Marks {
        self.rack.label().marks
    }

    #[inline(always)]
    pub(crate) fn size(self) -> usize {
        self.marks().block_size()
    }

    #[inline(always)]
    pub(crate) fn index(self) -> u32 {
        self.marks().index_of(self.start.as_ptr()) as u32
    }

    /// Puts the block into a stash of this thread's, if it has one of the same attachment.
    ///
    /// # Safety
    ///
    /// The block must be the caller's to give.
    #[inline(always)]
    pub(crate) unsafe fn put_back(self) -> bool {
        /// # Safety
        ///
        /// `rack` must be this thread's, and the block as for [`Supply::put`].
        #[cold]
        #[inline(never)]
        unsafe fn put_slowly(rack: &Rack, start: NonNull<u8>) {
            // SAFETY: The stash is this thread's, and is only borrowed.
            unsafe { ManuallyDrop::new(Supply::from_raw(NonNull::from(rack).cast())).put(start) }
        }
        // Only a thread itself writes its name there, or takes it away. If it has ended and
        // forgotten its stash, the next thread of that name is that one's only user.
        let rack = match self.rack.thread.load(Relaxed) == this_thread() {
            true => Some(self.rack),
            false => own_racks().find(|it| it.label().marks.is_same(&self.marks())),
        };
        // SAFETY: The stash is this thread's, and the caller gives the block up.
        rack.inspect(|rack| unsafe {
            if !rack.own().stack.push_quickly(self.start) {
                put_slowly(rack, self.start);
            }
        })
        .is_some()
    }

    /// Makes it an ordinary block, or in a forked child nothing.
    pub(crate) fn leave(self) -> Option<Got<'a>> {
        self.marks().of(self.start.as_ptr())?.set(Place::Elsewhere);
        // SAFETY: A rack serves one lender only, which `Drawing` borrowed for `'a` or is a stand-in.
        let partition = unsafe { PinRef::new(&*self.rack.label().lender) };
        Some(Got {
            partition,
            index: self.index(),
        })
    }
}
