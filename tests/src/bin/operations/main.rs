// SPDX-License-Identifier: GPL-2.0

//! The five operations on one node: every status, in the order of checks, for each kind of area.

mod areas;
mod blocks;
mod create;
mod delete;
mod device;
mod ident;
mod loading;
mod placement;
mod safe_layer;
mod statuses;

fn main() {
    let mut suite = rtpart_tests::Suite::default();
    statuses::add(&mut suite);
    create::add(&mut suite);
    delete::add(&mut suite);
    ident::add(&mut suite);
    blocks::add(&mut suite);
    areas::add(&mut suite);
    placement::add(&mut suite);
    safe_layer::add(&mut suite);
    loading::add(&mut suite);
    suite.run()
}
