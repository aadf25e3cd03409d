// SPDX-License-Identifier: GPL-2.0

//! Mappings of memory into processes, which can be taken back.
//!
//! Each mapping has a file and an inode of its own, so the file's life is the mapping's through
//! every fork, split and move, and revoking one disturbs no other.
//!
//! Lock order: a process's mmap lock, then `Revocable::state`.

mod file;

use core::sync::atomic::{AtomicBool, Ordering};

use kernel::fs::file::FileDescriptorReservation;
use kernel::sync::{new_mutex, Arc, Mutex};
use kernel::{bindings, prelude::*};

use super::anon_file::{self, Inode};
use super::context;
use super::memory::{Backing, Memory};
use file::{MapFile, FILE_OPERATIONS};

/// Whether a forked child keeps a mapping.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum OnFork {
    Keep,
    Drop,
}

/// Memory that processes can map.
///
/// # Invariants
///
/// The memory is whole pages. Page table entries for it are made only under `state`, and only in
/// mappings listed there. It is not dropped before they have been removed.
#[pin_data]
pub(crate) struct Revocable {
    length: usize,
    backing: Backing,
    on_fork: OnFork,
    #[pin]
    state: Mutex<State>,
}

struct State {
    memory: Option<Arc<dyn Memory>>,
    mapped: KVVec<Mapped>,
}

struct Mapped {
    inode: Inode,
    /// Whether any of the mapping has been unmapped. Its address also tells whose entry this is.
    was_unmapped: Arc<AtomicBool>,
}

impl Revocable {
    pub(crate) fn new(memory: Arc<dyn Memory>, on_fork: OnFork) -> Result<Arc<Self>> {
        if !memory.is_whole_pages() {
            return Err(EINVAL);
        }
        let (length, backing) = (memory.len(), memory.backing());
        let state = State {
            memory: Some(memory),
            mapped: KVVec::new(),
        };
        let init = pin_init!(Self { length, backing, on_fork, state <- new_mutex!(state) });
        Arc::pin_init(init, GFP_KERNEL_ACCOUNT)
    }

    /// Gives the calling process a descriptor that it can map once.
    pub(crate) fn open(source: Arc<Self>, writable: bool) -> Result<u32> {
        let reservation = FileDescriptorReservation::get_unused_fd_flags(bindings::O_CLOEXEC)?;
        let map_file = MapFile::new(source, writable)?;
        let private = KBox::into_raw(KBox::new(map_file, GFP_KERNEL_ACCOUNT)?);
        let access = if writable {
            bindings::O_RDWR
        } else {
            bindings::O_RDONLY
        };
        // SAFETY: The operations expect a `MapFile`, and `release` frees it.
        let file = unsafe { anon_file::create(&FILE_OPERATIONS, private.cast(), access) };
        // SAFETY: Without a file, the box is still ours.
        let file = file.inspect_err(|_| drop(unsafe { KBox::from_raw(private) }))?;
        let descriptor = reservation.reserved_fd();
        reservation.fd_install(file);
        Ok(descriptor)
    }

    /// Takes the memory out of every process. Their accesses then go to scratch pages.
    pub(crate) fn revoke(&self) {
        let mut state = self.state.lock();
        let (memory, mapped) = (state.memory.take(), core::mem::take(&mut state.mapped));
        drop(state);
        for Mapped {
            inode,
            was_unmapped,
        } in mapped
        {
            // `mmap` links a mapping to its inode a moment after filling it. The process's mmap lock
            // would tell when, but its owner can hold that for ever.
            while !inode.is_mapped() && !was_unmapped.load(Ordering::Acquire) {
                context::sleep_ms(1);
            }
            // SAFETY: The address space lives as long as `inode`.
            unsafe { bindings::unmap_mapping_range(inode.mapping(), 0, 0, 1) };
        }
        drop(memory);
    }
}
