// SPDX-License-Identifier: GPL-2.0

//! The peak that a ledger reports, beside the true one.

#![cfg(not(loom))]

mod common;

use common::{seeded, Pool, Task, Way};
use proptest::prelude::*;
use rtpart_uapi::ledger::{Baseline, Orphans, SHELVES, SMALL_POOL};

const TASKS: usize = 4;

#[derive(Clone, Debug)]
enum Step {
    Get(usize),
    GetMany(usize),
    Put(prop::sample::Index, usize),
    Reset,
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        8 => (1..12usize).prop_map(Step::Get),
        3 => (1..12usize).prop_map(Step::GetMany),
        12 => (any::<prop::sample::Index>(), 1..24usize).prop_map(|(at, count)| Step::Put(at, count)),
        1 => Just(Step::Reset),
    ]
}

/// As the library and the module do it.
fn get(task: &Task, hint: Option<u32>) -> Option<u32> {
    let next = task
        .shelf
        .and_then(|shelf| task.ledger.get_next(&task.actor, shelf));
    match next {
        Some(rtpart_uapi::ledger::Taken::Kept(index)) => Some(index),
        _ => task.get_by(hint.map_or(Way::General, Way::Again)).ok(),
    }
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn the_true_peak_lies_within_what_is_stated(
        blocks in prop_oneof![8..33u32, 33..257u32, 257..1100u32],
        is_direct: bool,
        steps in prop::collection::vec((0..TASKS, step()), 1..120),
    ) {
        let pool = Pool::new(blocks, SHELVES * usize::from(is_direct));
        // The last has no shelf, like a driver.
        let tasks: Vec<_> = (0..TASKS).map(|it| pool.task(it as u32, it + 1 < TASKS)).collect();
        let (mut out, mut hints, mut truth) = (Vec::new(), [None; TASKS], 0);
        let (mut generations, mut reset) = (vec![0; blocks as usize], None);
        for (who, step) in steps {
            let task = &tasks[who];
            match step {
                Step::Get(count) => out.extend((0..count).map_while(|_| get(task, hints[who]))),
                Step::GetMany(count) => {
                    let next = |&last: &u32| task.ledger.get_after(&task.actor, last, drop);
                    let mut last = task.get().ok();
                    out.extend(last);
                    for _ in 1..count {
                        last = last.as_ref().and_then(next);
                        out.extend(last);
                    }
                }
                Step::Put(at, count) => for _ in 0..count.min(out.len()) {
                    let index = out.swap_remove(at.index(out.len()));
                    task.put(index).unwrap();
                    hints[who] = (!is_direct).then_some(index);
                },
                Step::Reset => {
                    task.ledger.sweep(|| (), |_| false, Orphans::Free);
                    (reset, truth) = (Some(task.ledger.note_baseline(|| (), &mut generations)), 0);
                }
            }
            truth = truth.max(out.len() as u32);
            let (out, strays) = reset.unwrap_or_default();
            let users = if reset.is_some() && !is_direct { TASKS as u32 } else { 0 };
            let baseline = Baseline { generations: &generations, out, strays: strays + users };
            let peak = task.ledger.peak(|| (), &baseline);
            prop_assert!((peak.high_water - peak.excess..=peak.high_water).contains(&truth), "{peak:?} for {truth}");
            if reset.is_none() && (!is_direct || blocks as usize <= SMALL_POOL) {
                prop_assert_eq!((peak.high_water, peak.excess), (truth, 0));
            }
        }
    }
}
