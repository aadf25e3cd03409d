// SPDX-License-Identifier: GPL-2.0

//! For the tests that go round the library: raw calls and memory, privileges, sudden deaths.

mod device;
mod kills;
mod memory;
mod module;
mod privilege;

pub use device::{errno_of, Device};
pub use kills::{die_after, kill_at_random, kill_publishers_and_readers, reap_killed};
pub use memory::{
    faults, fill, is_filled, memory_call, module_mappings, page_entry, peek, physical_page, poke,
    shared_words, unmap, Mmap, READ_WRITE,
};
pub use module::{reload_module, unload_module};
pub use privilege::{as_subordinate, become_user_with, limit_locked_memory, Capability};
