// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A reader's block that borrows nothing.

use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::Arc;
use std::time::Duration;

use super::typed::Reader;
use crate::Result;

/// A [`ReaderBlock`](crate::ReaderBlock) that keeps its reader open, so that it can go to any thread or task.
///
/// ```
/// # rtpart::set_backend(rtpart::Backend::Process)?;
/// # let frames = rtpart::Builder::new("frames").contiguous(1 << 18).block_size(4096).readers(1).create()?;
/// let viewer = std::sync::Arc::new(rtpart::Reader::open("frames", 2)?);
/// frames.get()?.publish(7)?;
/// let frame = viewer.get_owned(None)?;
/// assert_eq!(std::thread::spawn(move || frame.tag()).join().unwrap(), 7);
/// # assert_eq!(frames.info()?.out, 0);
/// # Ok::<(), rtpart::Error>(())
/// ```
#[derive(Debug)]
pub struct OwnedReaderBlock {
    reader: Arc<Reader>,
    start: NonNull<u8>,
    index: u32,
    tag: u64,
}

// SAFETY: Its bytes do not change, and any thread may use its reader.
unsafe impl Send for OwnedReaderBlock {}
// SAFETY: Likewise.
unsafe impl Sync for OwnedReaderBlock {}

impl Reader {
    /// Like [`Self::get`]. It allocates nothing.
    pub fn get_owned(self: &Arc<Self>, timeout: Option<Duration>) -> Result<OwnedReaderBlock> {
        self.get(timeout).map(|block| OwnedReaderBlock {
            reader: self.clone(),
            index: block.index(),
            tag: block.tag(),
            start: block.into_raw(),
        })
    }
}

impl OwnedReaderBlock {
    /// What the publisher gave with it.
    pub fn tag(&self) -> u64 {
        self.tag
    }

    /// Its number in its partition.
    pub fn index(&self) -> u32 {
        self.index
    }
}

impl Deref for OwnedReaderBlock {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: The reader keeps it mapped, and nobody can get it to write before it is returned.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.reader.block_size()) }
    }
}

impl Drop for OwnedReaderBlock {
    fn drop(&mut self) {
        // SAFETY: The block is this value's. The return fails only if it has gone with its partition.
        let _ = unsafe { self.reader.ret(self.start.as_ptr()) };
    }
}
