// SPDX-License-Identifier: GPL-2.0

//! Timing single gets and returns.

use std::time::Instant;

use rtpart::{Block, Partition};

use crate::machine::page_size;

const BLOCK_SIZE: usize = 64;
const PERCENT_OUT: usize = 85;
/// Calls between two naps.
const BURST: usize = 1000;

/// The nanoseconds that each call took.
pub struct Times {
    pub gets: Vec<u64>,
    pub returns: Vec<u64>,
}

#[inline(always)]
fn timed<T>(time: &mut u64, call: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = call();
    *time = start.elapsed().as_nanos() as u64;
    result
}

/// Not zeros, so that the pages are present before the clock runs.
fn room_for(samples: usize) -> Vec<u64> {
    vec![u64::MAX; samples]
}

/// What timing adds to every sample.
pub fn clock() -> Vec<u64> {
    let mut times = room_for(BURST);
    times.iter_mut().for_each(|time| timed(time, || ()));
    times
}

#[derive(Clone, Copy)]
pub enum Path {
    Direct,
    Ioctl,
    Stash,
}

/// Times `samples` gets and returns on a partition of its own.
pub fn measure(path: Path, blocks: usize, samples: usize) -> rtpart::Result<Times> {
    let page = page_size() as usize;
    // A partition of the process's own memory ends with it, even after a kill.
    let memory = vec![0; blocks * BLOCK_SIZE + page].leak();
    let start = memory.as_ptr().align_offset(page);
    let partition = Partition::builder("rtpart bench")
        .memory(&mut memory[start..][..blocks * BLOCK_SIZE])
        .block_size(BLOCK_SIZE as u64)
        .direct(matches!(path, Path::Direct))
        .create()?;
    partition.prepare()?;
    let out = (blocks * PERCENT_OUT).div_ceil(100);
    let times = match path {
        Path::Direct | Path::Ioctl => churn(out, samples, || partition.get(), Block::release),
        Path::Stash => {
            let stash = partition.stash(out as u32)?;
            let give = |block| {
                drop(block);
                Ok(())
            };
            churn(out, samples, || stash.get(), give)
        }
    }?;
    partition.delete()?;
    Ok(times)
}

/// Returns a random one of `out` blocks and gets another, `samples` times.
fn churn<B>(
    out: usize,
    samples: usize,
    take: impl Fn() -> rtpart::Result<B>,
    give: impl Fn(B) -> rtpart::Result<()>,
) -> rtpart::Result<Times> {
    let mut times = Times {
        gets: room_for(samples),
        returns: room_for(samples),
    };
    let mut held = (0..out).map(|_| take()).collect::<Result<Vec<_>, _>>()?;
    let mut random = 1u32;
    for (gets, returns) in times
        .gets
        .chunks_mut(BURST)
        .zip(times.returns.chunks_mut(BURST))
    {
        let start = Instant::now();
        for (get, ret) in gets.iter_mut().zip(returns) {
            random = random.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
            let block = held.swap_remove((random >> 8) as usize % held.len());
            timed(ret, || give(block))?;
            held.push(timed(get, &take)?);
        }
        // A real-time thread that never sleeps is throttled, and that would be its worst case.
        std::thread::sleep(start.elapsed() / 4);
    }
    Ok(times)
}
