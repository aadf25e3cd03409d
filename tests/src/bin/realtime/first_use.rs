// SPDX-License-Identifier: GPL-2.0

//! However first uses race with each other and with a delete, no mapping is left behind.

use std::sync::Barrier;

use rtpart::{ext, Status};
use rtpart_tests::safety::module_mappings;
use rtpart_tests::{assert_fails, delete, get, ret, Kind, Suite};

const THREADS: usize = 4;
/// Enough that mapping takes a while.
const BLOCKS: usize = 1 << 15;

/// Runs `work` in threads that start together, and `meanwhile` in this one.
fn together(work: impl Fn() + Sync, meanwhile: impl FnOnce()) {
    let start = Barrier::new(THREADS + 1);
    std::thread::scope(|scope| {
        for _ in 0..THREADS {
            scope.spawn(|| {
                start.wait();
                work();
            });
        }
        start.wait();
        meanwhile();
    });
}

fn with_each_other(kind: Kind) {
    for _ in 0..8 {
        let id = kind.pool(BLOCKS).id;
        together(|| ext::prepare(id).unwrap(), || {});
        assert_eq!(module_mappings(), 1 + usize::from(kind.direct));
        delete(id).unwrap();
        assert_eq!(module_mappings(), 0);
    }
}

fn with_a_delete(kind: Kind) {
    let mut random = fastrand::Rng::with_seed(10);
    for round in 0..24 {
        let id = kind.pool(BLOCKS).id;
        let work = || {
            let mut outcome = ext::prepare(id);
            while outcome.is_ok() && round & 1 == 1 {
                outcome = get(id).and_then(|block| ret(id, block));
                std::thread::sleep(std::time::Duration::from_millis(5));
            }
            if outcome.is_err() {
                assert_fails(outcome, Status::ObjectDeleted);
            }
        };
        together(work, || {
            std::thread::sleep(std::time::Duration::from_micros(random.u64(..8000)));
            while delete(id).is_err() {}
        });
        assert_eq!(module_mappings(), 0, "in round {round}");
    }
}

pub fn add(suite: &mut Suite) {
    suite.each_path("first use: racing ones keep one mapping", with_each_other);
    suite.each_path("first use: racing a delete, it keeps none", with_a_delete);
}
