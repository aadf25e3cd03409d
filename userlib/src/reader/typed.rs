// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A reader, and its blocks as values.

use std::fmt;
use std::mem::ManuallyDrop;
use std::ops::ControlFlow::{self, Break, Continue};
use std::ops::Deref;
use std::os::fd::OwnedFd;
use std::ptr::NonNull;
use std::time::Duration;

use super::seat::Seat;
use crate::backend::NewsWaiter;
use crate::ops::timeout_ns;
use crate::sys::syscall::SystemCall;
use crate::{partition_ident, NodeId, PartId, Result};

/// Gets each block that is [published](crate::Block::publish) while it is open, without a copy.
///
/// Its *depth* says what happens if it falls behind. With 0 it misses nothing, and the pool runs dry.
/// With N, at most N blocks wait for it and older ones are [missed](Self::missed); it can have N more in
/// hand. Dropping it, or the end of its process, gives up its part in every block.
///
/// ```
/// # rtpart::set_backend(rtpart::Backend::Process)?;
/// use rtpart::{Partition, Reader};
///
/// let frames = Partition::builder("frames").contiguous(1 << 20).block_size(4096).readers(3).create()?;
/// let viewer = Reader::open("frames", 2)?; // in any process that may read the partition
///
/// let mut frame = frames.get()?;
/// frame[..5].copy_from_slice(b"hello");
/// assert_eq!(frame.publish(5)?, 1);
///
/// let frame = viewer.get(None)?;
/// assert_eq!(&frame[..frame.tag() as usize], b"hello");
/// # Ok::<(), rtpart::Error>(())
/// ```
#[derive(Debug)]
pub struct Reader(Seat);

impl Reader {
    /// Finds a partition by name, on this node or else another, and opens a reader of it.
    ///
    /// Read permission is enough, unless `depth` is 0.
    pub fn open(name: impl AsRef<[u8]>, depth: u32) -> Result<Self> {
        Self::from_id(partition_ident(name, NodeId::ALL_NODES)?.0, depth)
    }

    /// Opens a reader of the partition with this id.
    pub fn from_id(id: PartId, depth: u32) -> Result<Self> {
        Seat::open(id, depth).map(Self)
    }

    /// Its partition.
    pub fn partition(&self) -> PartId {
        self.0.partition
    }

    /// The bytes in a block.
    #[inline]
    pub fn block_size(&self) -> usize {
        self.0.geometry.block_size() as usize
    }

    /// Takes the oldest block that waits, if there is one. It never sleeps.
    #[inline(always)]
    pub fn try_get(&self) -> Result<Option<ReaderBlock<'_>>> {
        let block = |(index, tag)| ReaderBlock {
            reader: self,
            index,
            tag,
        };
        Ok(self.0.get()?.map(block))
    }

    /// Takes the oldest block, waiting for one for `timeout`, or with `None` for ever.
    pub fn get(&self, timeout: Option<Duration>) -> Result<ReaderBlock<'_>> {
        let (mut wait, mut errno) = (ReaderWait::new(timeout_ns(timeout)), 0);
        loop {
            match wait.step(self, errno)? {
                Break(block) => return Ok(block),
                // SAFETY: The call points only into the wait, which stays where it is.
                Continue(sleep) => errno = unsafe { sleep.make() }.err().unwrap_or(0),
            }
        }
    }

    /// Returns a block by the address that [`ReaderBlock::into_raw`] gave.
    ///
    /// # Safety
    ///
    /// No [`ReaderBlock`] of this reader may own the block. Any address is checked.
    #[inline]
    pub unsafe fn ret(&self, block: *const u8) -> Result<()> {
        self.0.ret(self.0.index_of(block))
    }

    /// A new descriptor for `poll`, `epoll` or io_uring, which is readable while a block waits.
    ///
    /// It reports a hang-up once the reader or the partition is gone. After a get that has found
    /// nothing, the next block gives a new edge.
    pub fn poll_fd(&self) -> Result<OwnedFd> {
        self.0.poll_fd()
    }

    /// How many blocks were pushed out before it got them.
    pub fn missed(&self) -> u64 {
        self.0.missed()
    }
}

/// A [`Reader::get`] whose caller does the sleeping, as in a [`Wait`](crate::foreign::Wait).
#[derive(Debug)]
pub struct ReaderWait(NewsWaiter);

impl ReaderWait {
    /// A wait for `timeout_ns`, or if that is negative for ever.
    #[inline]
    pub fn new(timeout_ns: i64) -> Self {
        Self(NewsWaiter::new(timeout_ns))
    }

    /// Begins the wait, or goes on after a sleep that failed with `errno` or, for 0, succeeded. Gives
    /// the block, or the next call to sleep in. That points into `self`.
    #[inline]
    pub fn step<'a>(
        &mut self,
        reader: &'a Reader,
        errno: i32,
    ) -> Result<ControlFlow<ReaderBlock<'a>, SystemCall>> {
        if errno != 0 {
            self.0.after_sleep(reader.0.backend()?.0, errno)?;
        }
        loop {
            if let Some(block) = reader.try_get()? {
                return Ok(Break(block));
            }
            let (backend, seat) = reader.0.backend()?;
            if let Some(sleep) = self.0.before_sleep(backend, seat)? {
                return Ok(Continue(sleep));
            }
        }
    }
}

/// A block that a [`Reader`] has got, as a slice of bytes that do not change. Dropping it returns it.
///
/// A forked child's copy stays the parent's: the child must not touch its bytes, and dropping it there
/// does nothing.
pub struct ReaderBlock<'a> {
    reader: &'a Reader,
    /// That of a block.
    index: u32,
    tag: u64,
}

impl ReaderBlock<'_> {
    /// What the publisher gave with it.
    #[inline]
    pub fn tag(&self) -> u64 {
        self.tag
    }

    /// Its number in its partition.
    #[inline]
    pub fn index(&self) -> u32 {
        self.index
    }

    #[inline]
    fn start(&self) -> NonNull<u8> {
        // SAFETY: It is the index of a block.
        unsafe { self.reader.0.address_of(self.index) }
    }

    /// Gives the block up without returning it, for [`Reader::ret`].
    #[inline]
    pub fn into_raw(self) -> NonNull<u8> {
        ManuallyDrop::new(self).start()
    }

    /// Returns the block as dropping it does, and tells if that failed.
    pub fn release(self) -> Result<()> {
        let this = ManuallyDrop::new(self);
        this.reader.0.ret(this.index)
    }
}

impl Deref for ReaderBlock<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: The reader keeps it mapped, and nobody can get it to write before it is returned.
        unsafe { std::slice::from_raw_parts(self.start().as_ptr(), self.reader.block_size()) }
    }
}

impl Drop for ReaderBlock<'_> {
    #[inline]
    fn drop(&mut self) {
        // It fails only if the block has gone with its partition, or with this node's window.
        let _ = self.reader.0.ret(self.index);
    }
}

impl fmt::Debug for ReaderBlock<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReaderBlock")
            .field("index", &self.index)
            .field("tag", &self.tag)
            .finish()
    }
}
