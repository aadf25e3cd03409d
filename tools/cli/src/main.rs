// SPDX-License-Identifier: GPL-2.0

//! The `rtpart` command.

mod accounts;
mod apply;
mod bench;
mod blocks;
mod change;
mod create;
mod dimensions;
mod doctor;
mod dump;
mod failure;
mod generate;
mod inspect;
mod machine;
mod node;
mod output;
mod pci;
mod remove;
mod snapshot;
mod target;
mod text;
mod top;
mod unload;
mod values;
mod who;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use failure::{During, Failure, Result};
use output::Output;

/// Create, inspect and measure partitions: pools of fixed-size blocks
#[derive(Parser)]
#[command(name = "rtpart", version, after_long_help = failure::exit_codes_help())]
struct Cli {
    /// Print results and errors as JSON
    #[arg(long, global = true, display_order = 100)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Create a partition and print its id
    Create(create::Create),
    /// List the partitions that you may read
    List,
    /// Show a partition's settings, counters, users, holders, exports and device mappings
    Info(target::Target),
    Blocks(blocks::Blocks),
    /// Print the id and block size that a name stands for
    Ident(inspect::Ident),
    Change(change::Change),
    /// Count a partition's peak afresh
    ResetPeak(target::Target),
    /// Delete a partition
    Delete(remove::Delete),
    /// Free the blocks whose holders have died
    Reclaim(target::Target),
    /// Share partitions with other kernels
    #[command(subcommand)]
    Node(node::Command),
    Apply(apply::Apply),
    Unload(unload::Unload),
    Top(top::Top),
    Dump(dump::Dump),
    /// Check the module, permissions and limits, and list usable memory regions
    Doctor,
    Bench(bench::Bench),
    /// Write man pages and shell completions
    #[command(hide = true)]
    Generate {
        directory: PathBuf,
    },
}

impl Command {
    fn run(self, output: Output) -> Result<()> {
        match self {
            Self::Create(create) => output.print(&create.run()?),
            Self::List => output.print(&inspect::Listing::read()?),
            Self::Info(target) => output.print(&inspect::info(&target)?),
            Self::Ident(ident) => output.print(&ident.run()?),
            Self::Blocks(blocks) => output.print(&blocks.run()?),
            Self::Change(change) => output.print(&change.run()?),
            Self::ResetPeak(target) => output.print(&change::reset_peak(&target)?),
            Self::Delete(delete) => output.print(&delete.run()?),
            Self::Reclaim(target) => output.print(&remove::reclaim(&target)?),
            Self::Node(command) => command.run(output),
            Self::Apply(apply) => output.print(&apply.run()?),
            Self::Unload(unload) => unload.run(output),
            Self::Top(top) => top.run(output),
            Self::Dump(dump) => dump.run(output),
            Self::Doctor => doctor::run(output),
            Self::Bench(bench) => output.print(&bench.run()?),
            Self::Generate { directory } => {
                generate::write_all(Cli::command(), &directory).during(directory.display())
            }
        }
    }
}

fn main() -> ExitCode {
    // Partitions that ended with the command would be of no use, whatever `RTPART_BACKEND` says.
    rtpart::set_backend(rtpart::Backend::Module).expect("nothing has used the library yet");
    let (output, outcome) = match Cli::try_parse() {
        Ok(Cli { json, command }) => (Output { json }, command.run(Output { json })),
        Err(help) if !help.use_stderr() => help.exit(),
        Err(mistake) => {
            let mut options = std::env::args_os().take_while(|word| word != "--");
            let json = options.any(|word| word == "--json");
            (Output { json }, Err(Failure::from(mistake)))
        }
    };
    outcome.map_or_else(|failure| output.fail(&failure), |()| ExitCode::SUCCESS)
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn the_definition_is_consistent() {
        super::Cli::command().debug_assert();
    }
}
