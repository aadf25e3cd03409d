// SPDX-License-Identifier: GPL-2.0

//! The kinds of memory under an area or a ledger, and what they have in common.

pub(crate) mod device;
pub(crate) mod frames;
pub(crate) mod ledger;
pub(crate) mod page_list;
mod pages;
pub(crate) mod ram;
pub(crate) mod region;
pub(crate) mod reserved;

use kernel::page::PAGE_SIZE;

use super::anon_file::Inode;
use crate::uapi::options::CacheMode;
use crate::uapi::window::Span;

/// How memory is put into a process's page tables.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Backing {
    /// As counted pages, which direct I/O and futexes need.
    Pages,
    /// As bare frame numbers.
    Frames(CacheMode),
}

/// Memory that stays where it is for as long as the value lives.
///
/// # Safety
///
/// The answers must never change. `len` bytes at `base` must be mapped writable, be reached by no
/// Rust reference but to atomics, and lie at the physical addresses that `run` gives. With
/// [`Backing::Pages`], each page must be one that `vm_insert_page` accepts.
pub(crate) unsafe trait Memory: Send + Sync {
    /// The first byte's address in the kernel.
    fn base(&self) -> *mut u8;

    fn len(&self) -> usize;

    /// The physical bytes from `offset` on, for some way that they are contiguous, within `len`.
    /// It is empty only if `offset` is past the end. It does not sleep.
    fn run(&self, offset: usize) -> Span;

    fn backing(&self) -> Backing;

    /// Whether it is not the kernel's RAM, and so is mapped without encryption.
    fn is_device(&self) -> bool {
        false
    }

    /// The inode that its pages name as theirs.
    fn inode(&self) -> Option<&Inode> {
        None
    }

    /// The NUMA node, if the kernel chose the memory and it lies on one.
    fn numa_node(&self) -> Option<u32> {
        None
    }
}

impl dyn Memory {
    /// Whether it can be mapped without showing its neighbours.
    pub(crate) fn is_whole_pages(&self) -> bool {
        (self.base().addr() | self.len()) & (PAGE_SIZE - 1) == 0
    }

    pub(crate) fn cache_mode(&self) -> CacheMode {
        match self.backing() {
            Backing::Pages => CacheMode::WriteBack,
            Backing::Frames(mode) => mode,
        }
    }

    /// The physical bytes of `length` bytes from `offset` on, in order.
    pub(crate) fn runs(&self, mut offset: usize, length: usize) -> impl Iterator<Item = Span> + '_ {
        let end = offset.saturating_add(length).min(self.len());
        core::iter::from_fn(move || {
            let left = end.checked_sub(offset).filter(|&left| left != 0)?;
            let run = self.run(offset);
            let taken = left.min((run.end - run.start) as usize);
            offset += taken;
            Some(Span::new(run.start, taken as u64))
        })
    }

    /// The physical address of a range, if it is contiguous.
    pub(crate) fn contiguous_at(&self, offset: usize, length: usize) -> Option<u64> {
        let mut runs = self.runs(offset, length);
        let first = runs.next()?;
        runs.try_fold(first.end, |end, run| (run.start == end).then_some(run.end))?;
        Some(first.start)
    }
}

/// [`Memory::run`] for `length` contiguous bytes at `start`.
fn run_of_range(start: u64, length: usize, offset: usize) -> Span {
    Span {
        start: start + offset.min(length) as u64,
        end: start + length as u64,
    }
}
