// SPDX-License-Identifier: GPL-2.0

//! Whether what the file declares exists already.

use std::array::from_fn;
use std::collections::HashMap;
use std::fmt::Display;

use nix::unistd::geteuid;
use rtpart::node::{self, Membership};
use rtpart::{ext, Cause, PartId, Status};

use crate::accounts::{Group, User};
use crate::create::Create;
use crate::failure::{Exit, Failure, Result};
use crate::node::Join;
use crate::pci;
use crate::snapshot::Snapshot;
use crate::target::read_all;
use crate::text::{joined, or_dash};
use crate::values::{cache_name, Address, Size, Window};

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

/// An owner, a group and a mode, of which only some may be meant.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Permissions([Option<u32>; 3]);

impl Permissions {
    pub fn give_to(self, id: PartId) -> rtpart::Result<()> {
        let [uid, gid, mode] = self.0;
        ext::set_permissions(id, uid, gid, mode)
    }
}

/// A partition that exists as declared, or would after a change.
pub struct Found {
    pub id: PartId,
    /// What differs: as it is, and as declared.
    pub change: Option<(Permissions, Permissions)>,
}

/// Finds declared partitions.
pub struct Finder {
    /// `GLOBAL` has no effect unless the node is a member of a window.
    is_member: bool,
    /// For root, by name: the oldest of those that it has made. No stranger can have planted these.
    roots: HashMap<Vec<u8>, PartId>,
}

impl Finder {
    pub fn new(is_member: bool) -> Result<Self> {
        let all = geteuid()
            .is_root()
            .then(|| read_all(ext::info))
            .transpose()?;
        let made = all.into_iter().flatten().rev().filter(|it| it.made_by_root);
        let roots = made.map(|it| (it.name, it.id)).collect();
        Ok(Self { is_member, roots })
    }

    /// The partition that `request` describes, or a failure if the name means another.
    pub fn find(&self, request: &Create) -> Result<Option<Found>> {
        let roots = self.roots.get(&request.name.0).copied();
        // A mode that lets nobody in accepts no other user's partition.
        let found = match request.builder().mode(0).find() {
            Err(error) if error.cause() == Some(Cause::OtherUser) => roots.map(Some).ok_or(error),
            outcome => outcome.map(|found| found.or(roots)),
        };
        match found.and_then(|id| id.map(Snapshot::read).transpose()) {
            Ok(Some(it)) => check_partition(request, &it, self.is_member).map(Some),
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
}

fn check_partition(request: &Create, existing: &Snapshot, is_member: bool) -> Result<Found> {
    let area = match request.physical {
        Some(_) => "physical",
        // A file that has come to ask for less keeps its pool until the next boot.
        None if request.scattered && existing.area != "contiguous" => "scattered",
        None => "contiguous",
    };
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
    if let Some((is, wanted)) = existing.align.zip(request.dimensions.alignment()) {
        differences.note(
            "align",
            is,
            (is.0 < wanted && !request.scattered).then_some(Size(wanted)),
        );
    }
    let node = existing
        .numa_node
        .map_or("none".into(), |it| it.to_string());
    differences.note(
        "numa_node",
        node,
        request.numa_node.map(|it| it.to_string()),
    );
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
    differences.note("own_returns", existing.own_returns, request.own_returns);

    let (owner, group) = (
        request.owner.map(|User(uid)| uid),
        request.group.map(|Group(gid)| gid),
    );
    if ![0, existing.uid].contains(&geteuid().as_raw()) {
        differences.note("owner", existing.uid, owner);
        differences.note("group", existing.gid, group);
        differences.note("mode", existing.mode, request.mode);
    }
    let subject = format!("\"{}\" exists", request.name);
    differences.verdict(subject, "change the file, or delete the partition")?;

    let is = [existing.uid, existing.gid, existing.mode.0];
    let declared = [owner, group, Some(request.mode.0)];
    let new = Permissions(from_fn(|at| declared[at].filter(|&it| it != is[at])));
    let old = Permissions(from_fn(|at| new.0[at].map(|_| is[at])));
    Ok(Found {
        id: PartId(existing.id),
        change: (new != Permissions::default()).then_some((old, new)),
    })
}
