// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Takes blocks, waiting for them if need be, and keeps them until it is killed.
//!
//! Usage: `hold-blocks NAME COUNT`. Watch it, and what its death leaves, with `rtpart top`.

use std::error::Error;
use std::os::unix::ffi::OsStrExt;
use std::process::ExitCode;

use rtpart::Partition;

fn run() -> Result<(), Box<dyn Error>> {
    let [_, name, count] = &std::env::args_os().collect::<Vec<_>>()[..] else {
        return Err("usage: hold-blocks NAME COUNT".into());
    };
    let count: usize = count.to_string_lossy().parse()?;
    let pool = Partition::open(name.as_bytes())?;

    let mut held = Vec::new();
    for number in 1..=count {
        let mut block = pool.get_wait(None)?;
        // A mark for `rtpart dump` to show.
        block[..8].copy_from_slice(&format!("held {number:03}").as_bytes()[..8]);
        held.push(block);
    }
    println!("holding {} blocks", held.len());
    loop {
        std::thread::park();
    }
}

fn main() -> ExitCode {
    if let Err(error) = run() {
        eprintln!("hold-blocks: {error}");
    }
    ExitCode::FAILURE
}
