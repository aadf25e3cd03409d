// SPDX-License-Identifier: GPL-2.0 OR MIT

//! One machine passes video frames to another without copying them, and with no network.
//!
//! Both must have joined one window. Run `frame-nodes send` on one and `frame-nodes receive` on the
//! other, in either order. The frames stay in a `GLOBAL` partition, and their handles go through a
//! mailbox: a second partition of one block, which the sender holds and the receiver reads.

use std::error::Error;
use std::process::ExitCode;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{fence, AtomicU32, AtomicU8};
use std::time::{Duration, Instant};

use rtpart::{partition_ident, Handle, NodeId, Partition, Status, View};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const FRAME_SIZE: usize = 640 * 480;
const BUFFERS: usize = 8;
const FRAMES: usize = 100;
const PATIENCE: Duration = Duration::from_secs(120);

/// A ring of handles. With a slot for every buffer, it cannot overflow.
#[repr(C, align(8))]
struct Mailbox {
    sent: AtomicU32,
    slots: [[AtomicU8; Handle::SIZE]; BUFFERS],
}

impl Mailbox {
    fn post(&self, number: usize, handle: Handle) {
        for (cell, byte) in self.slots[number % BUFFERS].iter().zip(handle.to_bytes()) {
            cell.store(byte, Relaxed);
        }
        self.sent.store(number as u32 + 1, Release);
    }

    fn collect(&self, number: usize) -> Option<[u8; Handle::SIZE]> {
        // Read-only memory allows only relaxed loads, so a fence pairs with the store above.
        let has_come = self.sent.load(Relaxed) as usize > number;
        fence(Acquire);
        has_come.then(|| {
            self.slots[number % BUFFERS]
                .each_ref()
                .map(|cell| cell.load(Relaxed))
        })
    }
}

/// Every byte of a frame depends on its place and on the frame's number.
fn pixel(frame: usize, at: usize) -> u8 {
    ((frame + at) % 251) as u8
}

fn create_shared(name: &str, blocks: usize, block_size: usize) -> rtpart::Result<Partition> {
    Partition::builder(name)
        .contiguous((blocks * block_size) as u64)
        .block_size(block_size as u64)
        .global(true)
        .direct(true)
        .unique_name(true)
        .create()
}

fn send() -> Result<()> {
    let frames = create_shared("shared frames", BUFFERS, FRAME_SIZE)?;
    let mail = create_shared("shared mailbox", 1, size_of::<Mailbox>())?;
    let mut block = mail.get()?;
    // SAFETY: The block is aligned to 8, has a mailbox's size, and is used as nothing else until it
    // is dropped. Its zeros are an empty mailbox.
    let mailbox = unsafe { &*block.as_mut_ptr().cast::<Mailbox>() };

    for number in 0..FRAMES {
        let mut frame = frames.get_wait(Some(PATIENCE))?;
        for (at, byte) in frame.iter_mut().enumerate() {
            *byte = pixel(number, at);
        }
        mailbox.post(number, frame.into_handle()?);
    }

    // Once every buffer can be had again, the receiver is done.
    let all = (0..BUFFERS).map(|_| frames.get_wait(Some(PATIENCE)));
    drop(all.collect::<rtpart::Result<Vec<_>>>()?);
    drop(block);
    mail.delete()?;
    frames.delete()?;
    println!("sent {FRAMES} frames through {BUFFERS} buffers, and all came back");
    Ok(())
}

/// No interrupt crosses a window, so the receiver looks every millisecond.
fn poll<T>(what: &str, look: impl Fn() -> Option<T>) -> Result<T> {
    let start = Instant::now();
    while start.elapsed() < PATIENCE {
        if let Some(found) = look() {
            return Ok(found);
        }
        std::thread::sleep(Duration::from_millis(1));
    }
    Err(format!("no {what} came").into())
}

fn receive() -> Result<()> {
    let (id, size) = poll("sender", || {
        match partition_ident("shared mailbox", NodeId::OTHER_NODES) {
            Err(error) if error == Status::NameNotFound || error == Status::NodeNotReachable => {
                None
            }
            outcome => Some(outcome),
        }
    })??;
    if size != size_of::<Mailbox>() {
        return Err("the sender has another kind of mailbox".into());
    }
    let view = View::open(id)?;
    // SAFETY: The view starts on a page, is a mailbox long and outlives the reference. Any bytes
    // make a mailbox, and `collect` only loads from it.
    let mailbox = unsafe { view.start().cast::<Mailbox>().as_ref() };
    let frames = Partition::open("shared frames")?;
    let home = frames.info()?.home.unwrap_or_default();

    for number in 0..FRAMES {
        let message = poll("frame", || mailbox.collect(number))?;
        // SAFETY: The sender gave the block up when it made the handle.
        let frame = frames.adopt(unsafe { Handle::from_bytes(message) })?;
        if (0..FRAME_SIZE).any(|at| frame.get(at) != Some(&pixel(number, at))) {
            return Err(format!("frame {number} is damaged").into());
        }
    }
    println!(
        "verified {FRAMES} frames from node {home}, {} bytes, in place",
        FRAMES * FRAME_SIZE
    );
    Ok(())
}

fn run() -> Result<()> {
    let role = match std::env::args().nth(1).as_deref() {
        Some("send") => send,
        Some("receive") => receive,
        _ => return Err("usage: frame-nodes send|receive".into()),
    };
    rtpart::node::status()?.ok_or("join a window first, with `rtpart node join`")?;
    role()
}

fn main() -> ExitCode {
    if let Err(error) = run() {
        eprintln!("frame-nodes: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
