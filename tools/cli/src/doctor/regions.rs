// SPDX-License-Identifier: GPL-2.0

//! Memory that could be a `PHYSICAL` area or a window.
//!
//! `/proc/iomem` is no guide: what firmware keeps for itself is "Reserved" there too. So only what
//! the command line or the device tree sets aside is offered.

use std::fs;
use std::ops::Range;
use std::path::Path;

use serde::Serialize;

use crate::machine::{page_size, read_line};
use crate::pci;
use crate::text::escape_controls;
use crate::values::{Address, Size};

const SMALLEST_WINDOW: u64 = 256 << 10;
const RESERVED_MEMORY: &str = "/sys/firmware/devicetree/base/reserved-memory";

#[derive(Serialize)]
pub struct Region {
    pub start: Address,
    pub size: Size,
    pub source: String,
    /// What to give to `--window`, if the region can be one.
    pub window: Option<String>,
    /// Whether a partition or this node's window lies in it.
    pub in_use: bool,
}

pub fn find(used: &[Range<u64>]) -> Vec<Region> {
    let region = |start: u64, size: u64, source: String, window: Option<String>| Region {
        start: Address(start),
        size: Size(size),
        source: escape_controls(&source),
        window: window.filter(|_| size >= SMALLEST_WINDOW),
        in_use: used
            .iter()
            .any(|it| it.start < start.saturating_add(size) && start < it.end),
    };
    let mut regions = Vec::new();
    let by_memmap = memmap_ranges(&read_line("/proc/cmdline").unwrap_or_default());
    let by_memmap = by_memmap.into_iter().map(|range| (range, "memmap=".into()));
    for ((start, size), source) in by_memmap.chain(device_tree_ranges(RESERVED_MEMORY.as_ref())) {
        let window = format!("{}+{}", Address(start), Size(size));
        regions.push(region(start, size, source, Some(window)));
    }
    for address in pci::driverless() {
        let bars = pci::bars(&address);
        let largest = bars.iter().map(|bar| bar.size).max();
        regions.extend(bars.iter().map(|bar| {
            let source = format!(
                "PCI {address} [{}] BAR {}",
                pci::model(&address),
                bar.number
            );
            let is_window = bar.prefetchable && Some(bar.size) == largest;
            region(
                bar.start,
                bar.size,
                source,
                is_window.then(|| address.clone()),
            )
        }));
    }
    regions.retain(|it| it.size.0 >= page_size());
    regions
}

/// The start and size of each `SIZE$START` in a `memmap=` of the kernel's command line.
fn memmap_ranges(command_line: &str) -> Vec<(u64, u64)> {
    let words = command_line.split_whitespace().take_while(|&it| it != "--");
    let entries = words.filter_map(|word| word.strip_prefix("memmap="));
    let parse = |entry: &str| {
        let (size, start) = entry.split_once('$')?;
        Some((start.parse::<Size>().ok()?.0, size.parse::<Size>().ok()?.0))
    };
    entries
        .flat_map(|it| it.split(','))
        .filter_map(parse)
        .collect()
}

/// The `no-map` children of the device tree's `reserved-memory` that name no driver.
fn device_tree_ranges(parent: &Path) -> Vec<((u64, u64), String)> {
    let number = |bytes: &[u8]| {
        bytes
            .iter()
            .fold(0, |sum, &byte| sum << 8 | u64::from(byte))
    };
    let bytes_in = |cells| match fs::read(parent.join(cells)).map(|it| number(&it)) {
        Ok(1) => 4,
        _ => 8,
    };
    let (start_bytes, size_bytes) = (bytes_in("#address-cells"), bytes_in("#size-cells"));
    let mut ranges = Vec::new();
    for node in fs::read_dir(parent).into_iter().flatten().flatten() {
        if !node.path().join("no-map").exists() || node.path().join("compatible").exists() {
            continue;
        }
        let reg = fs::read(node.path().join("reg")).unwrap_or_default();
        for entry in reg.chunks_exact(start_bytes + size_bytes) {
            let (start, size) = entry.split_at(start_bytes);
            let source = format!("device tree {}", node.file_name().to_string_lossy());
            ranges.push(((number(start), number(size)), source));
        }
    }
    ranges.sort();
    ranges
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_reserving_entries_of_memmap_count() {
        let line =
            "quiet memmap=16M$0x10000000,1G@4G memmap=exactmap memmap=64k$1G -- memmap=1M$2G";
        assert_eq!(
            memmap_ranges(line),
            [(1 << 28, 16 << 20), (1 << 30, 64 << 10)]
        );
    }
}
