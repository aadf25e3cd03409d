// SPDX-License-Identifier: GPL-2.0

//! Whether what the file declares exists already.

use std::fmt::Display;

use rtpart::node::{self, Membership};
use rtpart::{Cause, Status};

use crate::accounts::{Group, User};
use crate::create::Create;
use crate::failure::{Exit, Failure, Result};
use crate::node::Join;
use crate::pci;
use crate::snapshot::Snapshot;
use crate::text::{joined, or_dash};
use crate::values::{cache_name, Address, Window};

#[derive(Default)]
struct Differences(Vec<String>);

impl Differences {
    fn note<T: PartialEq + Display>(&mut self, key: &str, is: T, declared: impl Into<Option<T>>) {
        if let Some(declared) = declared.into().filter(|it| *it != is) {
            self.0.push(format!("{key} {is}, not {declared}"));
        }
    }

    fn verdict(self, subject: impl Display, cure: &str) -> Result<()> {
        if self.0.is_empty() {
            return Ok(());
        }
        let reason = format!("{subject} with {}; {cure}", joined(self.0, "; "));
        Err(Failure::new(Exit::Conflict, "CONFLICT", reason))
    }
}

/// Fails unless `membership` is what `join` would have made.
pub fn check_node(join: &Join, membership: &Membership) -> Result<()> {
    let (start, size) = (membership.window_start, membership.window_size);
    let joined = Window(node::Window::Range { start, size });
    let is_the_device = pci::bars(&join.window.to_string())
        .iter()
        .any(|bar| bar.start == start);
    let mut differences = Differences::default();
    differences.note("id", membership.node, join.id);
    differences.note("window", joined, (!is_the_device).then_some(join.window));
    differences.note(
        "timeout",
        membership.timeout.as_millis(),
        join.timeout.map(u128::from),
    );
    differences.verdict("this node has joined", "change the file, or leave first")
}

/// The id of the partition that `request` describes, or a failure if the name means another.
///
/// `GLOBAL` has no effect unless the node `is_member` of a window.
pub fn find(request: &Create, is_member: bool) -> Result<Option<u64>> {
    // A mode that lets nobody in accepts no other user's partition.
    let found = request.builder().mode(0).find();
    match found.and_then(|id| id.map(Snapshot::read).transpose()) {
        Ok(Some(it)) => check_partition(request, &it, is_member).map(|()| Some(it.id)),
        Ok(None) => Ok(None),
        Err(error) if error == Status::ObjectDeleted => Ok(None),
        Err(error) if error.cause() == Some(Cause::OtherUser) => {
            let reason = format!(
                "another user has a partition \"{}\"; declare that owner, or delete the partition",
                request.name
            );
            Err(Failure::new(Exit::Conflict, "CONFLICT", reason))
        }
        Err(error) => Err(error.into()),
    }
}

fn check_partition(request: &Create, existing: &Snapshot, is_member: bool) -> Result<()> {
    let area = request.physical.map_or("contiguous", |_| "physical");
    let mut differences = Differences::default();
    differences.note("size", existing.size, request.dimensions.size);
    differences.note(
        "block_size",
        existing.block_size,
        request.dimensions.block_size,
    );
    differences.note("area", existing.area, area);
    if let Some(start) = existing.physical {
        differences.note("physical", start, request.physical);
        let end = Address(start.0.saturating_add(existing.size.0));
        if let Some(limit) = request.below.filter(|limit| end.0 > limit.0) {
            differences
                .0
                .push(format!("its end at {end}, not below {limit}"));
        }
    }
    if let Some(node) = existing.numa_node {
        differences.note("numa_node", node, request.numa_node);
    }
    differences.note(
        "global",
        existing.global,
        is_member.then_some(request.global),
    );
    differences.note(
        "heap",
        or_dash(existing.heap.as_ref()),
        request.heap.as_ref().map(ToString::to_string),
    );
    differences.note("readers", existing.max_readers, request.readers);
    differences.note("direct", existing.direct, request.direct);
    differences.note("reclaim", existing.reclaim, request.reclaim);
    differences.note(
        "cache",
        existing.cache,
        request.cache.map(|it| cache_name(it.into())),
    );
    differences.note("owner", existing.uid, request.owner.map(|User(uid)| uid));
    differences.note("group", existing.gid, request.group.map(|Group(gid)| gid));
    differences.note("mode", existing.mode, request.mode);
    let subject = format!("\"{}\" exists", request.name);
    differences.verdict(subject, "change the file, or delete the partition")
}
