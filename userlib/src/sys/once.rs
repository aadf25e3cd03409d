// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Mappings that any thread or signal handler may be the first to need. Nobody waits for them.

use std::marker::PhantomData;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use std::sync::atomic::{AtomicPtr, AtomicUsize};

use super::mapping::Mapping;
use crate::Result;

/// A mapping of `T`s that is made at its first use, and removed on drop. Zeros are none yet.
pub(crate) struct OnceMapping<T> {
    start: AtomicPtr<u8>,
    length: AtomicUsize,
    _contents: PhantomData<AtomicPtr<T>>,
}

impl<T> Default for OnceMapping<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> OnceMapping<T> {
    pub(crate) const fn new() -> Self {
        Self {
            start: AtomicPtr::new(ptr::null_mut()),
            length: AtomicUsize::new(0),
            _contents: PhantomData,
        }
    }

    #[inline]
    pub(crate) fn get(&self) -> Option<NonNull<T>> {
        NonNull::new(self.start.load(Acquire).cast())
    }

    /// Of racing callers, whose mappings must be equally long, all but one remove theirs again.
    pub(crate) fn get_or_map(&self, map: impl FnOnce() -> Result<Mapping>) -> Result<NonNull<T>> {
        if let Some(start) = self.get() {
            return Ok(start);
        }
        let mapping = map()?;
        self.length.store(mapping.length(), Relaxed);
        let (none, new) = (ptr::null_mut(), mapping.start().as_ptr());
        let first = self.start.compare_exchange(none, new, SeqCst, SeqCst).err();
        let first = first.and_then(NonNull::new);
        Ok(first.unwrap_or_else(|| mapping.keep()).cast())
    }

    /// # Safety
    ///
    /// Nobody may use the mapping, now or later.
    pub(crate) unsafe fn unmap(&self) {
        let start = self.start.swap(ptr::null_mut(), SeqCst);
        // SAFETY: `get_or_map` kept this mapping.
        drop(unsafe { Mapping::from_raw(start, self.length.load(Relaxed)) });
    }
}

impl<T> Drop for OnceMapping<T> {
    fn drop(&mut self) {
        // SAFETY: Its users borrowed `self`, or what owns it.
        unsafe { self.unmap() }
    }
}

/// Like [`OnceMapping::get_or_map`] for one `T`, which the kernel zeroes in every kind of child.
///
/// # Safety
///
/// Zeros must be a `T`, and a fork must find nothing of it borrowed but atomics.
pub(crate) unsafe fn wiped_on_fork<T: Sync>(place: &OnceMapping<T>) -> Result<&T> {
    let start = place.get_or_map(|| {
        let mapping = Mapping::anonymous(size_of::<T>())?;
        mapping.wipe_on_fork(size_of::<T>()).map(|()| mapping)
    })?;
    // SAFETY: It stays for as long as `place` is used, and zeros are a `T`.
    Ok(unsafe { start.as_ref() })
}

/// What precedes each buffer of a [`Chain`].
#[repr(C, align(128))]
struct Header {
    next: *mut Header,
    length: usize,
}

/// A list of zeroed buffers that only grows, and is unmapped on drop. A forked child finds zeros.
#[derive(Default)]
pub(crate) struct Chain(AtomicPtr<Header>);

impl Chain {
    /// Adds a buffer of `size` bytes, aligned to 128, which `prepare` fills before others see it.
    pub(crate) fn push(
        &self,
        size: usize,
        prepare: impl FnOnce(NonNull<u8>),
    ) -> Result<NonNull<u8>> {
        let length = size.saturating_add(size_of::<Header>());
        let header = Mapping::uninherited(length)?.keep().cast::<Header>();
        // SAFETY: The buffer follows the header in the mapping.
        let buffer = unsafe { header.add(1) }.cast();
        prepare(buffer);
        let _ = self.0.fetch_update(SeqCst, SeqCst, |next| {
            // SAFETY: Nobody else knows the mapping yet.
            unsafe { header.write(Header { next, length }) };
            Some(header.as_ptr())
        });
        Ok(buffer)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = NonNull<u8>> + '_ {
        let mut next = self.0.load(Acquire);
        // SAFETY: The list holds only headers, which never change once they are in it.
        std::iter::from_fn(move || unsafe {
            let header = NonNull::new(next)?;
            next = header.as_ref().next;
            Some(header.add(1).cast())
        })
    }
}

impl Drop for Chain {
    fn drop(&mut self) {
        // SAFETY: `push` kept these mappings, and the iterator is done with each that it has given.
        self.iter().for_each(|buffer| unsafe {
            let header = buffer.cast::<Header>().sub(1);
            Mapping::from_raw(header.as_ptr().cast(), header.as_ref().length);
        });
    }
}
