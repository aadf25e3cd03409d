// SPDX-License-Identifier: GPL-2.0

//! Steps that take no block: an operator's calls, and those that only open a partition.

use rtpart::{ext, partition_delete, Options, Partition, Status};

use crate::user::{Form, User};

/// These need no ledger, and must know of a delete all the same, even of another node's.
pub fn open_again(user: &mut User) -> Option<()> {
    let outcome = match user.random.u8(..4) {
        0 => Partition::from_id(user.id).map(drop),
        1 => ext::prepare(user.id),
        2 => ext::area(user.id).map(drop),
        _ => ext::poll_fd(user.id).map(drop),
    };
    user.judge(outcome, &[])
}

pub fn list_blocks(user: &mut User) -> Option<()> {
    let _live = user.while_live()?;
    let listed = user.judge(ext::blocks(user.id), &[])?;
    // One that has come from the other thread or from an offer is this process's too.
    for held in &user.held {
        let found = listed.iter().find(|it| it.index as usize == held.index);
        let holder = found
            .and_then(|it| it.holder)
            .expect("a held block is listed");
        assert_eq!(holder.dmabuf, matches!(held.form, Form::Exported(_)));
        assert_eq!(holder.pid, Some(std::process::id()));
    }
    Some(())
}

pub fn reset_peak(user: &mut User) -> Option<()> {
    let _live = user.while_live()?;
    user.judge(ext::reset_peak(user.id), &[])?;
    let peak = user.judge(ext::info(user.id), &[])?.high_water as usize;
    assert!(peak >= user.held.len(), "the peak is below what is held");
    Some(())
}

/// Another node may be doing the same.
pub fn change_permissions(user: &mut User) -> Option<()> {
    let (gid, mode) = (user.random.u32(..3), 0o600 | user.random.u32(..0o100));
    user.judge(
        ext::set_permissions(user.id, None, Some(gid), Some(mode)),
        &[Status::PartitionInUse],
    )
}

pub fn delete_unused(user: &mut User) -> Option<()> {
    user.held.first()?;
    // SAFETY: The delete is not forced.
    let outcome = unsafe { partition_delete(user.id, Options::UNUSED_DELETE) };
    user.refused(
        outcome,
        Status::PartitionInUse,
        "a partition in use passed for unused",
    );
    Some(())
}
