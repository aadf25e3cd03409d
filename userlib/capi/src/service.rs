// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The calls of whoever runs a partition.

use rtpart::{ext, PartId};
use rtpart_uapi::ioctl::UNCHANGED;

use crate::outcome::{status_of, Code};

#[no_mangle]
extern "C" fn rtpart_reset_peak(pid: PartId) -> Code {
    status_of(|| ext::reset_peak(pid))
}

#[no_mangle]
extern "C" fn rtpart_set_permissions(pid: PartId, uid: u32, gid: u32, mode: u32) -> Code {
    let [uid, gid, mode] = [uid, gid, mode].map(|it| (it != UNCHANGED).then_some(it));
    status_of(|| ext::set_permissions(pid, uid, gid, mode))
}
