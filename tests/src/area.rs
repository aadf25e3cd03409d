// SPDX-License-Identifier: GPL-2.0

//! Memory of each kind for partitions to lie in.

use std::num::NonZeroUsize;

use nix::sys::mman::{mmap_anonymous, MapFlags, ProtFlags};
use rtpart::Options;

/// The size of a page.
pub fn page_size() -> usize {
    // SAFETY: The call takes no pointer.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

/// Maps fresh private pages, which stay until the process ends.
pub fn anonymous(length: usize) -> usize {
    let length = NonZeroUsize::new(length).expect("a length");
    let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
    // SAFETY: The kernel chooses an unused address.
    let start = unsafe { mmap_anonymous(None, length, access, MapFlags::MAP_PRIVATE) };
    start.expect("mmap").as_ptr() as usize
}

/// Physical memory that tests may overwrite.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Range {
    /// Its physical address.
    pub start: usize,
    /// Its size in bytes.
    pub size: usize,
}

fn variable(name: &str, meaning: &str) -> String {
    std::env::var(name).unwrap_or_else(|_| panic!("set {name} to {meaning}"))
}

fn hex(text: &str) -> usize {
    usize::from_str_radix(text.trim_start_matches("0x"), 16)
        .unwrap_or_else(|_| panic!("{text:?} is not a hexadecimal number"))
}

/// The reserved memory that `RTPART_TEST_RESERVED` names.
pub fn reserved() -> Range {
    let text = variable("RTPART_TEST_RESERVED", "0xSTART+0xSIZE of spare memory");
    let (start, size) = text.split_once('+').expect("0xSTART+0xSIZE");
    Range {
        start: hex(start),
        size: hex(size),
    }
}

/// The largest region of the PCI device that `RTPART_TEST_BAR` names, wherever it lies now.
pub fn bar() -> Range {
    let device = variable("RTPART_TEST_BAR", "the PCI address of spare memory");
    pci_memory(&device)
}

/// The largest region of a PCI device.
pub fn pci_memory(device: &str) -> Range {
    let path = format!("/sys/bus/pci/devices/{device}/resource");
    let regions = std::fs::read_to_string(&path).unwrap_or_else(|error| panic!("{path}: {error}"));
    let parse = |line: &str| {
        let mut bounds = line.split(' ').map(hex);
        let (start, last) = (bounds.next()?, bounds.next()?);
        let size = last - start + 1;
        Some(Range { start, size })
    };
    let bars = regions.lines().take(6).filter_map(parse);
    bars.max_by_key(|bar| bar.size).expect("a region")
}

/// Where an area's memory comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AreaKind {
    /// Anonymous pages of the creator.
    Own,
    /// RAM that the module reserves.
    Contiguous,
    /// The same, in pieces.
    Scattered,
    /// See [`reserved`].
    Reserved,
    /// See [`bar`].
    Bar,
}

/// The arguments of create that say where a partition lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Area {
    /// Virtual, physical or 0.
    pub address: usize,
    /// In bytes.
    pub length: usize,
    /// Create options.
    pub options: Options,
}

impl AreaKind {
    /// Every kind.
    pub const ALL: [Self; 5] = [
        Self::Own,
        Self::Contiguous,
        Self::Scattered,
        Self::Reserved,
        Self::Bar,
    ];

    /// Whether the module chooses where it lies.
    pub fn is_the_modules(self) -> bool {
        matches!(self, Self::Contiguous | Self::Scattered)
    }

    /// The spare memory of a physical kind.
    pub fn range(self) -> Option<Range> {
        match self {
            Self::Own | Self::Contiguous | Self::Scattered => None,
            Self::Reserved => Some(reserved()),
            Self::Bar => Some(bar()),
        }
    }

    /// Memory that this process, and its parent before it, has not been given yet.
    pub fn area(self, length: usize) -> Area {
        use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
        static USED: [AtomicUsize; 5] = [const { AtomicUsize::new(0) }; 5];

        let (address, options) = match self.range() {
            Some(range) => {
                let pages = length.next_multiple_of(page_size());
                let offset = USED[self as usize].fetch_add(pages, Relaxed);
                assert!(offset + pages <= range.size, "{range:x?} is too small");
                (range.start + offset, Options::PHYSICAL)
            }
            None if self == Self::Own => (anonymous(length), Options::empty()),
            None if self == Self::Scattered => (0, Options::SCATTERED),
            None => (0, Options::CONTIGUOUS),
        };
        Area {
            address,
            length,
            options,
        }
    }
}
