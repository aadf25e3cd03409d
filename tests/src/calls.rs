// SPDX-License-Identifier: GPL-2.0

//! The operations with addresses as numbers, so that tests can compute, compare and send them.
//!
//! They are for partitions of which the test holds no [`rtpart::Block`].

use std::fmt::Debug;

use rtpart::{Cause, Info, NodeId, Options, PartId, Result, Status};

pub(crate) const NAME_PREFIX: &str = "rtpart-test:";

/// A partition name. After each case the suite deletes the partitions named this way, and no others.
pub fn name(label: &str) -> String {
    format!("{NAME_PREFIX}{label}")
}

/// Creates a partition. Own memory must come from [`anonymous`](crate::anonymous), or the like.
pub fn create(
    name: impl AsRef<[u8]>,
    address: usize,
    length: usize,
    block_size: usize,
    options: Options,
) -> Result<PartId> {
    // SAFETY: Tests keep the memory for good, and touch it only through raw pointers.
    unsafe { rtpart::partition_create(name, address as *mut u8, length, block_size, options) }
}

/// Deletes a partition unless blocks are out.
pub fn delete(id: PartId) -> Result<()> {
    // SAFETY: The delete is not forced.
    unsafe { rtpart::partition_delete(id, Options::empty()) }
}

/// Deletes a partition although blocks are out.
pub fn force_delete(id: PartId) -> Result<()> {
    // SAFETY: No `Block` of it exists, by the rule of this module.
    unsafe { rtpart::partition_delete(id, Options::FORCED_DELETE) }
}

/// Finds a partition's id on the local node.
pub fn ident(name: impl AsRef<[u8]>) -> Result<PartId> {
    rtpart::partition_ident(name, NodeId::LOCAL_NODE).map(|(id, _)| id)
}

/// Takes a block.
pub fn get(id: PartId) -> Result<usize> {
    rtpart::partition_get_blk(id).map(|block| block.as_ptr() as usize)
}

/// Returns a block.
pub fn ret(id: PartId, block: usize) -> Result<()> {
    // SAFETY: No `Block` of it exists, by the rule of this module.
    unsafe { rtpart::partition_ret_blk(id, block as *mut u8) }
}

/// Describes a partition that must exist.
#[track_caller]
pub fn info(id: PartId) -> Info {
    rtpart::ext::info(id).expect("info")
}

/// Panics unless a call failed with `status`.
#[track_caller]
pub fn assert_fails<T: Debug>(outcome: Result<T>, status: Status) {
    let failed_so = matches!(outcome, Err(error) if error == status);
    assert!(failed_so, "wanted {status}, got {outcome:?}");
}

/// Panics unless a call failed with `status`, for `cause`.
#[track_caller]
pub fn assert_fails_because<T: Debug>(outcome: Result<T>, status: Status, cause: Cause) {
    assert_eq!(
        outcome.unwrap_err(),
        rtpart::Error::from(status.because(cause))
    );
}
