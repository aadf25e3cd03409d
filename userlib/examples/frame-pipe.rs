// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A producer passes video frames to a consumer process without copying them.
//!
//! The frames stay in a partition of contiguous RAM. Only their handles, 24 bytes each, go through
//! a pipe. Run it with no argument: it starts its own consumer.
//!
//! The partition outlives both, for the next run. `rtpart delete frames` removes it.

use std::error::Error;
use std::io::{self, BufRead, Read, Write};
use std::process::{Command, ExitCode, Stdio};
use std::time::Duration;

use rtpart::{Handle, Partition};

const FRAME_SIZE: u64 = 640 * 480;
const BUFFERS: u64 = 8;
const FRAMES: usize = 100;

/// The test picture, which differs from frame to frame.
fn pixels(frame: usize) -> impl Iterator<Item = u8> {
    (frame..).map(|at| (at % 251) as u8)
}

fn produce() -> Result<(), Box<dyn Error>> {
    let frames = Partition::builder("frames")
        .contiguous(BUFFERS * FRAME_SIZE)
        .block_size(FRAME_SIZE)
        .direct(true) // get and return make no system call
        .reclaim(true) // the blocks of a process that dies come back
        .open_or_create()?;

    let mut consumer = Command::new(std::env::current_exe()?)
        .arg("consume")
        .stdin(Stdio::piped())
        .spawn()?;
    let mut pipe = consumer.stdin.take().ok_or("no pipe to the consumer")?;

    for number in 0..FRAMES {
        // With every buffer out, this sleeps until the consumer has dropped one.
        let mut frame = frames.get_wait(Some(Duration::from_secs(60)))?;
        for (byte, pixel) in frame.iter_mut().zip(pixels(number)) {
            *byte = pixel;
        }
        pipe.write_all(&frame.into_handle()?.to_bytes())?;
    }
    println!("producer: sent {FRAMES} frames through {BUFFERS} buffers");

    // Frames on their way are still this process's, and would be reclaimed if it ended now.
    drop(pipe);
    if !consumer.wait()?.success() {
        return Err("the consumer failed".into());
    }
    Ok(())
}

fn consume() -> Result<(), Box<dyn Error>> {
    let frames = Partition::open("frames")?;
    let mut pipe = io::stdin().lock();
    let mut count = 0;
    while !pipe.fill_buf()?.is_empty() {
        let mut message = [0; Handle::SIZE];
        pipe.read_exact(&mut message)?;
        // SAFETY: The producer gave the block up when it made the handle.
        let frame = frames.adopt(unsafe { Handle::from_bytes(message) })?;
        if !frame.iter().copied().eq(pixels(count).take(frame.len())) {
            return Err(format!("frame {count} is damaged").into());
        }
        count += 1;
        // Dropping the frame returns it.
    }
    println!(
        "consumer: verified {count} frames, {} bytes; {} bytes went through the pipe",
        count * frames.block_size(),
        count * Handle::SIZE
    );
    Ok(())
}

fn main() -> ExitCode {
    let outcome = match std::env::args().nth(1).as_deref() {
        None => produce(),
        Some("consume") => consume(),
        Some(_) => Err("run it with no argument".into()),
    };
    if let Err(error) = outcome {
        eprintln!("frame-pipe: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
