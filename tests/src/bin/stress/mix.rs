// SPDX-License-Identifier: GPL-2.0

//! The operations, and how often each comes up.

use crate::worker::Worker;
use crate::{exports, library, mappings, raw, readers, service, stashes, worker};

pub struct Operation {
    pub name: &'static str,
    weight: u32,
    pub is_slow: bool,
    /// Tells whether it took effect.
    pub run: fn(&mut Worker) -> bool,
}

const fn quick(name: &'static str, weight: u32, run: fn(&mut Worker) -> bool) -> Operation {
    Operation {
        name,
        weight,
        is_slow: false,
        run,
    }
}

const fn slow(name: &'static str, weight: u32, run: fn(&mut Worker) -> bool) -> Operation {
    Operation {
        is_slow: true,
        ..quick(name, weight, run)
    }
}

pub const OPERATIONS: &[Operation] = &[
    quick("get by the rules", 700, library::get_by_the_rules),
    quick("return by the rules", 700, library::return_by_the_rules),
    quick("library get", 800, library::get),
    quick("library return", 800, library::ret),
    quick("library bulk", 100, library::bulk),
    quick("library handle", 200, library::make_handle),
    slow("library adopt", 100, library::adopt),
    slow("library first use", 60, library::turn_to_another),
    slow("library create", 50, library::create),
    slow("library create PHYSICAL", 20, library::create_physical),
    slow("library delete", 20, library::delete),
    slow("library list", 20, library::delete_a_stray),
    slow("open a stash", 100, stashes::open),
    quick("stash get", 400, stashes::get),
    quick("stash return", 400, stashes::ret),
    quick("raw by value", 400, raw::by_value),
    quick("raw get", 1000, raw::get),
    quick("raw return", 1000, raw::ret),
    quick("raw batch", 200, raw::batch),
    quick("raw hand-over", 300, raw::hand_over),
    quick("raw query", 300, raw::query),
    quick("raw bad argument", 200, raw::bad_argument),
    quick("raw publish", 600, readers::publish),
    quick("raw read", 600, readers::read),
    slow("raw open a reader", 200, readers::open),
    slow("raw use a reader", 100, readers::other),
    slow("raw wait", 100, raw::get_wait),
    slow("raw census", 200, raw::census),
    slow("raw list of blocks", 80, service::list_blocks),
    slow("raw list of the attached", 50, service::list_attached),
    slow("raw reset of the peak", 50, service::reset_peak),
    slow("raw change of permissions", 50, service::set_permissions),
    slow("raw attach", 300, raw::attach),
    slow("raw detach", 30, raw::detach),
    slow("raw create", 60, raw::create),
    slow("raw delete", 20, raw::delete),
    slow("raw reopen", 10, raw::reopen),
    slow("map", 200, mappings::map),
    slow("unmap", 30, mappings::unmap),
    slow("change a mapping", 80, mappings::change),
    slow("replace own memory", 10, mappings::replace_own_memory),
    quick("touch a mapping", 400, mappings::touch),
    slow("overwrite a ledger", 100, mappings::overwrite_ledger),
    slow("standing export", 80, exports::standing),
    slow("owning export", 80, exports::owning),
    slow("raw export", 150, exports::raw),
    slow("create a heap", 15, exports::create_heap),
    slow("allocate from a heap", 80, exports::allocate),
    slow("touch or close a dma-buf", 150, exports::touch_or_close),
    slow("fork", 8, worker::race_a_child),
    slow("die", 6, worker::die_soon),
];

/// A lottery in which each operation has as many tickets as its weight.
pub struct Mix(Vec<u8>);

impl Mix {
    pub fn new() -> Self {
        let numbered = OPERATIONS.iter().zip(0..);
        let tickets = numbered.flat_map(|(it, number)| vec![number; it.weight as usize]);
        Self(tickets.collect())
    }

    pub fn draw(&self, random: &mut fastrand::Rng) -> usize {
        self.0[random.usize(..self.0.len())].into()
    }
}
