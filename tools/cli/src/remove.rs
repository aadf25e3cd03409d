// SPDX-License-Identifier: GPL-2.0

//! `rtpart delete` and `rtpart reclaim`.

use clap::Args;
use rtpart::{ext, partition_delete, Options};
use serde::Serialize;

use crate::failure::{During, Exit, Failure, Result};
use crate::output::Report;
use crate::target::{named, Target};
use crate::text::joined;

#[derive(Args)]
pub struct Delete {
    #[command(flatten)]
    target: Target,
    /// Delete it even while blocks are out or it is lent to a device
    #[arg(long)]
    force: bool,
}

impl Delete {
    pub fn run(self) -> Result<Deleted> {
        self.delete().during(format!("delete {}", self.target))
    }

    fn delete(&self) -> Result<Deleted> {
        let id = self.target.resolve()?;
        self.refuse_shared_name()?;
        let mut options = Options::empty();
        options.set(Options::FORCED_DELETE, self.force);
        // SAFETY: This process has no `Block`.
        unsafe { partition_delete(id, options)? };
        Ok(Deleted { id: id.0 })
    }

    /// A delete cannot be undone, so it does not guess which partition is meant.
    fn refuse_shared_name(&self) -> Result<()> {
        let namesakes = self.target.name.as_ref().map(named).transpose()?;
        let Some(namesakes) = namesakes.filter(|all| all.len() > 1) else {
            return Ok(());
        };
        let ids = joined(namesakes.iter().map(|info| info.id), ", ");
        let reason = format!("several partitions have this name; choose with --id from {ids}");
        Err(Failure::new(Exit::Conflict, "AMBIGUOUS_NAME", reason))
    }
}

#[derive(Serialize)]
pub struct Deleted {
    id: u64,
}

impl Report for Deleted {
    fn lines(&self) -> Vec<String> {
        Vec::new()
    }
}

pub fn reclaim(target: &Target) -> Result<Reclaimed> {
    let reclaim = |id| {
        ext::reclaim(id).map(|reclaimed| Reclaimed {
            id: id.0,
            reclaimed,
        })
    };
    (target.resolve().and_then(reclaim)).during(format!("reclaim {target}"))
}

#[derive(Serialize)]
pub struct Reclaimed {
    id: u64,
    reclaimed: u32,
}

impl Report for Reclaimed {
    fn lines(&self) -> Vec<String> {
        vec![self.reclaimed.to_string()]
    }
}
