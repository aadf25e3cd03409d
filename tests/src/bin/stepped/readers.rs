// SPDX-License-Identifier: GPL-2.0

//! Publishers and readers of a `DIRECT` partition, frozen and then killed at each instruction.

use std::sync::atomic::AtomicU64;

use rtpart::{ext, Reader};
use rtpart_tests::safety::{poke, shared_words};
use rtpart_tests::{delete, get, info, repeats, ret, wait_until, Pool, Progress, Suite};

use crate::{ledger_reader, Stepped, DIRECT};

pub fn add(suite: &mut Suite) {
    suite.case("a publisher killed step by step", || each_stop(publisher));
    suite.case("a reader killed step by step", || each_stop(reader));
}

/// Runs a victim to where it is to be killed, and tells whether it had more to do.
type Advance<'a> = &'a dyn Fn(&Stepped, &Pool) -> bool;
type Scene = fn(&Pool, &'static AtomicU64, Advance) -> bool;

/// All that a death leaves behind is the ledger, so `make test` stops only where that has changed.
fn each_stop(scene: Scene) {
    let (is_done, mut progress) = (&shared_words(1)[0], Progress::start());
    let is_thorough = repeats(0, 1) == 1;
    for stop in 0.. {
        progress.reach(stop);
        let after_writes = |victim: &Stepped, pool: &Pool| {
            let ledger = ledger_reader(pool);
            (0..stop).all(|_| {
                let before = ledger();
                std::iter::from_fn(|| victim.step(1).then(&ledger)).any(|now| now != before)
            })
        };
        let after_steps = |victim: &Stepped, _: &Pool| victim.step(stop);
        let pool = DIRECT.pool_with(8, |it| it.readers(3).reclaim(true));
        let has_more = scene(
            &pool,
            is_done,
            [&after_writes as Advance, &after_steps][usize::from(is_thorough)],
        );
        wait_until("all are back", || info(pool.id).out == 0);
        pool.assert_whole();
        delete(pool.id).unwrap();
        if !has_more {
            println!(
                "# {stop} {}",
                ["writes", "instructions"][usize::from(is_thorough)]
            );
            assert!(stop > 5, "the path was not taken");
            return;
        }
    }
}

fn send(pool: &Pool, tag: u64) {
    let block = get(pool.id).unwrap();
    poke(block, tag);
    // SAFETY: No `Block` owns it.
    unsafe { ext::publish(pool.id, block as _, tag) }.unwrap();
}

fn catch_up(reader: &Reader) -> Vec<u64> {
    let blocks = std::iter::from_fn(|| reader.try_get().unwrap());
    let checked = blocks.inspect(|it| assert_eq!(it[..8], it.tag().to_ne_bytes()));
    checked.map(|it| it.tag()).collect()
}

/// It publishes block 2, and so pushes block 1 out of the shallow reader, which alone still needs that.
fn publisher(pool: &Pool, is_done: &'static AtomicU64, advance: Advance) -> bool {
    let [deep, shallow] = [0, 1].map(|depth| Reader::from_id(pool.id, depth).unwrap());
    send(pool, 1);
    assert_eq!(catch_up(&deep), [1]);
    let prepare = || {
        ret(pool.id, get(pool.id).unwrap()).unwrap();
        let block = get(pool.id).unwrap();
        poke(block, 2);
        block
    };
    // SAFETY: No `Block` owns it.
    let act = |block| _ = unsafe { ext::publish(pool.id, block as _, 2) }.unwrap();
    let victim = Stepped::new(is_done, prepare, act);
    let has_more = advance(&victim, pool);

    // Frozen, it holds nobody up. These go round the log.
    let mut tags = Vec::new();
    for tag in 3..40 {
        send(pool, tag);
        tags.extend(catch_up(&deep));
    }
    victim.child.kill();
    tags.extend(catch_up(&deep));
    let first = if tags[0] == 2 || !has_more { 2 } else { 3 };
    assert_eq!(tags, Vec::from_iter(first..40));
    assert_eq!(catch_up(&shallow), [39]);
    assert_eq!(shallow.missed(), tags.len() as u64);
    has_more
}

/// It gets and returns a block that only it still needs, while another waits for it and for a survivor.
fn reader(pool: &Pool, is_done: &'static AtomicU64, advance: Advance) -> bool {
    let survivor = Reader::from_id(pool.id, 0).unwrap();
    let prepare = || {
        let reader = Reader::from_id(pool.id, 2).unwrap();
        (1..=2).for_each(|tag| send(pool, tag));
        reader
    };
    let act = |reader: Reader| {
        reader.try_get().unwrap().unwrap().release().unwrap();
        std::mem::forget(reader);
    };
    let victim = Stepped::new(is_done, prepare, act);
    assert_eq!(survivor.try_get().unwrap().map(|it| it.tag()), Some(1));
    let has_more = advance(&victim, pool);

    let in_hand = survivor.try_get().unwrap().unwrap();
    for tag in 3..40 {
        send(pool, tag);
        assert_eq!(catch_up(&survivor), [tag]);
    }
    assert!(info(pool.id).out <= 4, "it keeps more than its due");
    victim.child.kill();
    wait_until("its part is given up", || info(pool.id).out == 1);
    assert_eq!(in_hand[..8], 2u64.to_ne_bytes());
    has_more
}
