// SPDX-License-Identifier: GPL-2.0

//! Memory that is mapped into processes, and taking it back.

use core::sync::atomic::{AtomicBool, Ordering};

use kernel::sync::{new_mutex, Arc, Mutex};
use kernel::{bindings, prelude::*};

use crate::sys::anon_file::Inode;
use crate::sys::context;
use crate::sys::memory::{Backing, Memory};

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
    pub(super) length: usize,
    pub(super) backing: Backing,
    pub(super) on_fork: OnFork,
    #[pin]
    pub(super) state: Mutex<State>,
}

pub(super) struct State {
    pub(super) memory: Option<Arc<dyn Memory>>,
    pub(super) mapped: KVVec<Mapped>,
}

pub(super) struct Mapped {
    pub(super) inode: Inode,
    /// Whether any of the mapping has been unmapped. Its address also tells whose entry this is.
    pub(super) was_unmapped: Arc<AtomicBool>,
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
