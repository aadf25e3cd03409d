// SPDX-License-Identifier: GPL-2.0

//! Usage: `pool-worker NAME [LEAKS]`. Gets, fills and returns blocks until its partition is deleted.
//!
//! It forgets to return each tenth block, until it has leaked LEAKS of them.

use std::time::Duration;

use rtpart::{Partition, Result, Status};

fn work(name: &str, mut leaks: u32) -> Result<()> {
    let pool = Partition::open(name)?;
    for round in 1u64.. {
        let mut block = pool.get_wait(None)?;
        block.fill(round as u8);
        std::thread::sleep(Duration::from_millis(1));
        if round % 10 == 0 && leaks != 0 {
            leaks -= 1;
            std::mem::forget(block);
        }
    }
    Ok(())
}

fn main() {
    let arguments: Vec<_> = std::env::args().collect();
    let leaks = arguments
        .get(2)
        .map_or(0, |it| it.parse().expect("a number"));
    let outcome = work(&arguments[1], leaks);
    assert_eq!(outcome, Err(Status::ObjectDeleted.into()));
}
