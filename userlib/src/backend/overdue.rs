// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Returns that nobody can repeat, and that have to wait until the process has a descriptor again.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use rtpart_uapi::geometry::MAX_BLOCKS;
use rtpart_uapi::ioctl::{CloseReader, GiveUp, ReaderRet};
use rtpart_uapi::ledger::MAX_READERS;

use super::descriptor::{call_on, DeviceDescriptor};
use crate::sys::once::Chain;
use crate::sys::syscall::is_module_errno;
use crate::Result;

#[derive(Clone, Copy)]
pub(super) enum Due {
    /// The index of a block that the process holds.
    Block(u32),
    /// A reader's seat, and the index of a block that it has got.
    Share(u32, u32),
    /// The seat of a reader that is to be closed.
    Reader(u32),
}

impl Due {
    /// The kind, above the seat, above the index.
    fn bits(self) -> u32 {
        let (kind, seat, index) = match self {
            Self::Block(index) => (0, 0, index),
            Self::Share(seat, index) => (1, seat, index),
            Self::Reader(seat) => (2, seat, 0),
        };
        (kind * MAX_READERS + seat) * MAX_BLOCKS + index % MAX_BLOCKS
    }

    fn from_bits(bits: u32) -> Self {
        let (seat, index) = (bits / MAX_BLOCKS % MAX_READERS, bits % MAX_BLOCKS);
        match bits / MAX_BLOCKS / MAX_READERS {
            0 => Self::Block(index),
            1 => Self::Share(seat, index),
            _ => Self::Reader(seat),
        }
    }

    fn send(self, device: i32, attachment: u32) -> Result<u32, i32> {
        let reserved = 0;
        // SAFETY: None of the requests names memory.
        unsafe {
            match self {
                Self::Block(index) => call_on(device, &mut GiveUp { attachment, index }),
                Self::Share(seat, index) => call_on(
                    device,
                    &mut ReaderRet {
                        attachment,
                        seat,
                        index,
                        reserved,
                    },
                ),
                Self::Reader(seat) => call_on(device, &mut CloseReader { attachment, seat }),
            }
        }
    }
}

/// Each word is 0, or an attachment's number above what is [`Due`].
type Page = [AtomicU64; 496];

pub(super) struct Overdue(Chain);

impl Overdue {
    fn words(&self) -> impl Iterator<Item = &AtomicU64> {
        // SAFETY: The chain holds only pages, and zeros are one.
        let page = |start: std::ptr::NonNull<u8>| unsafe { start.cast::<Page>().as_ref() };
        self.0.iter().flat_map(page)
    }

    pub(super) fn add(&self, attachment: u32, due: Due) -> Result<()> {
        let both = u64::from(attachment) << 32 | u64::from(due.bits());
        let fill = |word: &AtomicU64| word.compare_exchange(0, both, SeqCst, SeqCst).is_ok();
        // Only the newest page is tried, which keeps the call short.
        while !self.words().take(size_of::<Page>() / 8).any(fill) {
            self.0.push(size_of::<Page>(), |_| ())?;
        }
        Ok(())
    }

    pub(super) fn catch_up(&self, device: DeviceDescriptor) {
        let due = self.words().map(|word| word.swap(0, SeqCst));
        for both in due.filter(|&both| both != 0) {
            let (attachment, due) = ((both >> 32) as u32, Due::from_bits(both as u32));
            let send = || due.send(device.number(), attachment);
            if send().is_err_and(|errno| !is_module_errno(errno)) {
                // The program has closed this descriptor too.
                if !device.is_intact() {
                    let _ = self.add(attachment, due);
                    return;
                }
                // Or it had, and another thread has got the number back.
                let _ = send();
            }
        }
    }
}
