// SPDX-License-Identifier: GPL-2.0

//! Keeps CPU 1 under `SCHED_FIFO` until it is killed.

fn main() {
    rtpart_tests::run_on(1, 10);
    println!("polling");
    loop {
        std::hint::spin_loop();
    }
}
