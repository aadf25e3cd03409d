// SPDX-License-Identifier: GPL-2.0

//! PCI devices' memory, as sysfs describes it.

use std::fs;
use std::path::Path;

use crate::machine::read_line;

const DEVICES: &str = "/sys/bus/pci/devices";
const IORESOURCE_MEM: u64 = 0x200;
const IORESOURCE_PREFETCH: u64 = 0x2000;
const BRIDGE_CLASS: &str = "0x06";

#[derive(Debug, PartialEq)]
pub struct Bar {
    pub number: usize,
    pub start: u64,
    pub size: u64,
    pub prefetchable: bool,
}

/// The memory regions of the device at `address`; none if there is no such device.
pub fn bars(address: &str) -> Vec<Bar> {
    parse_bars(&fs::read_to_string(format!("{DEVICES}/{address}/resource")).unwrap_or_default())
}

fn parse_bars(resource: &str) -> Vec<Bar> {
    let parse = |(number, line): (usize, &str)| {
        let mut words = line.split(' ');
        let mut next = || u64::from_str_radix(words.next()?.strip_prefix("0x")?, 16).ok();
        let (start, end, flags) = (next()?, next()?, next()?);
        (flags & IORESOURCE_MEM != 0 && start != 0).then_some(Bar {
            number,
            start,
            size: end.checked_sub(start)? + 1,
            prefetchable: flags & IORESOURCE_PREFETCH != 0,
        })
    };
    // The expansion ROM and a bridge's windows follow the six BARs.
    resource
        .lines()
        .take(6)
        .enumerate()
        .filter_map(parse)
        .collect()
}

/// `VENDOR:DEVICE`, as `lspci -n` prints it.
pub fn model(address: &str) -> String {
    let id = |name| read_line(format!("{DEVICES}/{address}/{name}")).unwrap_or_default();
    format!("{}:{}", id("vendor"), id("device")).replace("0x", "")
}

/// The addresses of the devices that no driver has taken, less bridges.
pub fn driverless() -> Vec<String> {
    let is_free = |path: &Path| {
        let class = read_line(path.join("class")).unwrap_or_default();
        !path.join("driver").exists() && !class.starts_with(BRIDGE_CLASS)
    };
    let entries = fs::read_dir(DEVICES).into_iter().flatten().flatten();
    let free = entries.filter(|entry| is_free(&entry.path()));
    let mut addresses: Vec<_> = free.flat_map(|it| it.file_name().into_string()).collect();
    addresses.sort();
    addresses
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_assigned_memory_bars_count() {
        let resource =
            "0xc000 0xc03f 0x40101\n0x0 0xfff 0x40200\n0x100000000 0x100ffffff 0x14220c\n\
            0x0 0x0 0x0\n0x0 0x0 0x0\n0x0 0x0 0x0\n0xfeb00000 0xfeb0ffff 0x46200\n";
        let bar = Bar {
            number: 2,
            start: 4 << 30,
            size: 16 << 20,
            prefetchable: true,
        };
        assert_eq!(parse_bars(resource), [bar]);
    }
}
