// SPDX-License-Identifier: GPL-2.0

//! Finding the partition that a command is about.

use std::fmt::{self, Display};

use clap::Args;
use rtpart::{ext, partition_ident, Info, NodeId, PartId, Status};

use crate::failure::{Exit, Failure, Result};
use crate::text::{joined, Name};

#[derive(Args)]
#[group(required = true, multiple = false)]
pub struct Target {
    /// The partition's name
    pub name: Option<Name>,
    /// The partition's id, in place of its name
    #[arg(long)]
    id: Option<u64>,
}

impl Target {
    pub fn resolve(&self) -> rtpart::Result<PartId> {
        let Some(name) = &self.name else {
            return Ok(PartId(self.id.unwrap_or_default()));
        };
        match partition_ident(&name.0, NodeId::ALL_NODES) {
            Ok((id, _)) => Ok(id),
            // Ident passes over the partitions of silent nodes, which `list` shows.
            Err(error) if error == Status::NameNotFound || error == Status::NodeNotReachable => {
                named(name)?.first().map(|info| info.id).ok_or(error)
            }
            Err(error) => Err(error),
        }
    }

    /// For what cannot be undone, or lets others in: it does not guess which partition is meant.
    pub fn resolve_alone(&self) -> Result<PartId> {
        let id = self.resolve()?;
        let namesakes = self.name.as_ref().map(named).transpose()?;
        let Some(namesakes) = namesakes.filter(|all| all.len() > 1) else {
            return Ok(id);
        };
        let ids = joined(namesakes.iter().map(|info| info.id), ", ");
        let reason = format!("several partitions have this name; choose with --id from {ids}");
        Err(Failure::new(Exit::Conflict, "AMBIGUOUS_NAME", reason))
    }
}

impl Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.name {
            Some(name) => write!(f, "\"{name}\""),
            None => write!(f, "partition {}", self.id.unwrap_or_default()),
        }
    }
}

/// Applies `read` to every partition, less those that are deleted meanwhile.
pub fn read_all<T>(read: impl Fn(PartId) -> rtpart::Result<T>) -> rtpart::Result<Vec<T>> {
    let outcomes = ext::list()?.into_iter().map(read);
    outcomes
        .filter(|outcome| !matches!(outcome, Err(error) if *error == Status::ObjectDeleted))
        .collect()
}

/// Every partition of that name, the one that ident prefers first.
pub fn named(name: &Name) -> rtpart::Result<Vec<Info>> {
    let mut all = read_all(ext::info)?;
    all.retain(|info| info.name == name.0);
    Ok(all)
}
