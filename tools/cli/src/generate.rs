// SPDX-License-Identifier: GPL-2.0

//! `rtpart generate`: man pages and shell completions, for packaging.

use std::fs;
use std::io;
use std::path::Path;

use clap::Command;
use clap_complete::Shell;

pub fn write_all(command: Command, directory: &Path) -> io::Result<()> {
    // Completions would offer hidden subcommands too, and clap has no way to remove one.
    let visible = command.get_subcommands().filter(|it| !it.is_hide_set());
    let mut completed = Command::new("rtpart")
        .version(env!("CARGO_PKG_VERSION"))
        .args(command.get_arguments().cloned())
        .subcommands(visible.cloned());

    let (man, completions) = (directory.join("man"), directory.join("completions"));
    fs::create_dir_all(&man)?;
    fs::create_dir_all(&completions)?;
    clap_mangen::generate_to(command, man)?;
    for shell in [Shell::Bash, Shell::Zsh, Shell::Fish] {
        clap_complete::generate_to(shell, &mut completed, "rtpart", &completions)?;
    }
    Ok(())
}
