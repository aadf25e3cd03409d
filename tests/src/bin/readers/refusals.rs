// SPDX-License-Identifier: GPL-2.0

//! Bad input gets a cause, and changes nothing.

use rtpart::foreign::Supply;
use rtpart::{ext, Cause, Partition, Reader, Status};
use rtpart_tests::{
    assert_fails, assert_fails_because, delete, get, info, name, ret, Child, Kind, Suite,
};

use crate::{catch_up, pool_of, publish, reader_of, send, Case};

pub fn add(suite: &mut Suite) {
    let cases: [Case; 5] = [
        ("a partition without room for readers", no_room),
        ("too many readers, or too deep a one", too_many),
        ("a block that the caller does not hold", not_held),
        ("nothing else accepts a published block", published),
        ("a reader returns only what it has in hand", returns),
    ];
    for (name, case) in cases {
        suite.anywhere().each_path(name, case);
    }
    suite.each_path("another process's block is not published", anothers);
}

fn no_room(kind: Kind) {
    let pool = kind.pool(2);
    let (block, status) = (get(pool.id).unwrap(), Status::InvalidParameter);
    assert_fails_because(Reader::from_id(pool.id, 1), status, Cause::NoReaders);
    assert_fails_because(publish(pool.id, block, 0), status, Cause::NoReaders);
    ret(pool.id, block).unwrap();
    let partition = Partition::from_id(pool.id).unwrap();
    assert_fails(partition.get().unwrap().publish(0), status);
    let wanted = pool.area.builder(name("pool"), pool.block_size).readers(1);
    let cause = wanted.open_or_create().unwrap_err().cause();
    assert_eq!(cause, Some(Cause::FewerReaders));
    assert_eq!(ext::readers(pool.id), Ok(Vec::new()));
    pool.assert_whole();
}

fn too_many(kind: Kind) {
    let status = Status::InvalidParameter;
    let crowd = kind.area(4096).builder(name("crowd"), 64).readers(17);
    assert_fails_because(crowd.create_id(), status, Cause::TooManyReaders);
    let pool = pool_of(kind, 4);
    for depth in [5, u32::MAX] {
        assert_fails_because(Reader::from_id(pool.id, depth), status, Cause::Depth);
    }
    let [first, _second, _third] = [4; 3].map(|depth| reader_of(&pool, depth));
    let fourth = Reader::from_id(pool.id, 1);
    assert_fails_because(fourth, Status::NoMoreMemory, Cause::TooManyReaders);
    drop(first);
    let _fourth = reader_of(&pool, 1);
    assert_eq!(send(&pool, 1), 3);
}

fn not_held(kind: Kind) {
    let pool = pool_of(kind, 4);
    let (reader, stash) = (reader_of(&pool, 0), Supply::open(pool.id, 1).unwrap());
    let stashed = stash.get().unwrap().as_ptr();
    // SAFETY: No `Block` owns it.
    unsafe { stash.ret(stashed) }.unwrap();
    let [held, free] = pool.take(2)[..] else {
        panic!()
    };
    ret(pool.id, free).unwrap();
    for block in [free, stashed as usize, held + 8, held + (1 << 30), 8] {
        assert_fails_because(
            publish(pool.id, block, 0),
            Status::InvalidBlock,
            Cause::NotHeld,
        );
    }
    assert_fails(publish(pool.id, 0, 0), Status::InvalidParameter);
    assert_eq!((catch_up(&reader), info(pool.id).out), (vec![], 2));
    ret(pool.id, held).unwrap();
    drop(stash);
    pool.assert_whole();
}

fn anothers(kind: Kind) {
    let pool = pool_of(kind, 2);
    let (reader, block) = (reader_of(&pool, 0), get(pool.id).unwrap());
    Child::run(|| {
        let own = get(pool.id).unwrap();
        let parents = own - pool.block_size;
        assert_fails_because(
            publish(pool.id, parents, 0),
            Status::InvalidBlock,
            Cause::NotHeld,
        );
        ret(pool.id, own).unwrap();
    });
    assert_eq!(publish(pool.id, block, 0), Ok(1));
    assert_eq!(catch_up(&reader), [0]);
    pool.assert_whole();
}

fn published(kind: Kind) {
    let pool = pool_of(kind, 4);
    let (reader, stash) = (reader_of(&pool, 0), Supply::open(pool.id, 1).unwrap());
    // One that the stash has lent, since a stash remembers those.
    for block in [get(pool.id).unwrap(), stash.get().unwrap().addr().get()] {
        let pointer = block as *mut u8;
        // SAFETY: No `Block` owns it.
        let handle = unsafe { ext::handle_of(pool.id, pointer) }.unwrap();
        let assert_untouchable = || {
            assert_fails(ret(pool.id, block), Status::InvalidBlock);
            assert_fails(publish(pool.id, block, 0), Status::InvalidBlock);
            assert_fails(ext::adopt(handle), Status::InvalidBlock);
            assert_fails(delete(pool.id), Status::PartitionInUse);
            assert_eq!(ext::reclaim(pool.id), Ok(0));
            // SAFETY: No `Block` owns it.
            unsafe {
                assert_fails(ext::handle_of(pool.id, pointer), Status::InvalidBlock);
                assert!(!stash.ret_quickly(pointer));
                assert_fails(stash.ret(pointer), Status::InvalidBlock);
            }
        };
        assert_eq!(publish(pool.id, block, 0), Ok(1));
        assert_untouchable();
        let in_hand = reader.try_get().unwrap().unwrap();
        assert_untouchable();
        in_hand.release().unwrap();
        assert_fails(ext::adopt(handle), Status::InvalidBlock);
    }
    drop(stash);
    pool.assert_whole();
}

fn returns(kind: Kind) {
    let pool = pool_of(kind, 4);
    let [one, other] = [0, 2].map(|depth| reader_of(&pool, depth));
    // SAFETY: No `ReaderBlock` outlives its statement.
    let give_back = |reader: &Reader, block: usize| unsafe { reader.ret(block as *const u8) };
    let held = get(pool.id).unwrap();
    send(&pool, 1);
    let block = one.try_get().unwrap().unwrap().into_raw().addr().get();
    for wrong in [held, block + 8, block + (1 << 30)] {
        assert_fails(give_back(&one, wrong), Status::InvalidBlock);
    }
    assert_fails(give_back(&other, block), Status::InvalidBlock);
    give_back(&one, block).unwrap();
    assert_fails(give_back(&one, block), Status::InvalidBlock);
    assert_eq!(catch_up(&other), [1]);
    ret(pool.id, held).unwrap();
    pool.assert_whole();
}
