// SPDX-License-Identifier: GPL-2.0

//! What several groups of cases need.

use std::sync::OnceLock;

use nix::sched::{sched_getaffinity, CpuSet};
use nix::unistd::Pid;
use rtpart::{ext, Handle, Result};
pub use rtpart_tests::assert_fails_because;
use rtpart_tests::safety::{fill, is_filled};
use rtpart_tests::{become_user, info, move_to, AreaKind, Child, Kind, Pool};

/// What a partition's present users write.
pub const OLD: u64 = 0x01d0_01d0_01d0_01d0;
/// What the next user of the same memory writes.
pub const NEW: u64 = 0x2e30_2e30_2e30_2e30;

/// Each kind of area, on the default path.
pub fn each_area() -> [Kind; AreaKind::ALL.len()] {
    AreaKind::ALL.map(|area| Kind::paths(area)[0])
}

/// Takes `count` blocks and fills them with `mark`.
#[track_caller]
pub fn take_marked(pool: &Pool, count: usize, mark: u64) -> Vec<usize> {
    let blocks = pool.take(count);
    mark_all(pool, &blocks, mark);
    blocks
}

pub fn mark_all(pool: &Pool, blocks: &[usize], mark: u64) {
    blocks
        .iter()
        .for_each(|&it| fill(it, pool.block_size, mark));
}

pub fn all_bear(pool: &Pool, blocks: &[usize], mark: u64) -> bool {
    blocks
        .iter()
        .all(|&it| is_filled(it, pool.block_size, mark))
}

/// A process that holds `count` blocks until it is killed.
pub fn holder_of(pool: &Pool, count: usize) -> Child {
    let child = Child::spawn(|link| {
        pool.take(count);
        link.linger();
    });
    child.receive();
    child
}

/// How many blocks are free, and how many abandoned.
#[track_caller]
pub fn free_and_abandoned(pool: &Pool) -> (u32, u32) {
    let info = info(pool.id);
    (info.free, info.abandoned)
}

/// Each holder's process and count of blocks, the smallest count first.
#[track_caller]
pub fn holdings(pool: &Pool) -> Vec<(Option<Pid>, u32)> {
    let holders = ext::holders(pool.id).expect("holders");
    let pid_of = |number| Pid::from_raw(number as i32);
    let mut all: Vec<_> = holders
        .iter()
        .map(|it| (it.pid.map(pid_of), it.blocks))
        .collect();
    all.sort_by_key(|&(_, blocks)| blocks);
    all
}

#[track_caller]
pub fn handle_of(pool: &Pool, block: usize) -> Handle {
    // SAFETY: This program makes no `Block`.
    unsafe { ext::handle_of(pool.id, block as *mut u8) }.expect("a handle")
}

pub fn adopt(handle: [u8; Handle::SIZE]) -> Result<usize> {
    // SAFETY: This program makes no `Block`.
    ext::adopt(unsafe { Handle::from_bytes(handle) }).map(|block| block.as_ptr() as usize)
}

/// Runs `body` in a process of `uid`, whose group has the same number.
#[track_caller]
pub fn as_user(uid: u32, groups: &[u32], body: impl FnOnce()) {
    Child::run(|| {
        become_user(uid, uid, groups);
        body();
    });
}

/// Moves the calling thread to the first or the second of the processors that the case may use.
pub fn run_on(cpu: usize) {
    static ALLOWED: OnceLock<Vec<usize>> = OnceLock::new();
    let allowed = ALLOWED.get_or_init(|| {
        let set = sched_getaffinity(Pid::from_raw(0)).expect("sched_getaffinity");
        Vec::from_iter((0..CpuSet::count()).filter(|&it| set.is_set(it) == Ok(true)))
    });
    move_to(Pid::from_raw(0), allowed[cpu % allowed.len()]);
}
