// SPDX-License-Identifier: GPL-2.0

//! Users with chosen capabilities and limits.

use nix::errno::Errno;
use nix::sched::{unshare, CloneFlags};
use nix::sys::prctl;
use nix::sys::resource::{setrlimit, Resource};

use crate::{become_user, Child};

/// The capabilities that mean something to the module, by their numbers in `capability.h`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Capability {
    /// Chooses owner and group.
    Chown = 0,
    /// Passes mode checks.
    DacOverride = 1,
    /// Deletes and reclaims.
    Fowner = 3,
    /// Lifts `RLIMIT_MEMLOCK`.
    IpcLock = 14,
    /// Uses physical addresses.
    SysRawio = 17,
    /// Manages nodes, and reads the addresses in `/proc/iomem`.
    SysAdmin = 21,
    /// Lifts the share of the table.
    SysResource = 24,
}

/// Becomes `uid`, in the group of that number, with exactly these capabilities.
pub fn become_user_with(uid: u32, capabilities: &[Capability]) {
    const VERSION_3: u32 = 0x2008_0522;
    prctl::set_keepcaps(true).expect("prctl");
    become_user(uid, uid, &[]);
    let set = capabilities.iter().fold(0, |set, &it| set | 1 << it as u32);
    let (mut header, sets) = ([VERSION_3, 0], [set, set, 0, 0, 0, 0u32]);
    // SAFETY: Both arrays have the layout that version 3 of the call expects.
    let answer = unsafe { libc::syscall(libc::SYS_capset, header.as_mut_ptr(), sets.as_ptr()) };
    Errno::result(answer).expect("capset");
}

/// Sets `RLIMIT_MEMLOCK`.
pub fn limit_locked_memory(bytes: usize) {
    setrlimit(Resource::RLIMIT_MEMLOCK, bytes as u64, bytes as u64).expect("setrlimit");
}

/// Runs `body` as `id` in a new user namespace of `user`'s, which has ids as a rootless container's.
#[track_caller]
pub fn as_subordinate(user: u32, id: u32, body: impl FnOnce()) {
    let child = Child::spawn(|link| {
        become_user(user, user, &[]);
        unshare(CloneFlags::CLONE_NEWUSER).expect("unshare");
        link.send(0);
        link.receive();
        become_user(id, id, &[]);
        body();
    });
    child.receive();
    for map in ["uid_map", "gid_map"] {
        let ids = format!("0 {user} 1\n1 {} 100\n", user * 100);
        std::fs::write(format!("/proc/{}/{map}", child.pid()), ids).expect(map);
    }
    child.send(0);
    child.join();
}
