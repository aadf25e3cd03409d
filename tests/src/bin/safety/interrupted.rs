// SPDX-License-Identifier: GPL-2.0

//! Processes that are killed in the middle of a call.

use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use rtpart::{ext, Options, Status};
use rtpart_tests::safety::{die_after, kill_at_random, reap_killed, shared_words};
use rtpart_tests::{assert_whole, delete, force_delete, ident, name, AreaKind, Child, Kind, Suite};

pub fn add(suite: &mut Suite) {
    suite.time_limit(Duration::from_secs(600));
    suite.each_path("100 random kills", |kind| kill_at_random(kind, 100));
    suite.each_kind("killed inside create", inside_create);
    suite.time_limit(Duration::from_secs(120));
}

fn inside_create(kind: Kind) {
    const ROUNDS: u32 = 8;
    const LENGTH: usize = 1 << 20;
    const BLOCK_SIZE: usize = 1024;
    let (name, mut area) = (name("half made"), kind.area(LENGTH));
    area.options |= Options::UNIQUE_NAME;
    let create = || area.create(&name, BLOCK_SIZE).expect("create");

    let has_ended = &shared_words(1)[0];
    let observer = Child::spawn(|_| {
        while has_ended.load(SeqCst) == 0 {
            match ident(&name).and_then(ext::info) {
                Ok(found) => assert_eq!(found.blocks as usize, LENGTH / BLOCK_SIZE),
                Err(error) => {
                    assert!(error == Status::NameNotFound || error == Status::ObjectDeleted)
                }
            }
        }
    });
    // The kills are spread over as long as a create took last time.
    let mut duration = Duration::ZERO;
    for round in 0..=ROUNDS {
        reap_killed(Child::spawn(|link| {
            let _ = ident(&name);
            die_after(duration * round / ROUNDS);
            create();
            link.linger();
        }));
        if let Ok(id) = ident(&name) {
            assert_ne!(kind.area, AreaKind::Own, "it outlived its creator");
            assert_whole(id);
            delete(id).unwrap();
        }
        let start = Instant::now();
        let id = create();
        duration = start.elapsed();
        force_delete(id).unwrap();
    }
    has_ended.store(1, SeqCst);
    observer.join();
}
