// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Stashed blocks that another language's values own. `rtpart.hpp` has their fast paths inline.
//!
//! No borrow keeps such a value on a thread, or within its partition's life, so both are checked here.

use std::cell::Cell;
use std::ffi::c_void;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::magazine::Magazine;
use super::supply::Supply;
use crate::attach::Entry;
use crate::{ops, Block, Cause, PartId, Result, Status};

static THREADS: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// Without a destructor, a first use allocates nothing.
    static NAME: Cell<usize> = const { Cell::new(0) };
}

/// The calling thread's name in a stash that it has claimed.
///
/// An address would not do: the next thread gets that of one that has ended, whose stash another may
/// be closing. It is odd, so that it is never the name in a Rust stash.
pub fn this_thread() -> usize {
    if NAME.get() == 0 {
        NAME.set(THREADS.fetch_add(2, Relaxed) | 1);
    }
    NAME.get()
}

impl Supply {
    /// Makes the stash the calling thread's, unless it is another's.
    fn claim(&self) -> Result<()> {
        let (magazine, own) = (self.magazine(), this_thread());
        match magazine.thread.compare_exchange(0, own, Relaxed, Relaxed) {
            Ok(_) => self
                .own()
                .access()
                .map(|it| it.caches.has_vouchers.store(true, Relaxed)),
            Err(name) if name == own => Ok(()),
            Err(_) => Err(Status::IllegalUse.because(Cause::OtherThread).into()),
        }
    }

    /// Takes a block, and gives the number of its [`Voucher`]. Only the first thread that asks can.
    pub fn get_voucher(&self) -> Result<u64> {
        self.claim()?;
        self.take_slowly().map(|(entry, _)| entry)
    }
}

/// A block from [`Supply::get_voucher`]. It may go to any thread, and outlive its stash and its partition.
#[derive(Debug)]
pub struct Voucher {
    origin: NonNull<c_void>,
    entry: Entry,
}

impl Voucher {
    /// # Safety
    ///
    /// `number` must have come from the stash that [`Supply::as_raw`] called `origin`, and be used once.
    /// No other process may have returned its block, and its stash must not be closed beside a use on
    /// the thread that has claimed that.
    pub unsafe fn from_raw(origin: NonNull<c_void>, number: u64) -> Self {
        Self {
            origin,
            entry: number,
        }
    }

    fn magazine(&self) -> &Magazine {
        // SAFETY: An attachment that ends while the process holds a block leaves its magazines mapped.
        unsafe { &*Magazine::round(self.origin.as_ptr().cast()) }
    }

    /// Makes it an ordinary block. It fails in a forked child, or if the block has gone with its partition.
    pub fn redeem(self) -> Result<(PartId, NonNull<u8>)> {
        let (magazine, label) = (self.magazine(), self.magazine().label());
        if label.source.is_null() {
            return Err(Status::InvalidBlock.into());
        }
        ops::with(label.id, |access| {
            let marks = access.marks().filter(|it| it.is_same(label.blocks.marks));
            marks.ok_or(Status::InvalidBlock)?;
            // SAFETY: The entry is this value's. The marks show that the access keeps its lender.
            let block = unsafe { magazine.block_of(self.entry) };
            Ok((label.id, block.map(Block::into_raw)?))
        })
    }

    /// Puts the block into `stash`, or with `None` into its own, if that is this thread's and of the
    /// same partition. Otherwise it returns the block.
    pub fn put(self, stash: Option<&Supply>) {
        let is_at_home = self.magazine().thread.load(Relaxed) == this_thread();
        // SAFETY: It is open and this thread's, since it bears the name, and the value is not dropped.
        let home = is_at_home.then(|| unsafe { Supply::borrow_raw(self.origin) });
        let stash = stash.filter(|it| it.claim().is_ok()).or(home.as_deref());
        let Ok((id, block)) = self.redeem().map(|(id, block)| (id, block.as_ptr())) else {
            return;
        };
        // SAFETY: The block was this value's.
        if stash.is_none_or(|stash| unsafe { stash.ret(block) }.is_err()) {
            // It fails only if the block has gone with its partition.
            let _ = ops::ret_for_good(id, block);
        }
    }
}
