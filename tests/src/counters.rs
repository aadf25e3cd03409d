// SPDX-License-Identifier: GPL-2.0

//! The kernel's counters of memory.

/// The number after `key` on the line of `file` that has it.
pub fn kernel_counter(file: &str, key: &str) -> u64 {
    let text = std::fs::read_to_string(file).expect(file);
    let mut words = text.split_whitespace().skip_while(|&word| word != key);
    words.nth(1).and_then(|it| it.parse().ok()).expect(key)
}

/// How many pages the kernel has moved since it booted.
pub fn pages_moved() -> u64 {
    kernel_counter("/proc/vmstat", "pgmigrate_success")
}
