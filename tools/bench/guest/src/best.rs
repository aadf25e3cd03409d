// SPDX-License-Identifier: GPL-2.0

//! A get and a return at their cheapest, beside what the kernel offers otherwise.

use std::arch::asm;
use std::fs::{self, File};
use std::mem::MaybeUninit;
use std::os::fd::AsRawFd;

use anyhow::{ensure, Result};
use rtpart::{
    ext, partition_get_blk, partition_ret_blk, Block, PartId, Partition, Stash, StashBlock,
};

use crate::count::least;
use crate::{dma_buf, figure, pool, PATHS};

const BLOCKS: u32 = 4096;
const BLOCK_SIZE: u64 = 256;
const BATCH: usize = 64;
const CROWD: usize = 1000;

#[inline(never)]
pub fn get(id: PartId) -> Option<usize> {
    partition_get_blk(id)
        .ok()
        .map(|block| block.as_ptr() as usize)
}

#[inline(never)]
pub fn ret(id: PartId, block: usize) {
    // SAFETY: No `Block` is made of what `get` returns.
    assert!(unsafe { partition_ret_blk(id, block as *mut u8) }.is_ok());
}

#[inline(always)]
pub fn pair(id: PartId) {
    ret(id, get(id).expect("a block is free"));
}

fn block_pair(partition: &Partition) -> u32 {
    #[inline(never)]
    fn get(partition: &Partition) -> Option<Block<'_>> {
        partition.get().ok()
    }
    #[inline(never)]
    fn ret(block: Block<'_>) {
        drop(block);
    }
    least(|| ret(get(partition).expect("a block is free")))
}

fn stashed_pair(partition: &Partition) -> Result<u32> {
    #[inline(never)]
    fn get<'a>(stash: &Stash<'a>) -> Option<StashBlock<'a>> {
        stash.get().ok()
    }
    #[inline(never)]
    fn ret(block: StashBlock<'_>) {
        drop(block);
    }
    let stash = partition.stash(BATCH as u32)?;
    Ok(least(|| ret(get(&stash).expect("it has blocks"))))
}

fn batch(id: PartId) -> f64 {
    let mut room = [MaybeUninit::uninit(); BATCH];
    let all = least(|| {
        let blocks = ext::get_many(id, &mut room).expect("blocks are free");
        assert_eq!(blocks.len(), BATCH);
        // SAFETY: No `Block` was made of them.
        assert!(unsafe { ext::ret_many(id, blocks) }.is_ok());
    });
    f64::from(all) / BATCH as f64
}

/// The dearer of the oldest and the newest of many partitions, all of them attached.
fn pair_in_crowd(oldest: &Partition, direct: bool) -> Result<u32> {
    let mut crowd = (2..CROWD)
        .map(|_| pool(direct, 16, BLOCK_SIZE).create())
        .collect::<Result<Vec<_>, _>>()?;
    crowd.push(pool(direct, BLOCKS, BLOCK_SIZE).create()?);
    let [first, last] = [oldest.id(), crowd[CROWD - 2].id()].map(|id| least(|| pair(id)));
    crowd.iter().try_for_each(Partition::delete)?;
    Ok(first.max(last))
}

/// Two commands that the driver does not know. Bare, since libc's wrapper would pad the yardstick.
fn empty_ioctls(path: &str) -> Result<u32> {
    let file = File::open(path)?;
    let descriptor = file.as_raw_fd();
    let call = || {
        let answer: i64;
        // SAFETY: This is the kernel's calling convention, and the command takes no argument.
        unsafe {
            asm!("syscall", inlateout("rax") libc::SYS_ioctl => answer, in("edi") descriptor,
                in("esi") 0, in("edx") 0, lateout("rcx") _, lateout("r11") _, options(nostack));
        }
        answer
    };
    ensure!(call() == -i64::from(libc::ENOTTY), "{path} knows command 0");
    Ok(least(|| {
        call();
        call();
    }))
}

pub fn run() -> Result<()> {
    println!(
        "# Linux {}.",
        fs::read_to_string("/proc/sys/kernel/osrelease")?.trim()
    );
    for (path, direct) in PATHS {
        let partition = pool(direct, BLOCKS, BLOCK_SIZE).create()?;
        let id = partition.id();
        figure("best", "Rust, by id", path, least(|| pair(id)));
        figure(
            "best",
            "Rust, by id, among 1,000 partitions",
            path,
            pair_in_crowd(&partition, direct)?,
        );
        figure("best", "Rust, a `Block`", path, block_pair(&partition));
        figure("best", "Rust, a block of a batch of 64", path, batch(id));
        figure(
            "best",
            "Rust, a `Block` and its standing export",
            path,
            dma_buf::frame(direct)?,
        );
        figure("best", "Rust, a stash", path, stashed_pair(&partition)?);
        partition.delete()?;
    }
    for device in ["/dev/rtpart", "/dev/null"] {
        figure(
            "yardsticks",
            format!("two empty ioctls on {device}"),
            "instructions",
            empty_ioctls(device)?,
        );
    }
    dma_buf::heaps()
}
