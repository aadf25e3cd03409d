// SPDX-License-Identifier: GPL-2.0

//! `rtpart delete` and `rtpart reclaim`.

use clap::Args;
use rtpart::{ext, partition_delete, Options};
use serde::Serialize;

use crate::failure::{During, Result};
use crate::output::{Done, Report};
use crate::target::Target;

#[derive(Args)]
pub struct Delete {
    #[command(flatten)]
    target: Target,
    /// Delete it even while blocks are out or it is lent to a device
    #[arg(long)]
    force: bool,
    /// Refuse while a process or a driver has it attached, even with no block out
    #[arg(long)]
    unused: bool,
}

impl Delete {
    pub fn run(self) -> Result<Done> {
        self.delete().during(format!("delete {}", self.target))
    }

    fn delete(&self) -> Result<Done> {
        let id = self.target.resolve_alone()?;
        let mut options = Options::empty();
        options.set(Options::FORCED_DELETE, self.force);
        options.set(Options::UNUSED_DELETE, self.unused);
        // SAFETY: This process has no `Block`.
        unsafe { partition_delete(id, options)? };
        Ok(Done { id: id.0 })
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
