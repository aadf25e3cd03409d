// SPDX-License-Identifier: GPL-2.0

//! Whatever bytes a ledger holds, its operations stay in bounds, end, and do not panic.

#![cfg(not(loom))]

mod common;

use std::sync::mpsc;
use std::time::Duration;

use common::{holder, layout, seeded};
use proptest::prelude::*;
use proptest::sample::Index;
use rtpart_uapi::ledger::{Actor, Ledger, Orphans, ReaderId, Readers, LEDGER_ALIGN, SHELVES};

const WORDS_IN_LINE: usize = LEDGER_ALIGN / 8;
const FENCE: Line = Line([0x5a5a_5a5a_5a5a_5a5a; WORDS_IN_LINE]);
/// The gate's place among the ledger's 64-bit words, and its value while the partition lives.
const GATE: usize = 1;
const OPEN: u64 = 1;

#[derive(Clone, Copy, PartialEq, Debug)]
#[repr(C, align(128))]
struct Line([u64; WORDS_IN_LINE]);

/// Values that mean something to a ledger are more harmful than noise.
fn value() -> impl Strategy<Value = u64> {
    prop_oneof![
        any::<u64>(),
        0..4u64,
        Just(u64::MAX),
        (0..64u32).prop_map(|bit| 1 << bit),
        (0..80u64, 0..1200u64).prop_map(|(low, high)| high << 32 | low),
    ]
}

fn exercise(ledger: Ledger, blocks: u32) {
    let actor = Actor::new(holder(0));
    assert!(ledger.claim_shelf(&actor).is_none_or(|it| it < SHELVES));
    for round in 0..100 {
        let shelf = ledger.shelf(round as usize % (SHELVES + 8));
        let index = round * 37 % (blocks + 2);
        let taken = [
            ledger.get(&actor, shelf, drop).ok(),
            ledger.get_again(&actor, index),
            ledger.get_again(&actor, u32::MAX - round),
            ledger.get_lowest(&actor),
            ledger.get_briefly(&actor, drop).ok(),
        ];
        let mut taken = Vec::from_iter(taken.into_iter().flatten());
        taken.sort_unstable();
        assert!(taken.is_sorted_by(|one, next| one < next), "{taken:?}");
        assert!(taken.iter().all(|&index| index < blocks));
        if let Ok(generation) = ledger.generation_of(&actor, index) {
            assert!(index < blocks);
            assert_eq!(ledger.adopt(&actor, index, generation), Ok(()));
        }
        assert!(ledger.put(&actor, shelf, index).is_err() || index < blocks);
    }
    ledger.count_failed_get();
    assert!(ledger.census(|| (), drop).out <= blocks);
    assert!(ledger.sweep(|| (), |_| true, Orphans::Free) <= blocks);
    assert_eq!(ledger.census(|| (), drop).out, 0);
    if ledger.gate().check(&actor).is_ok() {
        assert_eq!(ledger.close_if_unused(|| ()), Ok(()));
    }
}

fn exercise_readers(readers: Readers, blocks: u32, mut known: Vec<ReaderId>) {
    let actor = Actor::new(holder(0));
    known.extend(readers.seated().chain(readers.open(0, 2)));
    for round in 0..100 {
        let index = readers.ledger().get(&actor, None, drop);
        let index = index.unwrap_or(round * 37 % (blocks + 2));
        assert!(readers.publish(&actor, None, index, 0).is_err() || index < blocks);
        let reader = known[round as usize % known.len()];
        assert!(readers.read(reader).map_or(true, |it| it.0 < blocks));
        assert!(readers.give_back(reader, index).is_err() || index < blocks);
        readers.set_asleep(reader, readers.has_news(reader));
    }
    readers.census(|| (), |it| assert!(it.waiting.max(it.in_hand) <= blocks));
    readers.mend(|| (), |_| true);
    readers.close(|| (), |_| true);
    assert_eq!(readers.seated().count(), 0);
}

/// Opens three readers, and gives each something to read.
fn populate(readers: Readers) -> Vec<ReaderId> {
    let (actor, opened) = (
        Actor::new(holder(1)),
        [0, 1, 1].map(|it| readers.open(0, it)),
    );
    let index = readers.ledger().get(&actor, None, drop).unwrap();
    readers.publish(&actor, None, index, 0).unwrap();
    opened.map(Result::unwrap).into()
}

/// Has `damage` overwrite a new ledger's words, and uses what is left.
fn survives(blocks: u32, seats: u32, damage: impl FnOnce(&mut [u64]) + Send + 'static) {
    let (done, outcome) = mpsc::channel();
    std::thread::spawn(move || {
        let layout = layout(blocks, true).with_readers(seats);
        let mut memory = vec![FENCE; layout.size().div_ceil(LEDGER_ALIGN) + 2];
        let start = memory.as_mut_ptr().wrapping_add(1).cast::<u64>();
        // SAFETY: There are `size` aligned bytes at `start`, and each view ends before the next.
        unsafe {
            start.write_bytes(0, layout.size() / 8);
            layout.ledger_at(start.cast()).initialise();
            let known = layout.readers_at(start.cast()).map(populate);
            damage(std::slice::from_raw_parts_mut(start, layout.size() / 8));
            if let Some((readers, known)) = layout.readers_at(start.cast()).zip(known) {
                exercise_readers(readers, blocks, known);
            }
            exercise(layout.ledger_at(start.cast()), blocks);
        }
        assert_eq!((memory[0], memory[memory.len() - 1]), (FENCE, FENCE));
        done.send(()).unwrap();
    });
    let waited = outcome.recv_timeout(Duration::from_secs(120));
    waited.expect("an operation panicked, or does not end");
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn a_ledger_of_noise(
        blocks in 1..1200u32,
        seats in prop_oneof![Just(0), 3..=16u32],
        noise in prop::collection::vec(value(), 1..200),
    ) {
        survives(blocks, seats, move |words| {
            words.iter_mut().zip(noise.iter().cycle()).for_each(|(word, noise)| *word = *noise);
            // Behind a closed gate nothing would be tried.
            words[GATE] = words[GATE] & u64::from(u32::MAX) | OPEN;
        });
    }

    #[test]
    fn a_ledger_with_a_few_words_wrong(
        blocks in prop_oneof![1..40u32, 500..1200u32],
        strokes in prop::collection::vec((any::<Index>(), value()), 1..300),
        tree in prop::collection::vec(value(), 0..5),
    ) {
        let layout = layout(blocks, true);
        survives(blocks, 0, move |words| {
            strokes.iter().for_each(|(at, value)| *at.get_mut(words) = *value);
            let nodes = words.len() - layout.blocks - layout.nodes;
            words[nodes..][..tree.len()].copy_from_slice(&tree);
        });
    }

    #[test]
    fn a_few_of_the_readers_words_wrong(
        blocks in 1..20u32,
        strokes in prop::collection::vec((any::<Index>(), value()), 1..60),
    ) {
        let before = layout(blocks, true).size() / 8;
        survives(blocks, 4, move |words| {
            strokes.iter().for_each(|(at, value)| *at.get_mut(&mut words[before..]) = *value);
        });
    }
}

#[test]
fn a_ledger_of_zeros_or_of_ones() {
    for (blocks, seats) in [(1, 0), (1, 16), (513, 0), (513, 3), (16385, 0)] {
        survives(blocks, seats, |words| words.fill(0));
        survives(blocks, seats, |words| words.fill(u64::MAX));
    }
}
