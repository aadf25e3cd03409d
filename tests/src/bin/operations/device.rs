// SPDX-License-Identifier: GPL-2.0

//! The module without the library, which would refuse some bad arguments itself.

use rtpart::{PartId, Result, Status};
use rtpart_tests::{delete, has_module, safety, Kind};
use rtpart_uapi::id::IdParts;
use rtpart_uapi::ioctl::Request;
use rtpart_uapi::name::NAME_SIZE;

/// Answers with statuses, as the library does.
pub struct Device(safety::Device);

impl Device {
    pub fn open() -> Self {
        Self(safety::Device::open().expect("/dev/rtpart"))
    }

    /// The process backend has none.
    pub fn if_there() -> Option<Self> {
        has_module().then(Self::open)
    }

    pub fn call<R: Request>(&self, request: &mut R) -> Result<u32> {
        self.call_at::<R>(std::ptr::from_mut(request) as usize)
    }

    /// `address` is that of an `R`, or of no usable memory.
    pub fn call_at<R: Request>(&self, address: usize) -> Result<u32> {
        let status = |errno| Status::from_errno(errno as i32).expect("an errno with a status");
        Ok(self.0.command(R::COMMAND, address).map_err(status)?)
    }
}

/// A name as an ioctl takes it. One that is too long lacks its zero.
pub fn name_field(name: &[u8]) -> [u8; NAME_SIZE] {
    std::array::from_fn(|at| name.get(at).copied().unwrap_or(0))
}

/// Ids that name no partition, and what each operation says of them.
pub fn bad_ids(kind: Kind) -> Vec<(PartId, Status)> {
    let (unused, used) = (kind.pool(8), kind.pool(8));
    used.assert_whole();
    delete(unused.id).unwrap();
    delete(used.id).unwrap();
    // Successors that take the table's slots must not answer to the old ids.
    let successor = IdParts::of(kind.pool(8).id.0);
    kind.pool(8).assert_whole();

    let variant = |change: fn(&mut IdParts)| {
        let mut parts = successor;
        change(&mut parts);
        parts.id()
    };
    let never_issued = [
        0,
        u64::MAX,
        successor.id() | 1 << 63,
        variant(|it| it.generation = 0),
        variant(|it| it.generation += 1),
        variant(|it| it.realm = 1),
        variant(|it| it.slot = u16::MAX.into()),
    ];
    let invalid = never_issued.map(|id| (PartId(id), Status::InvalidId));
    let deleted = [unused.id, used.id].map(|id| (id, Status::ObjectDeleted));
    invalid.into_iter().chain(deleted).collect()
}
