// SPDX-License-Identifier: GPL-2.0

//! Each pair of the steps of publishers and readers. It runs as `loom.rs` does.

#![cfg(loom)]

mod common;

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;

use common::{holder, ReadPool};
use loom::cell::UnsafeCell;
use rtpart_uapi::atomic::SWITCH_EVERYWHERE;
use rtpart_uapi::ledger::{Actor, Holder, Orphans, ReaderId, Refusal};

const BLOCKS: u32 = 4;
/// The two readers that are open from the start, and the depth of each.
const DEEP: usize = 0;
const SHALLOW: usize = 1;
const DEPTHS: [u32; 2] = [0, 1];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Step {
    /// Gets a block, fills it and publishes it.
    Publish,
    Read(usize),
    /// Returns block 0, be it in hand or not.
    Return(usize),
    /// Reads a block and returns it, so that it can go round again.
    Consume(usize),
    Open,
    Close(usize),
    /// Closes a reader, and opens another in its seat.
    Replace(usize),
    /// The sweep after the death of a process that had no part here.
    Mend,
}
use Step::*;

const STEPS: [Step; 13] = [
    Publish,
    Read(DEEP),
    Read(SHALLOW),
    Return(DEEP),
    Return(SHALLOW),
    Consume(DEEP),
    Consume(SHALLOW),
    Open,
    Close(DEEP),
    Close(SHALLOW),
    Replace(DEEP),
    Replace(SHALLOW),
    Mend,
];

struct Witness {
    id: ReaderId,
    is_closed: bool,
    /// The last tag whose publish had begun when the open ended, and the last that had ended before.
    opened_between: (u64, u64),
    tags: Vec<u64>,
    in_hand: BTreeSet<u32>,
}

/// Loom runs one thread at a time, and switches only at the ledger's words.
#[derive(Default)]
struct Notes {
    readers: Vec<Witness>,
    last_tag: u64,
    settled_tag: u64,
}

struct Scene {
    parts: ReadPool,
    /// Loom objects if a write of these is not ordered with every read.
    bytes: [UnsafeCell<u64>; BLOCKS as usize],
    notes: RefCell<Notes>,
}

impl Scene {
    fn after(steps: &[Step]) -> Rc<Self> {
        let scene = Self {
            parts: ReadPool::new(BLOCKS, 3),
            bytes: Default::default(),
            notes: RefCell::default(),
        };
        DEPTHS.into_iter().for_each(|depth| scene.open(depth));
        steps.iter().for_each(|&step| scene.take(step));
        scene.settle();
        Rc::new(scene)
    }

    fn settle(&self) {
        let notes = &mut *self.notes.borrow_mut();
        notes.settled_tag = notes.last_tag;
    }

    fn id(&self, reader: usize) -> ReaderId {
        self.notes.borrow().readers[reader].id
    }

    fn take(&self, step: Step) {
        match step {
            Publish => self.publish(),
            Read(reader) => drop(self.read(reader)),
            Return(reader) => self.give_back(reader, 0),
            Consume(reader) => {
                let index = self.read(reader);
                index.into_iter().for_each(|it| self.give_back(reader, it));
            }
            Open => self.open(1),
            Close(reader) => self.close(reader),
            Replace(reader) => {
                self.close(reader);
                self.open(DEPTHS[reader]);
            }
            Mend => self.parts.readers().mend(|| (), |it| it == holder(9)),
        }
    }

    fn publish(&self) {
        let task = self.parts.pool.task(0, false);
        let index = task.get().expect("there are enough blocks");
        let tag = {
            let notes = &mut *self.notes.borrow_mut();
            let has_it = |it: &Witness| !it.is_closed && it.in_hand.contains(&index);
            assert!(!notes.readers.iter().any(has_it), "{index} is in hand");
            notes.last_tag += 1;
            notes.last_tag
        };
        // SAFETY: Loom checks the access.
        self.bytes[index as usize].with_mut(|it| unsafe { *it = tag });
        let readers = self.parts.readers();
        readers.publish(&task.actor, None, index, tag).unwrap();
    }

    fn read(&self, reader: usize) -> Option<u32> {
        let outcome = self.parts.readers().read(self.id(reader));
        let witness = &mut self.notes.borrow_mut().readers[reader];
        match outcome {
            // What a get gives while its reader closes is of use to nobody.
            _ if witness.is_closed => None,
            Ok((index, tag)) => {
                // SAFETY: Loom checks the access.
                assert_eq!(self.bytes[index as usize].with(|it| unsafe { *it }), tag);
                assert!(!witness.tags.contains(&tag), "{tag} came twice");
                witness.tags.push(tag);
                witness.in_hand.insert(index);
                assert!(reader != SHALLOW || witness.in_hand.len() == 1);
                Some(index)
            }
            Err(Refusal::Empty | Refusal::HandsFull) => None,
            Err(refusal) => panic!("{refusal:?}"),
        }
    }

    fn give_back(&self, reader: usize, index: u32) {
        let had_it = self.notes.borrow_mut().readers[reader]
            .in_hand
            .remove(&index);
        let outcome = self.parts.readers().give_back(self.id(reader), index);
        let is_closed = self.notes.borrow().readers[reader].is_closed;
        assert!(is_closed || outcome.is_ok() == had_it, "{outcome:?}");
    }

    fn open(&self, depth: u32) {
        let settled = self.notes.borrow().settled_tag;
        match self.parts.readers().open(0, depth) {
            Ok(id) => {
                let notes = &mut *self.notes.borrow_mut();
                notes.readers.push(Witness {
                    id,
                    is_closed: false,
                    opened_between: (settled, notes.last_tag),
                    tags: Vec::new(),
                    in_hand: BTreeSet::new(),
                });
            }
            Err(refusal) => assert_eq!(refusal, Refusal::Empty),
        }
    }

    fn close(&self, reader: usize) {
        self.notes.borrow_mut().readers[reader].is_closed = true;
        let id = self.id(reader);
        self.parts.readers().close(|| (), |it| it == id);
    }

    fn empty_hands(&self, reader: usize) {
        let in_hand = self.notes.borrow().readers[reader].in_hand.clone();
        in_hand
            .into_iter()
            .for_each(|it| self.give_back(reader, it));
    }

    /// Each open reader has got or missed each block, and once they return those, all are free.
    fn assert_sound(&self) {
        self.parts.readers().census(
            || (),
            |it| assert!(it.depth == 0 || it.waiting <= it.depth, "{it:?}"),
        );
        let count = self.notes.borrow().readers.len();
        for reader in (0..count).filter(|&it| !self.notes.borrow().readers[it].is_closed) {
            self.empty_hands(reader);
            while self.read(reader).is_some() {
                self.empty_hands(reader);
            }
            let missed = self.parts.readers().missed(self.id(reader)).unwrap();
            let notes = self.notes.borrow();
            let Witness {
                tags,
                opened_between: (early, late),
                ..
            } = &notes.readers[reader];
            let due = notes.last_tag - late..=notes.last_tag - early;
            assert!(tags.iter().all(|tag| tag > early), "{tags:?}");
            assert!(due.contains(&(tags.len() as u64 + missed)), "{tags:?}");
        }
        assert_eq!(self.parts.pool.drain(), BTreeSet::from_iter(0..BLOCKS));
    }
}

/// Tries what loom chooses up to `deepest` preemptions, and then, if `is_exhaustive`, everything up to two.
fn search(deepest: usize, is_exhaustive: bool, model: impl Fn() + Copy + Send + Sync + 'static) {
    for (is_everywhere, preemptions) in
        &[(false, deepest), (true, 2)][..=usize::from(is_exhaustive)]
    {
        SWITCH_EVERYWHERE.set(*is_everywhere);
        let mut builder = loom::model::Builder::new();
        builder.preemption_bound.get_or_insert(*preemptions);
        builder.max_branches = 10_000;
        builder.check(model);
    }
}

fn explore(model: impl Fn() + Copy + Send + Sync + 'static) {
    search(6, true, model);
}

fn race<A: 'static, B: 'static>(
    scene: &Rc<Scene>,
    first: impl FnOnce(&Scene) -> A + 'static,
    second: impl FnOnce(&Scene) -> B + 'static,
) -> (A, B) {
    let [one, other] = [scene.clone(), scene.clone()];
    let first = loom::thread::spawn(move || first(&one));
    let second = loom::thread::spawn(move || second(&other));
    (first.join().unwrap(), second.join().unwrap())
}

/// A reader's return of block 0 beside its own get or return has no one right answer. Other tests judge those.
fn share_a_block(one: Step, other: Step) -> bool {
    matches!((one, other), (Return(a), Return(b) | Consume(b) | Read(b)) if a == b)
}

fn each_pair_after(start: &'static [Step]) {
    let is_exhaustive = std::env::var_os("RTPART_TEST_ALL").is_some_and(|it| !it.is_empty());
    // With blocks about, each further preemption takes several times as long.
    let deepest = if start.is_empty() { 6 } else { 3 };
    for (position, &first) in STEPS.iter().enumerate() {
        for &second in &STEPS[position..] {
            if share_a_block(first, second) || share_a_block(second, first) {
                continue;
            }
            println!("{first:?} beside {second:?}");
            search(deepest, is_exhaustive, move || {
                let scene = Scene::after(start);
                race(&scene, move |it| it.take(first), move |it| it.take(second));
                scene.assert_sound();
            });
        }
    }
}

#[test]
fn each_pair_with_nothing_published() {
    each_pair_after(&[]);
}

#[test]
fn each_pair_while_a_block_waits_for_both() {
    each_pair_after(&[Publish]);
}

#[test]
fn each_pair_while_a_block_waits_only_where_it_can_be_pushed_out() {
    each_pair_after(&[Publish, Consume(DEEP)]);
}

#[test]
fn each_pair_while_a_block_is_in_hand_and_another_waits() {
    each_pair_after(&[Publish, Read(DEEP), Read(SHALLOW), Publish]);
}

#[test]
fn a_block_that_three_threads_pass_is_got_or_missed_once() {
    for third in [Publish, Consume(SHALLOW)] {
        search(2, false, move || {
            let scene = Scene::after(&[Close(DEEP), Publish]);
            let other = scene.clone();
            let other = loom::thread::spawn(move || other.take(third));
            race(
                &scene,
                |it| it.take(Publish),
                |it| it.take(Consume(SHALLOW)),
            );
            other.join().unwrap();
            scene.assert_sound();
        });
    }
}

#[test]
fn of_two_returns_by_one_reader_one_succeeds() {
    explore(|| {
        let scene = Scene::after(&[Publish, Read(SHALLOW)]);
        scene.notes.borrow_mut().readers[SHALLOW].in_hand.clear();
        let give_back = |it: &Scene| it.parts.readers().give_back(it.id(SHALLOW), 0);
        let (first, second) = race(&scene, give_back, give_back);
        assert_ne!(first.is_ok(), second.is_ok());
        scene.assert_sound();
    });
}

#[test]
fn a_return_beside_the_readers_own_get_frees_a_hand_or_is_refused() {
    explore(|| {
        let scene = Scene::after(&[Publish, Read(SHALLOW), Publish]);
        race(&scene, |it| it.take(Return(SHALLOW)), |it| it.read(SHALLOW));
        scene.assert_sound();
    });
}

#[test]
fn of_a_publish_and_another_use_of_the_block_one_succeeds() {
    type Rival = fn(&Scene, u64) -> bool;
    let publish: Rival = |it, _| {
        let readers = it.parts.readers();
        readers.publish(&Actor::new(holder(0)), None, 0, 0).is_ok()
    };
    let put: Rival = |it, _| it.parts.pool.task(1, false).put(0).is_ok();
    let adopt: Rival = |it, generation| {
        let task = it.parts.pool.task(1, false);
        task.adopt(0, generation).and_then(|()| task.put(0)).is_ok()
    };
    for rival in [publish, put, adopt] {
        explore(move || {
            let scene = Scene::after(&[]);
            let task = scene.parts.pool.task(0, false);
            let generation = task.generation_of(task.get().unwrap()).unwrap();
            let (first, second) = race(
                &scene,
                move |it| publish(it, 0),
                move |it| rival(it, generation),
            );
            assert_ne!(first, second);
            scene.parts.readers().close(|| (), |_| true);
            assert_eq!(scene.parts.pool.drain(), BTreeSet::from_iter(0..BLOCKS));
        });
    }
}

/// Or else a sweep would not finish that publish if its maker died in it.
#[test]
fn a_publish_that_loses_to_an_adopters_leaves_the_adopter_on_record() {
    explore(|| {
        let scene = Scene::after(&[]);
        let task = scene.parts.pool.task(0, false);
        let generation = task.generation_of(task.get().unwrap()).unwrap();
        let publish = |it: &Scene, number| {
            let (readers, actor) = (it.parts.readers(), Actor::new(holder(number)));
            let mut attempts = std::iter::repeat_with(|| readers.publish(&actor, None, 0, 0));
            attempts.find(|it| *it != Err(Refusal::Contended)).unwrap()
        };
        let (first, second) = race(
            &scene,
            move |it| publish(it, 0),
            move |it| {
                it.parts.pool.task(1, false).adopt(0, generation)?;
                publish(it, 1)
            },
        );
        assert_ne!(first.is_ok(), second.is_ok());
        let on_record = std::cell::Cell::new(None);
        let note = |publisher| on_record.replace(Some(publisher)).is_some();
        scene.parts.readers().mend(|| (), note);
        assert_eq!(on_record.get(), Some(holder(second.is_ok().into())));
    });
}

#[test]
fn a_reader_that_falls_asleep_sees_the_block_or_is_told() {
    explore(|| {
        let scene = Scene::after(&[]);
        let publish = |it: &Scene| {
            let task = it.parts.pool.task(0, false);
            let index = task.get().unwrap();
            it.parts.readers().publish(&task.actor, None, index, 0)
        };
        let doze = |it: &Scene| {
            it.parts.readers().set_asleep(it.id(DEEP), true);
            it.parts.readers().has_news(it.id(DEEP))
        };
        let (publication, has_seen) = race(&scene, publish, doze);
        assert!(has_seen || publication.unwrap().asleep == 1 << DEEP);
    });
}

#[test]
fn a_delete_never_overlooks_a_block_that_is_being_published() {
    explore(|| {
        let scene = Scene::after(&[]);
        let task = scene.parts.pool.task(0, false);
        let index = task.get().unwrap();
        let publish = move |it: &Scene| {
            let readers = it.parts.readers();
            readers.publish(&Actor::new(holder(0)), None, index, 0)
        };
        let delete = |it: &Scene| it.parts.pool.ledger().close_if_unused(|| ());
        assert!(race(&scene, publish, delete).1.is_err());
    });
}

/// What a node does to take over from node 2, which may only be paused.
fn evict(scene: &Scene) {
    let (readers, is_gone) = (scene.parts.readers(), |it: Holder| it.node() == 2);
    readers.close(|| (), |it| it.node() == 2);
    readers.mend(|| (), is_gone);
    readers.ledger().sweep(|| (), is_gone, Orphans::Free);
}

/// Gets a block and publishes it as a process on `node`, and gives its index.
fn publish_on(scene: &Scene, node: u32) -> u32 {
    let (readers, actor) = (scene.parts.readers(), Actor::new(Holder::new(node, 3)));
    let index = readers.ledger().get(&actor, None, drop).unwrap();
    while let Err(refusal) = readers.publish(&actor, None, index, 0) {
        assert_eq!(refusal, Refusal::Contended);
    }
    index
}

/// Gets and returns all that waits, and gives the indices.
fn catch_up(scene: &Scene, reader: ReaderId) -> Vec<u32> {
    let readers = scene.parts.readers();
    let indices = std::iter::from_fn(|| readers.read(reader).ok()).map(|it| it.0);
    let give_back = |&index: &u32| assert!(readers.give_back(reader, index).is_ok());
    indices.inspect(give_back).collect()
}

#[test]
fn a_publisher_that_is_evicted_and_goes_on_harms_no_later_one() {
    explore(|| {
        let scene = Scene::after(&[Close(SHALLOW)]);
        let actor = Actor::new(Holder::new(2, 3));
        scene.parts.pool.ledger().get(&actor, None, drop).unwrap();
        let (_, index) = race(
            &scene,
            move |it| it.parts.readers().publish(&actor, None, 0, 0),
            |it| {
                evict(it);
                publish_on(it, 1)
            },
        );
        // As its node does when it joins again.
        evict(&scene);
        let got = catch_up(&scene, scene.id(DEEP));
        assert_eq!(got.iter().filter(|&&it| it == index).count(), 1, "{got:?}");
        assert_eq!(scene.parts.pool.drain(), BTreeSet::from_iter(0..BLOCKS));
    });
}

#[test]
fn an_open_or_a_close_that_is_evicted_and_goes_on_harms_no_successor() {
    for closes in [false, true] {
        explore(move || {
            let scene = Scene::after(&[Close(DEEP), Close(SHALLOW)]);
            let early = closes.then(|| scene.parts.readers().open(2, 1).unwrap());
            let late = move |it: &Scene| match early {
                Some(reader) => it.parts.readers().close(|| (), |it| it == reader),
                None => drop(it.parts.readers().open(2, 1)),
            };
            let take_over = |it: &Scene| {
                evict(it);
                let attempts = std::iter::repeat_with(|| it.parts.readers().open(1, 0));
                let successor = attempts.take(3).find_map(Result::ok).unwrap();
                (successor, publish_on(it, 1))
            };
            let ((), (successor, first)) = race(&scene, late, take_over);
            evict(&scene);
            let second = publish_on(&scene, 1);
            assert_eq!(catch_up(&scene, successor), [first, second]);
            assert_eq!(scene.parts.pool.drain(), BTreeSet::from_iter(0..BLOCKS));
        });
    }
}
