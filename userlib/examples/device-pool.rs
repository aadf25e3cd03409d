// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A partition on a PCI device's memory, and the physical addresses of its blocks.
//!
//! Usage: `device-pool PCI_ADDRESS BAR`, as root. It overwrites the start of that BAR, so choose
//! plain memory with no driver; `rtpart doctor` lists candidates. `rtpart delete device` ends it.

use std::error::Error;
use std::process::ExitCode;

use rtpart::Partition;

/// A BAR's physical address and size.
fn find_bar(device: &str, bar: usize) -> Result<(u64, u64), Box<dyn Error>> {
    let path = format!("/sys/bus/pci/devices/{device}/resource");
    let table = std::fs::read_to_string(&path).map_err(|error| format!("{path}: {error}"))?;
    let words = table.lines().nth(bar).unwrap_or_default().split(' ');
    let mut numbers = words.flat_map(|word| u64::from_str_radix(word.trim_start_matches("0x"), 16));
    match (numbers.next(), numbers.next()) {
        (Some(first @ 1..), Some(last)) => Ok((first, last - first + 1)),
        _ => Err(format!("{device} has no BAR {bar}").into()),
    }
}

fn run() -> Result<(), Box<dyn Error>> {
    let [_, device, bar] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: device-pool PCI_ADDRESS BAR".into());
    };
    let (start, size) = find_bar(device, bar.parse()?)?;
    let pool = Partition::builder("device")
        .physical(start, size)
        .block_size(4096)
        .open_or_create()?;
    println!(
        "{} blocks on BAR {bar} of {device}, cache mode {:?}",
        pool.blocks(),
        pool.info()?.cache
    );

    for mut block in [pool.get()?, pool.get()?] {
        let address = block.phys_addr()?;
        let text = format!("written at {address:#x}");
        block[..text.len()].copy_from_slice(text.as_bytes());
        println!(
            "wrote to {:p} here, which is {address:#x} in physical memory",
            block.as_ptr()
        );
    }
    Ok(())
}

fn main() -> ExitCode {
    if let Err(error) = run() {
        eprintln!("device-pool: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
