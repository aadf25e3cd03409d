// SPDX-License-Identifier: GPL-2.0

//! For the tests that go round the library: raw calls, raw memory and privileges.

mod device;
mod memory;
mod privilege;

pub use device::{errno_of, Device};
pub use memory::{
    faults, fill, is_filled, memory_call, module_mappings, peek, poke, shared_words, unmap, Mmap,
    READ_WRITE,
};
pub use privilege::{become_user_with, limit_locked_memory, Capability};
