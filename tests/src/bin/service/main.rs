// SPDX-License-Identifier: GPL-2.0

//! A pool in service: looking into it, changing it, and the options for pools that run for long.

mod changing;
mod own_returns;
mod peak;
mod ram;
mod seeing;
mod tracing;

fn main() -> ! {
    let mut suite = rtpart_tests::Suite::default();
    seeing::add(&mut suite);
    peak::add(&mut suite);
    changing::add(&mut suite);
    own_returns::add(&mut suite);
    ram::add(&mut suite);
    tracing::add(&mut suite);
    suite.run()
}
