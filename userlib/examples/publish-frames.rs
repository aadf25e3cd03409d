// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Reads frames from a camera, or any other file, straight into blocks. Each is published with its length.
//!
//! Usage: `publish-frames NAME SOURCE COUNT`

use std::error::Error;
use std::fs::File;
use std::io::Read;
use std::process::ExitCode;

use rtpart::Partition;

fn run() -> Result<(), Box<dyn Error>> {
    let [_, name, source, count] = &std::env::args_os().collect::<Vec<_>>()[..] else {
        return Err("usage: publish-frames NAME SOURCE COUNT".into());
    };
    let frames = Partition::open(name.as_encoded_bytes())?;
    let mut source = File::open(source)?;
    for _ in 0..count.to_string_lossy().parse::<u64>()? {
        let mut frame = frames.get_wait(None)?;
        match source.read(&mut frame)? {
            0 => break,
            length => frame.publish(length as u64)?,
        };
    }
    Ok(())
}

fn main() -> ExitCode {
    let outcome = run().inspect_err(|error| eprintln!("publish-frames: {error}"));
    ExitCode::from(u8::from(outcome.is_err()))
}
