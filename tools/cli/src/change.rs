// SPDX-License-Identifier: GPL-2.0

//! `rtpart change` and `rtpart reset-peak`.

use clap::{ArgGroup, Args};
use rtpart::ext;

use crate::accounts::{Group, User};
use crate::failure::{During, Result};
use crate::output::Done;
use crate::target::Target;
use crate::values::Mode;

/// Change a partition's owner, group or mode
///
/// The rules are those of chown and chmod. Processes that use the partition already keep their access.
#[derive(Args)]
#[command(group(ArgGroup::new("what").required(true).multiple(true)))]
pub struct Change {
    #[command(flatten)]
    target: Target,
    /// The new owner, by name or number
    #[arg(long, value_name = "USER", group = "what")]
    owner: Option<User>,
    /// The new group, by name or number
    #[arg(long, group = "what")]
    group: Option<Group>,
    /// The new permissions, in octal
    #[arg(long, group = "what")]
    mode: Option<Mode>,
}

impl Change {
    pub fn run(self) -> Result<Done> {
        self.change().during(format!("change {}", self.target))
    }

    fn change(&self) -> Result<Done> {
        let id = self.target.resolve_alone()?;
        let (uid, gid) = (self.owner.map(|it| it.0), self.group.map(|it| it.0));
        ext::set_permissions(id, uid, gid, self.mode.map(|it| it.0))?;
        Ok(Done { id: id.0 })
    }
}

pub fn reset_peak(target: &Target) -> Result<Done> {
    let reset = |id| ext::reset_peak(id).map(|()| Done { id: id.0 });
    (target.resolve().and_then(reset)).during(format!("reset-peak {target}"))
}
