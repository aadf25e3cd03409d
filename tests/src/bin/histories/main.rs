// SPDX-License-Identifier: GPL-2.0

//! Usage: `histories [STEPS [SEED]]`
//!
//! Threads of several processes do at random all that a correct program may do, and a table says
//! what each answer must be. The seed fixes the dice of each thread, but not how they interleave.
//! In a guest that is one of two nodes, it plays with its like on the other, in `GLOBAL` partitions.

mod audit;
mod blocks;
mod from_c;
mod lives;
mod log;
mod passing;
mod pools;
mod readers;
mod service;
mod stashes;
mod steps;
mod table;
mod user;
mod worker;

use std::panic::catch_unwind;
use std::time::{Duration, Instant};

use nix::sys::prctl;
use nix::sys::signal::Signal;
use nix::sys::wait::WaitStatus;
use rtpart::{Builder, PartId};
use rtpart_tests::safety::shared_words;
use rtpart_tests::{assert_whole, delete, force_delete, info, name, repeats, Child, Progress};

use audit::{compare_holders, Pause};
use pools::{kinds, Area};
use table::{neighbours, run, table, wait, Run, Table, Turn, RUN};

/// Keeps this node's processes alive.
struct Supervisor {
    random: fastrand::Rng,
    children: Vec<(usize, Child)>,
}

impl Supervisor {
    fn start(&mut self, process: usize) {
        let seed = self.random.u64(..);
        let child = Child::spawn(|_| {
            prctl::set_pdeathsig(Signal::SIGKILL).expect("prctl");
            worker::live(process, seed);
        });
        self.children.push((process, child));
    }

    /// Waits, and meanwhile replaces those who die.
    #[track_caller]
    fn wait(&mut self, what: &str, mut condition: impl FnMut() -> bool) {
        wait(what, || {
            let has_ended = |(_, child): &(usize, Child)| child.stirs_within(Duration::ZERO);
            let position = self.children.iter().position(has_ended);
            if let Some(position) = position.filter(|_| table().is_over.get() == 0) {
                let (process, child) = self.children.swap_remove(position);
                lives::bury(process, child);
                self.start(process);
                table().turn.set(0);
            }
            condition()
        });
    }

    /// Waits for as long as steps are taken.
    fn watch(&mut self, is_done: impl Fn() -> bool) {
        let (mut progress, steps) = (Progress::start(), &table().log.steps);
        while !is_done() {
            let seen = steps.get();
            std::thread::sleep(Duration::from_millis(10));
            self.wait("a step is taken", || steps.get() != seen || is_done());
            progress.reach(format_args!("step {seen}"));
        }
    }

    /// The first node ends the run, with an audit of all pools.
    fn lead(&mut self, steps: u64) {
        let (log, start) = (&table().log, Instant::now());
        self.watch(|| log.steps.get() >= steps);
        self.wait("each kind of step has taken effect", || {
            log.has_every_step()
        });
        let mut turn = None;
        self.wait("the turn is free", || {
            turn = Turn::take();
            turn.is_some()
        });
        let pause = Pause::begin(turn.as_ref().expect("the turn"), None, u64::MAX);
        println!("# {} steps took {:.1?}", log.steps.get(), start.elapsed());
        log.print_tally();
        partitions().for_each(|(number, _)| compare_holders(&pause, number));
        table().is_over.set(1);
    }
}

/// The pools that have a partition which the supervisor may look at.
fn partitions() -> impl Iterator<Item = (usize, PartId)> {
    let ids = table().pools.iter().map(|pool| PartId(pool.standing.get()));
    let is_private = |number: usize| matches!(kinds()[number].area, Area::Private(_));
    ids.enumerate()
        .filter(move |&(number, id)| id.0 != 0 && !is_private(number))
}

fn play(steps: u64) {
    let Run { node, nodes, .. } = *run();
    table().nodes_arrived.raise();
    wait("all nodes arrive", || {
        table().nodes_arrived.get() == nodes as u64
    });
    let mut supervisor = Supervisor {
        random: fastrand::Rng::with_seed(run().seed.wrapping_mul(2) + node as u64),
        children: Vec::new(),
    };
    neighbours().for_each(|process| supervisor.start(process));
    match node {
        0 => supervisor.lead(steps),
        _ => supervisor.watch(|| table().is_over.get() != 0),
    }
    for (_, child) in supervisor.children {
        let status = child.wait();
        assert!(matches!(status, WaitStatus::Exited(_, 0)), "{status:?}");
    }
    assert!(!table().log.has_failed());
}

/// With all processes gone, every block is there.
fn clear_up() {
    for (_, id) in partitions().filter(|it| kinds()[it.0].creator().is_none()) {
        wait("all blocks are back", || {
            rtpart::ext::reclaim(id).expect("reclaim");
            info(id).out == 0
        });
        assert_whole(id);
        wait("a plain delete works", || delete(id).is_ok());
    }
}

/// The table is the first block of a partition of which each node takes one, to learn the address.
fn table_in_window() -> (PartId, usize) {
    let size = size_of::<Table>();
    let builder = Builder::new(name("table")).contiguous(2 * size as u64);
    let builder = builder.block_size(size as u64).global(true);
    let partition = Box::leak(Box::new(builder.open_or_create().expect("the table")));
    let block = partition
        .get()
        .expect("a block that no earlier run has left");
    let offset = block.index() as usize * size;
    (partition.id(), block.into_raw().as_ptr() as usize - offset)
}

fn main() {
    let number = |text: Option<String>, default: usize| {
        let parse = |text: String| text.parse().expect("usage: histories [STEPS [SEED]]");
        text.map_or(default as u64, parse)
    };
    let steps = number(std::env::args().nth(1), repeats(400_000, 4_000_000));
    let seed = number(std::env::args().nth(2), 1);
    let nodes = number(std::env::var("RTPART_NODES").ok(), 1) as usize;
    let node = number(std::env::var("RTPART_NODE").ok().filter(|_| nodes > 1), 1) as usize - 1;
    assert!(nodes <= 2, "the table has room for two nodes");
    println!("TAP version 13\n1..1\n# {steps} steps, seed {seed}");

    let window = (nodes > 1).then(table_in_window);
    let in_ram = || shared_words(size_of::<Table>() / 8).as_ptr() as usize;
    // SAFETY: The memory is aligned, large enough and zeroed at first, and a table is all atomics.
    // It stays mapped, as scratch pages once its partition is deleted.
    let table = unsafe { &*(window.map_or_else(in_ram, |it| it.1) as *const Table) };
    RUN.get_or_init(|| Run {
        table,
        seed,
        node,
        nodes,
    });
    std::panic::set_hook(Box::new(log::report));

    let outcome = catch_unwind(|| {
        play(steps);
        table.nodes_finished.raise();
        if node == 0 {
            wait("all nodes finish", || {
                table.nodes_finished.get() == nodes as u64
            });
            clear_up();
            window.inspect(|it| force_delete(it.0).expect("delete"));
        }
    });
    if outcome.is_err() {
        partitions().for_each(|(_, id)| _ = force_delete(id));
    }
    let verdict = if outcome.is_ok() { "ok" } else { "not ok" };
    println!("{verdict} 1 every answer is right, and no block is lost");
    std::process::exit(outcome.is_err().into());
}
