// SPDX-License-Identifier: GPL-2.0

//! The ledger's races, in every interleaving up to eight preemptions.
//!
//! `RUSTFLAGS="--cfg loom" cargo test --release -p rtpart-uapi --test loom`. Groups, nodes and
//! shelves then hold two, so that five blocks make a tree of two levels. `LOOM_MAX_PREEMPTIONS`
//! searches deeper.

#![cfg(loom)]

mod common;

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::sync::Arc;

use common::{holder, Pool, Task, Way};
use loom::thread::{self, JoinHandle};
use rtpart_uapi::ledger::{Actor, Orphans, Refusal};
use rtpart_uapi::options::OWN_RETURNS;

const PREEMPTIONS: usize = 8;

/// Tasks 0 and 1 have shelves in a `DIRECT` ledger, and no task has in another.
#[derive(Clone)]
struct Scene(Arc<Pool>);

impl Scene {
    /// A ledger whose first `out` blocks task 0 holds.
    fn new(blocks: u32, out: u32, direct: bool) -> Self {
        let pool = Pool::new(blocks, if direct { 2 } else { 0 });
        let [first, _] = [0, 1].map(|number| pool.task(number, true));
        (0..out).for_each(|index| assert_eq!(first.get(), Ok(index)));
        Self(Arc::new(pool))
    }

    fn task(&self, number: u32) -> Task<'_> {
        let ledger = self.0.ledger();
        Task {
            ledger,
            actor: Actor::new(holder(number)),
            shelf: ledger.shelf(number as usize),
        }
    }

    fn spawn<R: 'static>(
        &self,
        number: u32,
        run: impl FnOnce(Task) -> R + 'static,
    ) -> JoinHandle<R> {
        let scene = self.clone();
        thread::spawn(move || run(scene.task(number)))
    }

    /// Runs `first` as task 0 beside `second` as task 1.
    fn race<A: 'static, B: 'static>(
        &self,
        first: impl FnOnce(Task) -> A + 'static,
        second: impl FnOnce(Task) -> B + 'static,
    ) -> (A, B) {
        let (first, second) = (self.spawn(0, first), self.spawn(1, second));
        (first.join().unwrap(), second.join().unwrap())
    }

    /// Exactly these blocks can still be had, each once.
    fn assert_free(&self, blocks: impl IntoIterator<Item = u32>) {
        assert_eq!(self.0.drain(), BTreeSet::from_iter(blocks));
    }
}

/// If its ledger has shelves, it is explored as a small pool and as a large one.
fn explore(model: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(PREEMPTIONS);
    builder.max_branches = 10_000;
    let model = Arc::new(model);
    for is_large in [false, true] {
        let model = model.clone();
        common::ALL_LARGE.set(is_large);
        builder.check(move || model());
        if !common::HAS_SHELVES.get() {
            break;
        }
    }
}

/// Explores `model` for a ledger without shelves, and for one with.
fn on_both_paths(model: impl Fn(bool) + Copy + Send + Sync + 'static) {
    for direct in [false, true] {
        explore(move || model(direct));
    }
}

/// Explores `model` for each of the gets, with `hint` for the one that takes a hint.
fn in_every_way(hint: u32, model: impl Fn(Way) + Copy + Send + Sync + 'static) {
    for way in Way::all(hint) {
        explore(move || model(way));
    }
}

fn assert_one_wins<T: Copy + Debug + PartialEq>(
    outcomes: (Result<T, Refusal>, Result<T, Refusal>),
    prize: T,
    refusal: Refusal,
) {
    let (won, lost) = (Ok(prize), Err(refusal));
    assert!(
        outcomes == (won, lost) || outcomes == (lost, won),
        "{outcomes:?}"
    );
}

#[test]
fn of_two_returns_one_succeeds() {
    on_both_paths(|direct| {
        let scene = Scene::new(2, 2, direct);
        let outcomes = scene.race(|task| task.put(0), |task| task.put(0));
        assert_one_wins(outcomes, (), Refusal::NotOut);
        scene.assert_free([0]);
    });
}

#[test]
fn under_own_returns_an_adoption_defeats_the_senders_return() {
    on_both_paths(|direct| {
        let scene = Scene::new(2, 2, direct);
        let generation = scene.task(0).generation_of(0).unwrap();
        let strict = |task: Task| task.actor.under(OWN_RETURNS);
        let outcomes = scene.race(
            move |task| task.ledger.put(&strict(task), task.shelf, 0),
            move |task| task.ledger.adopt(&strict(task), 0, generation),
        );
        assert_one_wins(outcomes, (), Refusal::NotOut);
        scene.assert_free(outcomes.0.map(|()| 0));
    });
}

#[test]
fn of_two_gets_one_has_the_last_block() {
    on_both_paths(|direct| {
        let scene = Scene::new(3, 2, direct);
        let outcomes = scene.race(|task| task.get(), |task| task.get());
        assert_one_wins(outcomes, 2, Refusal::Empty);
        scene.assert_free([]);
    });
}

#[test]
fn of_two_gets_of_any_kind_one_has_a_returned_block() {
    for other in Way::all(1) {
        in_every_way(1, move |way| {
            let scene = Scene::new(2, 2, false);
            scene.task(0).put(1).unwrap();
            let outcomes = scene.race(move |it| it.get_by(way), move |it| it.get_by(other));
            assert_one_wins(outcomes, 1, Refusal::Empty);
            scene.assert_free([]);
        });
    }
}

/// The get may read the block's word before the other's turn with it, and write after that.
#[test]
fn a_get_that_is_overtaken_revives_no_handle() {
    in_every_way(1, |way| {
        let scene = Scene::new(2, 2, false);
        scene.task(0).put(1).unwrap();
        let turn = |task: Task| {
            let generation = task.generation_of(task.get().ok()?).unwrap();
            task.put(1).unwrap();
            Some(generation)
        };
        let (got, generation) = scene.race(move |task| task.try_get(way), turn);
        if let Some(generation) = generation {
            assert_eq!(scene.task(1).adopt(1, generation), Err(Refusal::NotOut));
        }
        scene.assert_free(got.is_err().then_some(1));
    });
}

#[test]
fn a_get_beside_the_return_of_its_block_neither_loses_nor_doubles_it() {
    in_every_way(0, |way| {
        let scene = Scene::new(2, 2, false);
        let (got, put) = scene.race(move |task| task.try_get(way), |task| task.put(0));
        assert_eq!(put, Ok(()));
        scene.assert_free(got.is_err().then_some(0));
    });
}

/// One block is always free, but it moves from ahead of the search to behind it.
#[test]
fn empty_is_exact_while_the_free_block_moves_between_groups() {
    for way in [Way::General, Way::Briefly] {
        on_both_paths(move |direct| {
            let scene = Scene::new(3, 3, direct);
            scene.task(2).put(2).unwrap();
            let swap = |task: Task| task.put(0).and_then(|()| task.get());
            let (one, other) = scene.race(swap, move |task| task.get_by(way));
            assert_eq!(
                BTreeSet::from([one.unwrap(), other.unwrap()]),
                [0, 2].into()
            );
        });
    }
}

#[test]
fn empty_is_exact_while_the_free_block_moves_between_shelves() {
    explore(|| {
        let scene = Scene::new(2, 2, true);
        scene.task(1).put(1).unwrap();
        let seeker = scene.spawn(2, |task| task.get());
        scene.task(0).put(0).unwrap();
        let taken = scene.task(1).get().unwrap();
        assert_eq!(seeker.join().unwrap(), Ok(1 - taken));
    });
}

/// The get takes the last loose block and clears both levels, while the return needs them set.
#[test]
fn a_prune_hides_no_returned_block() {
    // From the same group, and from one under the other leaf.
    for returned in [2, 4] {
        in_every_way(3, move |way| {
            let scene = Scene::new(5, 5, false);
            scene.task(0).put(3).unwrap();
            let (got, put) = scene.race(move |it| it.get_by(way), move |it| it.put(returned));
            assert_eq!(put, Ok(()));
            scene.assert_free([3 + returned - got.unwrap()]);
        });
    }
}

#[test]
fn of_a_get_and_a_plain_delete_exactly_one_wins() {
    for way in Way::all(0) {
        on_both_paths(move |direct| {
            let scene = Scene::new(2, 1, direct);
            scene.task(0).put(0).unwrap();
            let close = |task: Task| task.ledger.close_if_unused(|| ());
            match scene.race(move |task| task.get_by(way), close) {
                (Ok(index), Err(Refusal::InUse)) => scene.assert_free([1 - index]),
                (Err(Refusal::Closed), Ok(())) => {
                    assert_eq!(scene.0.ledger().census(|| (), drop).out, 0);
                }
                outcomes => panic!("{outcomes:?}"),
            }
        });
    }
}

#[test]
fn of_two_plain_deletes_exactly_one_wins() {
    explore(|| {
        let close = |task: Task| task.ledger.close_if_unused(|| ());
        let outcomes = Scene::new(1, 0, false).race(close, close);
        assert_one_wins(outcomes, (), Refusal::Closed);
    });
}

#[test]
fn of_a_thief_and_the_shelfs_owner_one_has_its_last_block() {
    explore(|| {
        let scene = Scene::new(1, 1, true);
        scene.task(0).put(0).unwrap();
        let outcomes = scene.race(|task| task.get(), |task| task.get());
        assert_one_wins(outcomes, 0, Refusal::Empty);
        scene.assert_free([]);
    });
}

#[test]
fn a_thief_and_the_shelfs_owner_get_different_blocks() {
    explore(|| {
        let scene = Scene::new(2, 2, true);
        (0..2).for_each(|index| scene.task(0).put(index).unwrap());
        let cycle = |task: Task| task.put(task.get()?).and_then(|()| task.get());
        let (owners, thiefs) = scene.race(cycle, |task| task.get());
        assert_eq!(owners.unwrap() + thiefs.unwrap(), 1);
        scene.assert_free([]);
    });
}

/// The dead task holds block 0 and has shelved block 1, which the sweep moves into the tree.
#[test]
fn a_sweep_hides_no_free_block_from_a_get() {
    for orphans in [Orphans::Free, Orphans::Abandon] {
        explore(move || {
            let scene = Scene::new(2, 2, true);
            scene.task(0).put(1).unwrap();
            let sweep = move |task: Task| task.ledger.sweep(|| (), |it| it == holder(0), orphans);
            let (swept, got) = scene.race(sweep, |task| task.get());
            let got = got.unwrap();
            assert_eq!(swept, 1);
            scene.assert_free((orphans == Orphans::Free).then_some(1 - got));
        });
    }
}

#[test]
fn a_block_can_be_returned_while_it_is_being_abandoned() {
    on_both_paths(|direct| {
        let scene = Scene::new(1, 1, direct);
        let sweep = |task: Task| (task.ledger).sweep(|| (), |it| it == holder(0), Orphans::Abandon);
        assert_eq!(scene.race(sweep, |task| task.put(0)).1, Ok(()));
        scene.assert_free([0]);
    });
}

#[test]
fn a_waiter_finds_the_block_or_the_return_finds_the_waiter() {
    on_both_paths(|direct| {
        let wait = |task: Task| {
            task.ledger.set_waiting(0, true);
            task.get_by(Way::Briefly)
        };
        let give = |task: Task| {
            task.put(0).unwrap();
            task.ledger.has_waiters(&task.actor)
        };
        let (got, wakes) = Scene::new(1, 1, direct).race(wait, give);
        assert!(got == Ok(0) || wakes);
    });
}

#[test]
fn a_poller_sees_the_block_or_the_return_gives_notice() {
    on_both_paths(|direct| {
        let poll = |task: Task| {
            task.ledger.set_polled(0, true);
            assert!(task.ledger.ask_for_notice(&task.actor));
            task.ledger.has_free()
        };
        let give = |task: Task| {
            task.put(0).unwrap();
            task.ledger.has_waiters(&task.actor)
        };
        let scene = Scene::new(1, 1, direct);
        let (is_readable, gives_notice) = scene.race(poll, give);
        assert!(is_readable || gives_notice);
        scene.assert_free([0]);
    });
}

#[test]
fn an_adopted_block_is_not_also_free() {
    on_both_paths(|direct| {
        let scene = Scene::new(1, 1, direct);
        let generation = scene.task(0).generation_of(0).unwrap();
        match scene.race(|task| task.put(0), move |task| task.adopt(0, generation)) {
            // A return may also follow the adoption, since any task can return a block.
            (Ok(()), Ok(()) | Err(Refusal::NotOut)) => scene.assert_free([0]),
            (Err(Refusal::NotOut), Ok(())) => {
                scene.assert_free([]);
                let census = (scene.0.ledger()).census(|| (), |it| assert_eq!(it, holder(1)));
                assert_eq!(census.out, 1);
            }
            outcomes => panic!("{outcomes:?}"),
        }
    });
}

#[test]
fn a_handle_is_adopted_once() {
    explore(|| {
        let scene = Scene::new(1, 1, false);
        let generation = scene.task(0).generation_of(0).unwrap();
        let adopt = move |task: Task| task.adopt(0, generation);
        assert_one_wins(scene.race(adopt, adopt), (), Refusal::NotOut);
    });
}
