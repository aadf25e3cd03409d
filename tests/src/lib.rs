// SPDX-License-Identifier: GPL-2.0

//! The harness of the test programs. They run as root, with the module loaded. With
//! `RTPART_BACKEND=process` they run the cases that are marked [`Suite::anywhere`], as any user.
//!
//! ```no_run
//! use rtpart::Status;
//! use rtpart_tests::{assert_fails, get, Suite};
//!
//! let mut suite = Suite::default();
//! suite.each_kind("the last block is the last", |kind| {
//!     let pool = kind.pool(64);
//!     let blocks = pool.drain();
//!     assert_fails(get(pool.id), Status::NoMoreMemory);
//!     pool.refill(&blocks);
//!     pool.assert_whole();
//! });
//! suite.run()
//! ```

mod area;
mod calls;
mod child;
mod counters;
mod dma_buf;
mod events;
mod peer;
mod poller;
mod pool;
pub mod safety;
mod suite;
mod trace;
mod wait;

pub use area::{anonymous, bar, page_size, pci_memory, reserved, Area, AreaKind, Range};
pub use calls::{
    assert_fails, assert_fails_because, create, delete, force_delete, get, ident, info, name, ret,
};
pub use child::{become_user, Child, Link};
pub use counters::{kernel_counter, pages_moved};
pub use dma_buf::{descriptor_of, dma_buf_holds, size_of_dma_buf, with_dma_buf, Heap};
pub use events::Edges;
pub use peer::{has_module, Peer};
pub use poller::{move_to, run_at, run_on, set_priority, spin_until, Poller, LONGEST_LOOP};
pub use pool::{assert_whole, drain, Kind, Pool};
pub use suite::{repeats, Progress, Suite, RETRY};
pub use trace::system_calls;
pub use wait::{wait_until, PATIENCE};
