// SPDX-License-Identifier: GPL-2.0

//! What ordinary programs need: event loops, containers' limits, and memory that behaves as told.

mod accounting;
mod memory;
mod polling;

fn main() {
    let mut suite = rtpart_tests::Suite::default();
    polling::add(&mut suite);
    accounting::add(&mut suite);
    memory::add(&mut suite);
    suite.run()
}
