// SPDX-License-Identifier: GPL-2.0

//! Dma-bufs, as a program that knows nothing of rtpart handles them.

use std::fs::File;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};

use nix::errno::Errno;
use nix::unistd::{lseek, Pid, Whence};

use crate::safety::{is_filled, unmap, Mmap};

/// The bytes in a dma-buf.
pub fn size_of_dma_buf(dma_buf: impl AsFd) -> usize {
    lseek(dma_buf, 0, Whence::SeekEnd).expect("lseek") as usize
}

/// Runs `look` on a mapping of the whole dma-buf, given its start and size.
pub fn with_dma_buf<R>(dma_buf: impl AsFd, look: impl FnOnce(usize, usize) -> R) -> R {
    let size = size_of_dma_buf(&dma_buf);
    let start = Mmap::shared(size).of(dma_buf).expect("mmap");
    let result = look(start, size);
    unmap(start, size);
    result
}

/// Whether every word of the dma-buf is `value`.
pub fn dma_buf_holds(dma_buf: impl AsFd, value: u64) -> bool {
    with_dma_buf(dma_buf, |start, size| is_filled(start, size, value))
}

/// A copy of another process's descriptor.
pub fn descriptor_of(process: Pid, number: u64) -> OwnedFd {
    let call = |call, first: libc::c_long, second: u64| {
        // SAFETY: Neither call takes a pointer, and each makes a descriptor.
        unsafe {
            let answer = Errno::result(libc::syscall(call, first, second, 0));
            OwnedFd::from_raw_fd(answer.expect("pidfd") as i32)
        }
    };
    let process = call(libc::SYS_pidfd_open, process.as_raw().into(), 0);
    call(libc::SYS_pidfd_getfd, process.as_raw_fd().into(), number)
}

/// An open node of `/dev/dma_heap`.
#[derive(Debug)]
pub struct Heap(File);

impl Heap {
    /// Opens the heap of that name.
    pub fn open(name: &str) -> std::io::Result<Self> {
        File::open(format!("/dev/dma_heap/{name}")).map(Self)
    }

    /// `DMA_HEAP_IOCTL_ALLOC`, for reading and writing.
    pub fn allocate(&self, length: usize) -> nix::Result<OwnedFd> {
        self.allocate_with(length, libc::O_RDWR)
    }

    /// The same with other flags for the descriptor.
    pub fn allocate_with(&self, length: usize, flags: i32) -> nix::Result<OwnedFd> {
        const COMMAND: u32 = 0xc018_4800;
        let mut request = [length as u64, (flags as u64) << 32, 0];
        // SAFETY: The array has the structure's layout, and the new descriptor is nobody else's.
        unsafe {
            Errno::result(libc::ioctl(self.0.as_raw_fd(), COMMAND as _, &mut request))?;
            Ok(OwnedFd::from_raw_fd(request[1] as i32))
        }
    }
}
