// SPDX-License-Identifier: GPL-2.0

//! The steps, and how often each comes up. A new feature adds its own here.

use crate::table::run;
use crate::user::User;
use crate::{audit, blocks, lives, passing, readers, service, stashes};

/// Gives `None` if it was refused, or had nothing to work on. A wrong answer panics.
type Action = fn(&mut User) -> Option<()>;

pub struct Step {
    pub name: &'static str,
    weight: usize,
    is_local: bool,
    pub run: Action,
}

const fn step(name: &'static str, weight: usize, run: Action) -> Step {
    Step {
        name,
        weight,
        is_local: false,
        run,
    }
}

/// For what `GLOBAL` partitions cannot do.
const fn local(name: &'static str, weight: usize, run: Action) -> Step {
    Step {
        is_local: true,
        ..step(name, weight, run)
    }
}

/// It is not drawn, but taken by a thread that finds a pool without a partition.
pub const CREATE: usize = 0;

pub const STEPS: &[Step] = &[
    step("create", 0, lives::create),
    step("get", 3000, blocks::get),
    step("get a Block", 1500, blocks::get_typed),
    step("get many", 700, blocks::get_many),
    step("get, waiting", 200, blocks::get_waiting),
    step(
        "get on a thread that ends",
        10,
        blocks::get_on_a_brief_thread,
    ),
    step("return", 7000, blocks::return_one),
    step("return many", 1000, blocks::return_many),
    step("check and stamp", 1000, blocks::rewrite),
    step("change a block's form", 700, blocks::convert),
    step("delete while in use", 100, blocks::delete_in_use),
    step("open a Supply", 600, stashes::open),
    step("open a Stash", 300, stashes::open_typed),
    step("close a stash", 700, stashes::close),
    step("get from a Supply", 2000, stashes::get),
    step("get from a Supply, inline", 3000, stashes::get_inline),
    step("get many from a Supply", 1000, stashes::get_many),
    step("get from a Stash", 3000, stashes::get_typed),
    step("get a StashBatch", 1000, stashes::get_batch),
    step("return to a Supply", 6000, stashes::return_own),
    step("return many to a Supply", 1000, stashes::return_many),
    step(
        "return another's to a Supply",
        1500,
        stashes::return_anothers,
    ),
    step("put into a Stash", 1500, stashes::put_typed),
    step("make a handle", 1000, passing::make_handle),
    step("adopt a spent handle", 300, User::try_spent_handle),
    step("offer", 3500, passing::offer),
    step("take an offer back", 1000, passing::take_back),
    step("return another's", 1500, passing::return_anothers),
    step(
        "make a handle of another's",
        700,
        passing::make_handle_of_anothers,
    ),
    step("adopt", 1500, passing::adopt),
    step("swap with the other thread", 700, passing::swap_with_thread),
    step("open a reader", 200, readers::open),
    step("close a reader", 150, readers::close),
    step("publish", 2500, readers::publish),
    step("get from a reader", 6000, readers::get),
    step("return to a reader", 6000, readers::give_back),
    step("open again", 600, service::open_again),
    step("list the blocks", 100, service::list_blocks),
    step("reset the peak", 30, service::reset_peak),
    step("change the permissions", 100, service::change_permissions),
    step("delete if unused", 50, service::delete_unused),
    local("export", 30, passing::export),
    local("close an export", 300, passing::close_export),
    local("give to a dma-buf", 30, passing::give_to_dma_buf),
    step("audit", 6, audit::audit),
    step("delete by force, maybe create", 6, lives::delete_by_force),
    step("close the descriptor", 2, lives::close_descriptor),
    step("fork", 2, lives::fork),
    step("die", 2, lives::die),
];

impl Step {
    pub fn applies(&self) -> bool {
        self.weight != 0 && (!self.is_local || run().nodes == 1)
    }

    pub fn is_rare(&self) -> bool {
        self.weight < 10
    }
}

/// A lottery in which each step has as many tickets as its weight.
pub fn tickets() -> Vec<u8> {
    let steps = STEPS.iter().zip(0..).filter(|(step, _)| step.applies());
    let tickets = steps.map(|(step, number)| vec![number; step.weight]);
    tickets.collect::<Vec<_>>().concat()
}
