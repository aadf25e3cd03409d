// SPDX-License-Identifier: GPL-2.0 OR MIT

//! An open stash, and the blocks that its fast path is in doubt of.

use std::ffi::c_void;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;

use rtpart_uapi::ioctl::{Nodes, NODE_REACHABLE};
use rtpart_uapi::ledger::Refusal;
use rtpart_uapi::plain::Plain;

use super::magazine::{Magazine, Own};
use crate::attach::{let_go_of_dead, Access, Entry, Filled, Mark, Marks, SlotRef};
use crate::error::PartialReturn;
use crate::sys::checkers;
use crate::{backend, Cause, PartId, Result, Status};

/// A stash that deals in addresses, and checks each return. Dropping it closes it.
///
/// One thread at a time uses it, and no signal handler that has interrupted one of its calls.
//
// # Invariants
//
// The magazine is this value's. While its stack is open, so is a reference to its source.
#[derive(Debug)]
pub struct Supply(NonNull<Magazine>);

// SAFETY: Nothing in it belongs to a thread, until `Stash` makes it so and wraps it.
unsafe impl Send for Supply {}

/// Whether this node still has its place in a window that is there.
fn is_member() -> bool {
    let mut nodes = Nodes::zeroed();
    backend::call(&mut nodes).is_ok()
        && nodes.states.get((nodes.node as usize).wrapping_sub(1)) == Some(&NODE_REACHABLE)
}

impl Supply {
    /// Takes `count` blocks of the partition, all or none.
    pub fn open(pid: PartId, count: u32) -> Result<Self> {
        Self::open_for(pid, count, None)
    }

    /// The blocks stay mapped, and the magazine with them, for as long as `lender` lives.
    pub(super) fn open_for(pid: PartId, count: u32, lender: Option<&Filled>) -> Result<Self> {
        if count == 0 {
            return Err(Status::InvalidParameter.because(Cause::EmptyStash).into());
        }
        let (source, count) = (SlotRef::of_living(pid)?, count as usize);
        let access = source.access();
        let lender = lender.unwrap_or(&source).lender_for(&source)?;
        let this = Self(checkers::unseen(|| {
            // SAFETY: It is only peeked at.
            if !unsafe { access.ledger_to_read() }?.has_free_blocks(count) {
                return access.refuse(Status::NoMoreMemory);
            }
            Magazine::open(access, lender, count)
        })?);
        access.caches.open.fetch_add(1, Relaxed);
        std::mem::forget(source);
        let stack = this.own();
        while stack.len.get() < count {
            stack.refill(count - stack.len.get())?;
        }
        Ok(this)
    }

    /// The stash as C has it: a pointer to `struct rtpart_stash`.
    pub fn into_raw(self) -> NonNull<c_void> {
        ManuallyDrop::new(self).as_raw()
    }

    /// Like [`Self::into_raw`], for as long as this value lives.
    pub fn as_raw(&self) -> NonNull<c_void> {
        NonNull::from(&*self.own()).cast()
    }

    /// # Safety
    ///
    /// `raw` must be a stash that is still open, as [`Self::into_raw`] gives it. No other thread may be
    /// using it, and at most one value that is made of it may be dropped.
    #[inline]
    pub unsafe fn from_raw(raw: NonNull<c_void>) -> Self {
        // SAFETY: It is the stack in a magazine.
        Self(unsafe { NonNull::new_unchecked(Magazine::round(raw.as_ptr().cast())) })
    }

    /// Like [`Self::from_raw`], but dropping the result leaves the stash open.
    ///
    /// # Safety
    ///
    /// As for that. The calls for vouchers see for themselves that no other thread is using it.
    #[inline]
    pub unsafe fn borrow_raw(raw: NonNull<c_void>) -> ManuallyDrop<Self> {
        // SAFETY: The caller makes the same promise.
        ManuallyDrop::new(unsafe { Self::from_raw(raw) })
    }

    #[inline]
    pub(super) fn magazine(&self) -> &Magazine {
        // SAFETY: It stays while its source does, and in a forked child for good.
        unsafe { self.0.as_ref() }
    }

    #[inline]
    pub(super) fn own(&self) -> Own<'_> {
        // SAFETY: It is this value's, which is not `Sync`.
        unsafe { self.magazine().own() }
    }

    /// Takes the newest block, which the caller may return by its address.
    #[inline]
    pub fn get(&self) -> Result<NonNull<u8>> {
        let mut room = [MaybeUninit::uninit()];
        self.get_many(&mut room).map(|got| got[0])
    }

    /// Takes as many blocks as it can have and `room` holds. It fails only if it takes none.
    #[inline(always)]
    pub fn get_many<'r>(
        &self,
        room: &'r mut [MaybeUninit<NonNull<u8>>],
    ) -> Result<&'r mut [NonNull<u8>]> {
        let blocks = self.own().blocks.get();
        let give_out = move |entry, mark: Mark<'_>| {
            mark.give_out();
            // SAFETY: It is the entry of a block, and no block lies at address 0.
            unsafe { NonNull::new_unchecked(blocks.address_of(entry)) }
        };
        let mut got = self.own().pop(room, give_out);
        if got < room.len() {
            got = self.take_rest(room, got, give_out)?;
        }
        // SAFETY: That many have been written.
        Ok(unsafe { std::slice::from_raw_parts_mut(room.as_mut_ptr().cast(), got) })
    }

    /// Goes on where the fast get has stopped, after `got` blocks. It fails only if that stays 0.
    #[cold]
    #[inline(never)]
    pub(super) fn take_rest<T>(
        &self,
        room: &mut [MaybeUninit<T>],
        mut got: usize,
        make: impl Fn(Entry, Mark<'_>) -> T,
    ) -> Result<usize> {
        while let [next, rest @ ..] = &mut room[got..] {
            match self.take_slowly() {
                Ok((entry, mark)) => next.write(make(entry, mark)),
                Err(error) => return (got != 0).then_some(got).ok_or(error),
            };
            got += 1 + self.own().pop(rest, &make);
        }
        Ok(got)
    }

    /// Takes the newest block that the ledger bears out, and drops the entries above it.
    #[cold]
    #[inline(never)]
    pub(super) fn take_slowly(&self) -> Result<(Entry, Mark<'_>)> {
        let stack = self.own();
        let access = stack.access()?;
        match stack.look_at_gate() {
            Ok(()) => {}
            // Its blocks stay this node's while only the home is silent.
            Err(Refusal::Barred) if is_member() => {}
            Err(_) => access.check_alive()?,
        }
        loop {
            let Some((entry, mark)) = stack.stack().newest() else {
                stack.restock()?;
                continue;
            };
            let is_held = mark.is_exactly(entry) || Self::confirm(access, entry, mark)?;
            stack.len.set(stack.len.get() - 1);
            if is_held {
                access.taken(access.checked_address_of(Marks::index_in(entry))?);
                return Ok((entry, mark));
            }
        }
    }

    /// Whether `entry` still stands for its block, whose word or note has changed in the stash.
    fn confirm(access: Access<'_>, entry: Entry, mark: Mark<'_>) -> Result<bool> {
        let stands = || mark.entry(&access.actor) == Some(entry);
        // The words of a window that is away prove nothing.
        if !mark.may_be(entry, &access.actor)
            || !stands() && !access.check_alive().map(|()| stands())?
        {
            return Ok(false);
        }
        match Self::take_in(access, entry, mark) {
            Err(error) if error == Status::InvalidBlock => Ok(false),
            outcome => outcome,
        }
    }

    /// Spends the handles of a block that this process must hold, and has `entry` stand for it.
    /// On `false` the block has gone back to the partition instead.
    fn take_in(access: Access<'_>, entry: Entry, mark: Mark<'_>) -> Result<bool> {
        let index = Marks::index_in(entry);
        if !mark.is_renewed(&access.actor) {
            access.renew(index)?;
        }
        match mark.enter(entry, &access.actor, false) {
            Some(true) => Ok(true),
            Some(false) => Err(Status::InvalidBlock.into()),
            None => access.backend.give_up(index).map(|()| false),
        }
    }

    /// Takes back any block of the partition that this process holds.
    ///
    /// # Safety
    ///
    /// No [`Block`](crate::Block) may own the block. Any address is checked.
    pub unsafe fn ret(&self, block: *mut u8) -> Result<()> {
        NonNull::new(block).ok_or(Status::InvalidParameter)?;
        self.ret_slowly(block)
    }

    /// The commonest case of [`Self::ret`]. It calls nothing. On `false`, call that.
    ///
    /// # Safety
    ///
    /// As for that.
    #[inline]
    pub unsafe fn ret_quickly(&self, block: *mut u8) -> bool {
        self.own().push_addresses(&[block]) == 1
    }

    /// Takes back `blocks` in order, and stops at one that is refused.
    ///
    /// # Safety
    ///
    /// As for [`Self::ret`].
    #[inline]
    pub unsafe fn ret_many(&self, blocks: &[*mut u8]) -> Result<(), PartialReturn> {
        let mut returned = 0;
        loop {
            returned += self.own().push_addresses(&blocks[returned..]);
            let Some(&doubtful) = blocks.get(returned) else {
                return Ok(());
            };
            let outcome = self.ret_slowly(doubtful);
            outcome.map_err(|error| PartialReturn { returned, error })?;
            returned += 1;
        }
    }

    #[inline(never)]
    fn ret_slowly(&self, block: *mut u8) -> Result<()> {
        let stack = self.own();
        let access = stack.access()?;
        let is_away = |(_, mark): &(_, Mark<'_>)| mark.entry(&access.actor).is_none();
        let Some((index, mark)) = stack.0.find(block).filter(is_away) else {
            return access.refuse(Status::InvalidBlock);
        };
        let entry = stack.issue(index);
        if mark.is_given_out() {
            mark.set_entry(entry);
        } else if !Self::take_in(access, entry, mark)? {
            return Ok(());
        }
        // SAFETY: It is the entry of a block.
        unsafe { stack.put(entry) };
        Ok(())
    }
}

impl Drop for Supply {
    fn drop(&mut self) {
        let stack = self.own();
        let Ok(access) = stack.access() else { return };
        stack.empty();
        // SAFETY: The reference that `open_for` forgot is this value's.
        let source = unsafe { SlotRef::from_raw(&*stack.0.label().source) };
        let gate = stack.look_at_gate();
        access.caches.open.fetch_sub(1, Relaxed);
        stack.close();
        drop(source);
        if gate.is_err() {
            let_go_of_dead();
        }
    }
}
