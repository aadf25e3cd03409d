// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Reads what is published in a partition, until it is killed. Each block's tag is its length.
//!
//! Usage: `read-frames NAME DEPTH`. Watch it fall behind with `rtpart top`.

use std::error::Error;
use std::process::ExitCode;

use rtpart::Reader;

fn run() -> Result<(), Box<dyn Error>> {
    let [_, name, depth] = &std::env::args_os().collect::<Vec<_>>()[..] else {
        return Err("usage: read-frames NAME DEPTH".into());
    };
    let reader = Reader::open(name.as_encoded_bytes(), depth.to_string_lossy().parse()?)?;
    loop {
        let frame = reader.get(None)?;
        let bytes = frame.get(..frame.tag() as usize);
        let bytes = bytes.ok_or("a tag is longer than its block")?;
        let sum: u64 = bytes.iter().step_by(64).map(|&it| u64::from(it)).sum();
        println!(
            "{} bytes, checksum {sum}, {} missed",
            bytes.len(),
            reader.missed()
        );
    }
}

fn main() -> ExitCode {
    if let Err(error) = run() {
        eprintln!("read-frames: {error}");
    }
    ExitCode::FAILURE
}
