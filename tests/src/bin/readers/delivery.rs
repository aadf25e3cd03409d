// SPDX-License-Identifier: GPL-2.0

//! Who gets which block, and when it is free again.

use rtpart::{ext, Cause, Partition, Reader, Status};
use rtpart_tests::{
    assert_fails, assert_fails_because, get, info, name, repeats, system_calls, AreaKind, Kind,
    Peer, Suite, PATIENCE,
};

use crate::{catch_up, pool_of, reader_of, send, tag_of, Case};

pub fn add(suite: &mut Suite) {
    let cases: [Case; 8] = [
        ("with no reader, a publish is a return", unread),
        ("a reader starts with the next block", latecomer),
        ("a slow reader of depth 0 makes the pool run dry", runs_dry),
        ("a hung reader of depth N keeps 2 N blocks", hung),
        ("typed blocks and a stash's can be published", typed),
        ("each reader is listed with its counts", listed),
        ("16 readers share a block", sixteen),
        ("two publishers stream to three readers", streams),
    ];
    suite
        .anywhere()
        .each_kind("the last reader's return frees a block", last_return);
    for (name, case) in cases {
        suite.anywhere().each_path(name, case);
    }
    suite.case("on DIRECT a frame takes no system call", no_system_call);
}

fn last_return(kind: Kind) {
    let pool = pool_of(kind, 4);
    let readers = [0, 2, 4].map(|depth| reader_of(&pool, depth));
    assert_eq!([7, u64::MAX].map(|tag| send(&pool, tag)), [3, 3]);
    for reader in &readers {
        assert_eq!(info(pool.id).out, 2);
        assert_eq!(catch_up(reader), [7, u64::MAX]);
    }
    pool.assert_whole();
}

fn unread(kind: Kind) {
    let pool = pool_of(kind, 2);
    assert_eq!(send(&pool, 1), 0);
    drop(reader_of(&pool, 1));
    assert_eq!(send(&pool, 2), 0);
    pool.assert_whole();
}

fn latecomer(kind: Kind) {
    let pool = pool_of(kind, 4);
    let (first, leaver) = (reader_of(&pool, 0), reader_of(&pool, 1));
    (1..=2).for_each(|tag| assert_eq!(send(&pool, tag), 2));
    drop(leaver);
    let successor = Reader::open(name("pool"), 4).unwrap();
    send(&pool, 3);
    assert_eq!((catch_up(&successor), successor.missed()), (vec![3], 0));
    assert_eq!(catch_up(&first), [1, 2, 3]);
    pool.assert_whole();
}

fn runs_dry(kind: Kind) {
    let pool = pool_of(kind, 4);
    let reader = reader_of(&pool, 0);
    (1..=4).for_each(|tag| _ = send(&pool, tag));
    assert_fails(get(pool.id), Status::NoMoreMemory);
    let in_hand = [(); 4].map(|()| reader.try_get().unwrap().unwrap());
    assert_eq!(in_hand.each_ref().map(tag_of), [1, 2, 3, 4]);
    assert_eq!(reader.missed(), 0);
    drop(in_hand);
    pool.assert_whole();
}

fn hung(kind: Kind) {
    let pool = pool_of(kind, 8);
    let (viewer, recorder) = (reader_of(&pool, 2), reader_of(&pool, 0));
    let pass = |tag| {
        send(&pool, tag);
        assert_eq!(catch_up(&recorder), [tag]);
    };
    (1..=2).for_each(pass);
    let in_hand = [(); 2].map(|()| viewer.try_get().unwrap().unwrap());
    (3..=100).for_each(pass);
    assert_eq!((info(pool.id).out, viewer.missed()), (4, 96));
    assert_fails_because(viewer.try_get(), Status::NoMoreMemory, Cause::HandsFull);
    assert_fails_because(viewer.get(None), Status::NoMoreMemory, Cause::HandsFull);
    assert_eq!(in_hand.each_ref().map(tag_of), [1, 2]);
    drop(in_hand);
    assert_eq!(catch_up(&viewer), [99, 100]);
    pool.assert_whole();
}

fn typed(kind: Kind) {
    let pool = pool_of(kind, 8);
    let partition = Partition::from_id(pool.id).unwrap();
    let (reader, stash) = (partition.reader(0).unwrap(), partition.stash(2).unwrap());
    let (mut plain, mut stashed) = (partition.get().unwrap(), stash.get().unwrap());
    plain.fill(1);
    stashed.fill(2);
    assert_eq!((plain.publish(1), stashed.publish(2)), (Ok(1), Ok(1)));
    assert_eq!(stash.available(), 1);
    drop(stash);
    assert_eq!(info(pool.id).out, 2);
    for byte in [1, 2] {
        let block = reader.get(Some(PATIENCE)).unwrap();
        assert_eq!(
            (&*block, block.tag()),
            (&*vec![byte; pool.block_size], byte.into())
        );
        block.release().unwrap();
    }
    pool.assert_whole();
}

fn listed(kind: Kind) {
    let pool = pool_of(kind, 8);
    let readers = [0, 2].map(|depth| reader_of(&pool, depth));
    (1..=5).for_each(|tag| _ = send(&pool, tag));
    let _in_hand = readers.each_ref().map(|it| it.try_get().unwrap().unwrap());
    let found = ext::readers(pool.id).unwrap().into_iter();
    let found = found.map(|it| (it.pid, it.depth, it.waiting, it.in_hand, it.missed));
    let own = Some(std::process::id());
    assert_eq!(
        Vec::from_iter(found),
        [(own, 0, 4, 1, 0), (own, 2, 1, 1, 3)]
    );
    let holders = ext::holders(pool.id).unwrap().into_iter();
    let holders = holders.map(|it| (it.readers, it.pid, it.blocks));
    assert_eq!(Vec::from_iter(holders), [(true, None, 5)]);
    assert_eq!(info(pool.id).readers, 3);
}

fn sixteen(kind: Kind) {
    let pool = kind.pool_with(2, |it| it.readers(16));
    let readers = [1; 16].map(|depth| reader_of(&pool, depth));
    let one_more = Reader::from_id(pool.id, 1);
    assert_fails_because(one_more, Status::NoMoreMemory, Cause::TooManyReaders);
    (1..=3).for_each(|tag| assert_eq!(send(&pool, tag), 16));
    readers.iter().for_each(|it| assert_eq!(catch_up(it), [3]));
    pool.assert_whole();
}

/// The low bit of a tag is its publisher, and the rest counts that one's blocks.
fn streams(kind: Kind) {
    let (pool, each) = (pool_of(kind, 8), repeats(2000, 50_000) as u64);
    let read = move |depth| {
        let peer = Peer::spawn(move |link| {
            let (reader, mut last, mut got) = (reader_of(&pool, depth), [0; 2], 0);
            link.send(0);
            while got + reader.missed() < 2 * each {
                let tag = tag_of(&reader.get(Some(PATIENCE)).expect("a wake-up"));
                let before = std::mem::replace(&mut last[tag as usize % 2], tag / 2);
                assert!(tag / 2 > before, "{tag} came late, or twice");
                got += 1;
            }
            assert!(depth != 0 || got == 2 * each);
        });
        peer.receive();
        peer
    };
    let write = move |publisher: u64| {
        Peer::spawn(move |_| {
            let partition = Partition::from_id(pool.id).unwrap();
            for tag in (1..=each).map(|number| 2 * number + publisher) {
                let mut block = partition.get_wait(Some(PATIENCE)).expect("a wake-up");
                block[..8].copy_from_slice(&tag.to_ne_bytes());
                assert_eq!(block.publish(tag), Ok(3));
            }
        })
    };
    let readers = [0, 0, 2].map(read);
    [0, 1]
        .map(write)
        .into_iter()
        .chain(readers)
        .for_each(Peer::join);
    pool.assert_whole();
}

fn no_system_call() {
    let pool = pool_of(Kind::paths(AreaKind::Contiguous)[1], 8);
    let frames = |readers: &mut [Reader; 2]| {
        for tag in 0..100 {
            send(&pool, tag);
            assert_eq!(
                readers[0].try_get().unwrap().as_ref().map(tag_of),
                Some(tag)
            );
            assert!(readers[0].try_get().unwrap().is_none());
        }
        assert!(readers[1].missed() > 90);
    };
    let prepare = || {
        let mut readers = [0, 1].map(|depth| reader_of(&pool, depth));
        frames(&mut readers);
        readers
    };
    assert_eq!(system_calls(prepare, frames), 0);
}
