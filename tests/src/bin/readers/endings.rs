// SPDX-License-Identifier: GPL-2.0

//! Deaths, forks and deletes.

use nix::errno::Errno;
use rtpart::{ext, Cause, PartId, Reader, Status};
use rtpart_tests::safety::{kill_publishers_and_readers, module_mappings, peek, Device};
use rtpart_tests::{
    assert_fails, assert_fails_because, delete, force_delete, get, info, repeats, wait_until,
    AreaKind, Child, Kind, Peer, Suite,
};
use rtpart_uapi::{ioctl, plain::Plain};

use crate::{catch_up, pool_of, publish, reader_of, send, tag_of};

pub fn add(suite: &mut Suite) {
    suite.each_path("a dead reader keeps nothing, without RECLAIM", reader_dies);
    suite.each_path("what was published outlives its publisher", publisher_dies);
    suite.each_path("a forked child has no part in a reader", forks);
    suite
        .anywhere()
        .each_path("an idle reader does not hold up a delete", idle);
    suite
        .anywhere()
        .each_kind("a forced delete shows at the next call", deleted);
    suite.each_path("closing its readers then unmaps it", unmaps);
    suite.each_path("a delete comes before an open's other faults", late_open);
    let own_memory = Kind::paths(AreaKind::Own);
    suite.each(own_memory, "the memory's owner ends", creator_ends);
    suite.time_limit(std::time::Duration::from_secs(3600));
    suite.each_path("random kills leave the pool whole", |kind| {
        let pool = kind.pool_with(16, |it| it.readers(8).reclaim(true));
        kill_publishers_and_readers(pool.id, repeats(200, 10_000) as u64);
        pool.assert_whole();
    });
}

/// The library has not heard of the delete, as when another node has made it.
fn late_open(kind: Kind) {
    let (pool, device) = (kind.pool_with(4, |it| it), Device::open().unwrap());
    let mut open = ioctl::OpenReader::zeroed();
    open.attachment = device.attach(pool.id, 0).unwrap().attachment;
    assert_eq!(device.call(&mut open), Err(Errno::EINVAL));
    delete(pool.id).unwrap();
    assert_eq!(device.call(&mut open), Err(Errno::EIDRM));
}

fn reader_dies(kind: Kind) {
    let pool = pool_of(kind, 4);
    let survivor = reader_of(&pool, 0);
    let victim = Child::spawn(|parent| {
        let readers = [0, 2].map(|depth| reader_of(&pool, depth));
        parent.send(0);
        let _in_hand = readers.each_ref().map(|it| it.get(None).unwrap());
        parent.linger()
    });
    victim.receive();
    send(&pool, 1);
    victim.receive();
    (2..=3).for_each(|tag| assert_eq!(send(&pool, tag), 3));
    let in_hand = survivor.try_get().unwrap().unwrap();
    victim.kill();
    wait_until("its seats are free", || {
        ext::readers(pool.id).unwrap().len() == 1
    });
    assert_eq!((tag_of(&in_hand), catch_up(&survivor)), (1, vec![2, 3]));
    assert_eq!((info(pool.id).out, info(pool.id).abandoned), (1, 0));
    drop(in_hand);
    pool.assert_whole();
}

fn publisher_dies(kind: Kind) {
    let pool = kind.pool_with(4, |it| it.readers(1).reclaim(true));
    let reader = reader_of(&pool, 0);
    let publisher = Child::spawn(|parent| {
        (1..=2).for_each(|tag| _ = send(&pool, tag));
        get(pool.id).unwrap();
        parent.linger()
    });
    publisher.receive();
    publisher.kill();
    wait_until("its own block is back", || info(pool.id).out == 2);
    assert_eq!(catch_up(&reader), [1, 2]);
    pool.assert_whole();
}

fn forks(kind: Kind) {
    let pool = pool_of(kind, 4);
    let reader = reader_of(&pool, 0);
    (1..=2).for_each(|tag| _ = send(&pool, tag));
    let mut in_hand = reader.try_get().unwrap();
    let mut spare = Some(reader_of(&pool, 1));
    Child::run(|| {
        let status = Status::IllegalUse;
        assert_fails_because(reader.try_get(), status, Cause::InheritedReader);
        assert_fails_because(reader.poll_fd(), status, Cause::InheritedReader);
        assert_fails(in_hand.take().unwrap().release(), status);
        drop(spare.take());
        let own = reader_of(&pool, 0);
        assert_eq!(send(&pool, 3), 3);
        assert_eq!(catch_up(&own), [3]);
    });
    assert_eq!(catch_up(&spare.unwrap()), [3]);
    assert_eq!(
        (in_hand.as_ref().map(tag_of), catch_up(&reader)),
        (Some(1), vec![2, 3])
    );
    in_hand.unwrap().release().unwrap();
    pool.assert_whole();
}

fn idle(kind: Kind) {
    let pool = pool_of(kind, 2);
    let reader = reader_of(&pool, 1);
    send(&pool, 1);
    assert_fails(delete(pool.id), Status::PartitionInUse);
    assert_eq!(catch_up(&reader), [1]);
    delete(pool.id).unwrap();
    assert_fails(reader.try_get(), Status::ObjectDeleted);
}

fn deleted(kind: Kind) {
    let pool = pool_of(kind, 4);
    let reader = reader_of(&pool, 1);
    (1..=2).for_each(|tag| _ = send(&pool, tag));
    let (in_hand, held) = (reader.try_get().unwrap().unwrap(), pool.take(1)[0]);
    assert_eq!(reader.missed(), 1);
    Peer::run(|| force_delete(pool.id).unwrap());
    assert_fails(publish(pool.id, held, 0), Status::ObjectDeleted);
    assert_fails(reader.try_get(), Status::ObjectDeleted);
    assert_fails(reader.poll_fd(), Status::ObjectDeleted);
    assert_fails(Reader::from_id(pool.id, 1), Status::ObjectDeleted);
    // What the bytes are is no longer promised, only that they are there.
    peek(in_hand.as_ptr().addr());
    assert_fails(in_hand.release(), Status::ObjectDeleted);
    assert_eq!(reader.missed(), 1);
}

fn unmaps(kind: Kind) {
    let before = module_mappings();
    let pool = pool_of(kind, 2);
    let reader = reader_of(&pool, 1);
    send(&pool, 1);
    force_delete(pool.id).unwrap();
    drop(reader);
    assert_eq!(module_mappings(), before);
}

fn creator_ends(kind: Kind) {
    let creator = Child::spawn(|parent| {
        let pool = pool_of(kind, 4);
        parent.send(pool.id.0);
        parent.receive();
        send(&pool, 1);
        parent.linger()
    });
    let reader = Reader::from_id(PartId(creator.receive()), 1).unwrap();
    creator.send(0);
    assert_eq!(tag_of(&reader.get(None).unwrap()), 1);
    creator.kill();
    assert_fails(reader.get(None), Status::ObjectDeleted);
}
