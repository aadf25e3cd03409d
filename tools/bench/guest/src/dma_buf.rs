// SPDX-License-Identifier: GPL-2.0

//! Blocks as dma-bufs, beside the kernel's CMA heap.

use std::fs::{self, File};
use std::hint::black_box;
use std::os::fd::AsRawFd;

use anyhow::{Context, Result};

use crate::count::least;
use crate::{figure, pool};

/// `struct dma_heap_allocation_data`.
#[derive(Default)]
#[repr(C)]
pub struct HeapAllocation {
    length: u64,
    descriptor: i32,
    descriptor_flags: i32,
    heap_flags: u64,
}

nix::ioctl_readwrite!(allocate_from_heap, b'H', 0, HeapAllocation);

/// Allocates a buffer and closes it, without mapping it.
fn allocation(heap: &File, length: u64) -> u32 {
    least(|| {
        let mut request = HeapAllocation {
            length,
            descriptor_flags: libc::O_RDWR,
            ..Default::default()
        };
        // SAFETY: `request` is what the command takes, and the new descriptor is nobody else's.
        unsafe {
            allocate_from_heap(heap.as_raw_fd(), &mut request).expect("the heap has room");
            libc::close(request.descriptor);
        }
    })
}

pub fn heaps() -> Result<()> {
    // The guest has no heap of its own but the CMA one.
    let cma = fs::read_dir("/dev/dma_heap")?
        .next()
        .context("there is no dma-buf heap")?;
    let cma = File::open(cma?.path())?;
    let partition = pool(false, 8, 1 << 20).heap("bench").create()?;
    let ours = File::open("/dev/dma_heap/bench")?;
    for (row, heap) in [("a partition's heap", ours), ("the kernel's CMA heap", cma)] {
        for (column, length) in [("a page", 4096), ("1 MiB", 1 << 20)] {
            figure("heaps", row, column, allocation(&heap, length));
        }
    }
    Ok(partition.delete()?)
}

/// What a capture loop asks of the pool for a frame: a block, its export, and its return.
pub fn frame(direct: bool) -> Result<u32> {
    let partition = pool(direct, 64, 4096).create()?;
    let exports = partition.export_each()?;
    let count = least(|| {
        let block = partition.get().expect("a block is free");
        black_box(exports[block.index() as usize].as_raw_fd());
    });
    drop(exports);
    partition.delete()?;
    Ok(count)
}
