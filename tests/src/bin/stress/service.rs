// SPDX-License-Identifier: GPL-2.0

//! An operator's calls, straight on the device.

use rtpart_uapi::ioctl::{self, UNCHANGED};

use crate::worker::Worker;

pub fn list_blocks(worker: &mut Worker) -> bool {
    let (id, next) = (worker.id(), worker.one_of(&[0, 0, 1, 63]));
    let mut request = ioctl::ListBlocks {
        id: id.0,
        blocks: worker.pointer(),
        capacity: worker.one_of(&[16, 16, 17, 20, 15, 0]),
        next: worker.mostly32(next),
    };
    worker.call_on(id, &mut request)
}

pub fn list_attached(worker: &mut Worker) -> bool {
    let id = worker.id();
    let mut request = ioctl::ListAttached {
        id: id.0,
        attached: worker.pointer(),
        capacity: worker.random.u32(..8),
        reserved: worker.mostly32(0),
    };
    worker.call_on(id, &mut request)
}

pub fn reset_peak(worker: &mut Worker) -> bool {
    let id = worker.id();
    worker.call_on(id, &mut ioctl::ResetPeak { id: id.0 })
}

/// The owner keeps its read permission, by which it finds its strays.
pub fn set_permissions(worker: &mut Worker) -> bool {
    let (id, mode) = (
        worker.id(),
        worker.one_of(&[0o666, 0o666, 0o666, 0o644, 0o600]),
    );
    let own = worker.one_of(&[UNCHANGED, worker.user]);
    let mut request = ioctl::SetPermissions {
        id: id.0,
        uid: worker.mostly32(own),
        gid: worker.mostly32(own),
        mode: worker.mostly32(mode) | 0o400,
        cause: worker.mostly32(0),
    };
    // A call that changes nothing needs no permission, as with chown.
    let changes = [request.uid, request.gid, request.mode] != [UNCHANGED; 3];
    changes && worker.call_on(id, &mut request)
}
