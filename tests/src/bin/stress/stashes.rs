// SPDX-License-Identifier: GPL-2.0

//! Operations on stashes, which outlive their partitions and pass to forked children.

use rtpart::foreign::Supply;
use rtpart::{Cause, Result};

use crate::library::{allowed, take_any};
use crate::worker::Worker;

const KEPT: usize = 2;

fn allowed_or_inherited<T>(outcome: Result<T>) -> Option<T> {
    match outcome {
        Err(error) if error.cause() == Some(Cause::InheritedStash) => None,
        outcome => allowed(outcome),
    }
}

pub fn open(worker: &mut Worker) -> bool {
    if worker.stashes.len() == KEPT {
        worker.stashes.remove(0);
    }
    let count = worker.random.u32(..4);
    let stash = allowed(Supply::open(worker.current, count));
    stash.map(|it| worker.stashes.push(it)).is_some()
}

pub fn get(worker: &mut Worker) -> bool {
    let stash = worker.random.choice(&worker.stashes);
    let block = stash.and_then(|it| allowed_or_inherited(it.get()));
    worker.blocks.extend(block.map(|it| it.addr().get()));
    block.is_some()
}

pub fn ret(worker: &mut Worker) -> bool {
    let block = take_any(&mut worker.random, &mut worker.blocks).unwrap_or(8);
    let block = worker.mostly(block as u64) as *mut u8;
    let stash = worker.random.choice(&worker.stashes);
    // SAFETY: This program makes no `Block`.
    stash.is_some_and(|it| allowed_or_inherited(unsafe { it.ret(block) }).is_some())
}
