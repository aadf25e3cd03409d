// SPDX-License-Identifier: GPL-2.0

//! `rtpart apply`.

mod compare;
mod config;
mod decode;

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use clap::Args;
use rtpart::node::{self, NodeState};
use rtpart::{partition_delete, Options, PartId, Status};
use serde::Serialize;

use self::compare::{Finder, Permissions};
pub use self::config::Config;
use self::config::Declared;
use crate::create::Create;
use crate::failure::{During, Exit, Failure, Result};
use crate::node::Join;
use crate::output::Report;
use crate::text::Name;
use crate::values::Size;

const LARGEST_FILE: u64 = 16 << 20;

/// Join a window and create the partitions that a file declares
///
/// What exists as declared is kept, so the command can be run again. It changes only owner, group
/// and mode, and never deletes. After a mistake in the file, or any other failure, all is as it was before.
///
/// The file is TOML. One optional [node] table has the keys id, window and timeout, as for `rtpart
/// node join`. Each [[partition]] table has name, block_size, and size or blocks. It may have align,
/// physical, scattered, below, numa_node, heap, global, direct, reclaim, own_returns, readers, cache,
/// owner, group and mode, as for `rtpart create`.
#[derive(Args)]
pub struct Apply {
    /// The configuration, such as /etc/rtpart.toml
    file: PathBuf,
    /// Say what would be done, and do nothing
    #[arg(long)]
    dry_run: bool,
}

/// Something wrong with the file.
#[derive(Debug)]
pub struct Mistake {
    line: usize,
    reason: String,
}

impl Mistake {
    fn at(text: &str, offset: usize, reason: impl Into<String>) -> Self {
        let line = 1 + text.bytes().take(offset).filter(|&it| it == b'\n').count();
        let reason = reason.into();
        Self { line, reason }
    }
}

/// Reads a configuration, with every check that needs no module.
pub fn read(file: &Path) -> Result<Config> {
    let mut bytes = Vec::new();
    File::open(file)
        .and_then(|file| file.take(LARGEST_FILE + 1).read_to_end(&mut bytes))
        .during(file.display())?;
    let invalid = |reason| Failure::new(Exit::Usage, "INVALID_CONFIG", reason);
    if bytes.len() as u64 > LARGEST_FILE {
        let reason = format!("the file is larger than {}", Size(LARGEST_FILE));
        return Err(invalid(reason).during(file.display()));
    }
    let config = decode::decode(&bytes).and_then(|text| config::parse(&text));
    config.map_err(|Mistake { line, reason }| at_line(file, line, invalid(reason)))
}

fn at_line(file: &Path, line: usize, failure: Failure) -> Failure {
    Failure {
        line: Some(line),
        ..failure.during(format!("{}:{line}", file.display()))
    }
}

impl Apply {
    pub fn run(self) -> Result<Outcome> {
        let config = read(&self.file)?;
        let mut outcome = Outcome {
            dry_run: self.dry_run,
            node: config
                .node
                .as_ref()
                .map(|it| self.plan_node(it))
                .transpose()?,
            partitions: self.plan_partitions(&config)?,
        };
        if !self.dry_run {
            let mut changes = Changes::default();
            self.carry_out(&config, &mut outcome, &mut changes)
                .map_err(|failure| changes.undo(failure))?;
        }
        Ok(outcome)
    }

    fn on_line<T>(&self, line: usize, outcome: Result<T>) -> Result<T> {
        outcome.map_err(|failure| at_line(&self.file, line, failure))
    }

    fn plan_node(&self, declared: &Declared<Join>) -> Result<NodeStep> {
        let action = match node::status()? {
            Some(it) if !it.nodes.contains(&(it.node, NodeState::Evicted)) => {
                self.on_line(declared.line, compare::check_node(&declared.request, &it))?;
                Action::Keep
            }
            _ => Action::Join,
        };
        Ok(NodeStep {
            action,
            id: declared.request.id,
            window: declared.request.window.to_string(),
        })
    }

    fn plan_partitions(&self, config: &Config) -> Result<Vec<PartitionStep>> {
        let finder = Finder::new(config.node.is_some() || node::status()?.is_some())?;
        let plan = |Declared { line, request }: &Declared<Create>| {
            let found = self.on_line(*line, finder.find(request))?;
            let change = found.as_ref().and_then(|it| it.change);
            Ok(PartitionStep {
                action: match (&found, change) {
                    (None, _) => Action::Create,
                    (_, Some(_)) => Action::Change,
                    (_, None) => Action::Keep,
                },
                id: found.map(|it| it.id.0),
                change,
                name: request.name.clone(),
                size: request.dimensions.size,
                block_size: request.dimensions.block_size,
            })
        };
        config.partitions.iter().map(plan).collect()
    }

    fn carry_out(
        &self,
        config: &Config,
        outcome: &mut Outcome,
        changes: &mut Changes,
    ) -> Result<()> {
        if let Some((node, step)) = config.node.as_ref().zip(outcome.node.as_ref()) {
            if step.action == Action::Join {
                self.on_line(node.line, node.request.submit())?;
                changes.joined = true;
                // The window's partitions have come into view.
                outcome.partitions = self.plan_partitions(config)?;
            }
        }
        let mut steps: Vec<_> = config
            .partitions
            .iter()
            .zip(&mut outcome.partitions)
            .collect();
        steps.retain(|(_, step)| step.action != Action::Keep);
        // Scattered areas take what contiguous ones leave. What others can see comes last, when least
        // can still go wrong.
        steps.sort_by_key(|(it, step)| {
            (
                step.change.is_some(),
                it.request.global,
                it.request.scattered,
            )
        });
        for (Declared { line, request }, step) in steps {
            if let Some((id, (old, new))) = step.id.map(PartId).zip(step.change) {
                self.on_line(
                    *line,
                    new.give_to(id)
                        .during(format!("change \"{}\"", request.name)),
                )?;
                changes.changed.push((id, old));
                continue;
            }
            let (action, id) = self.on_line(*line, create_or_find(request))?;
            changes
                .created
                .extend((action == Action::Create).then_some(id));
            (step.action, step.id) = (action, Some(id.0));
        }
        Ok(())
    }
}

/// Another node or process may be applying the same file.
fn create_or_find(request: &Create) -> Result<(Action, PartId)> {
    let outcome = match request.submit() {
        Err(error) if error == Status::NameExists || error == Status::PartitionOverlap => {
            let found = Finder::new(node::status()?.is_some())?.find(request)?;
            let found = found.filter(|it| it.change.is_none());
            found.map(|it| (Action::Keep, it.id)).ok_or(error)
        }
        outcome => outcome.map(|id| (Action::Create, id)),
    };
    outcome.during(format!("create \"{}\"", request.name))
}

/// What this run has done so far.
#[derive(Default)]
struct Changes {
    joined: bool,
    created: Vec<PartId>,
    /// With what they had before.
    changed: Vec<(PartId, Permissions)>,
}

impl Changes {
    /// Takes it all back, and adds to `failure` whatever has to stay.
    fn undo(self, mut failure: Failure) -> Failure {
        let mut stays = Vec::new();
        for (id, old) in self.changed {
            let error = old.give_to(id).err();
            stays.extend(error.map(|error| format!("\npartition {id} stays changed: {error}")));
        }
        for id in self.created {
            // SAFETY: The delete is not forced.
            let outcome = unsafe { partition_delete(id, Options::empty()) };
            stays.extend(
                outcome
                    .err()
                    .map(|error| format!("\npartition {id} stays: {error}")),
            );
        }
        if self.joined && stays.is_empty() {
            // SAFETY: Leaving is not forced.
            let outcome = unsafe { node::leave(false) };
            stays.extend(
                outcome
                    .err()
                    .map(|error| format!("\nthe node stays joined: {error}")),
            );
        }
        failure.message.extend(stays);
        failure
    }
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Action {
    Join,
    Create,
    Change,
    Keep,
}

#[derive(Serialize)]
struct NodeStep {
    action: Action,
    id: u32,
    window: String,
}

#[derive(Serialize)]
struct PartitionStep {
    action: Action,
    id: Option<u64>,
    #[serde(skip)]
    change: Option<(Permissions, Permissions)>,
    #[serde(flatten)]
    name: Name,
    size: Size,
    block_size: Size,
}

#[derive(Serialize)]
pub struct Outcome {
    dry_run: bool,
    node: Option<NodeStep>,
    partitions: Vec<PartitionStep>,
}

impl Report for Outcome {
    fn lines(&self) -> Vec<String> {
        let verb = |action| match (action, self.dry_run) {
            (Action::Join, true) => "would join as",
            (Action::Join, false) => "joined as",
            (Action::Create, true) => "would create",
            (Action::Create, false) => "created",
            (Action::Change, true) => "would change the permissions of",
            (Action::Change, false) => "changed the permissions of",
            (Action::Keep, true) => "would keep",
            (Action::Keep, false) => "kept",
        };
        let node = self.node.iter();
        let node = node.map(|it| format!("{} node {} of {}", verb(it.action), it.id, it.window));
        let partitions = self.partitions.iter().map(|it| {
            let (verb, name) = (verb(it.action), &it.name);
            format!(
                "{verb} \"{name}\": {} in blocks of {}",
                it.size, it.block_size
            )
        });
        node.chain(partitions).collect()
    }
}
