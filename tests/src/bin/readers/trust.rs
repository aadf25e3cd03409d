// SPDX-License-Identifier: GPL-2.0

//! Other users, devices, limits, and processes that go round the library.

use nix::errno::Errno;
use rtpart::{ext, Cause, Reader, Status};
use rtpart_tests::safety::{
    errno_of, faults, fill, limit_locked_memory, memory_call, poke, Device, READ_WRITE,
};
use rtpart_tests::{
    assert_fails, assert_fails_because, become_user, force_delete, get, info, name, page_size,
    wait_until, with_dma_buf, AreaKind, Child, Kind, Suite, PATIENCE,
};
use rtpart_uapi::ioctl::{self, ATTACH_READ_ONLY};
use rtpart_uapi::plain::Plain;

use crate::{catch_up, pool_of, publish, reader_of, send, tag_of};

const STRANGER: u32 = 1000;
const DIRECT: Kind = Kind {
    area: AreaKind::Contiguous,
    direct: true,
};

pub fn add(suite: &mut Suite) {
    suite.each_path("read permission is enough, and gives no more", read_only);
    suite.each_path("without it there is no reader", no_permission);
    suite.each_path("a reader answers only to its own process", anothers_seat);
    suite.each_path("the readers' ledger counts as locked memory", locked);
    suite.each(Kind::lendable(), "a device's block is published", exported);
    suite.case("a library that knows no readers is kept off", old_library);
    suite.case("a scribbled ledger leaves the kernel in bounds", scribbled);
}

fn read_only(kind: Kind) {
    let pool = kind.pool_with(4, |it| it.readers(2).mode(0o644));
    let viewer = Child::spawn(|parent| {
        become_user(STRANGER, STRANGER, &[]);
        let stalling = Reader::from_id(pool.id, 0);
        assert_fails_because(stalling, Status::AccessDenied, Cause::NeedsWrite);
        let reader = reader_of(&pool, 1);
        parent.send(0);
        let block = reader.get(Some(PATIENCE)).unwrap();
        let address = block.as_ptr().addr();
        assert!(faults(|| poke(address, 0)));
        let page = address / page_size() * page_size();
        let writable = memory_call(libc::SYS_mprotect, &[page, page_size(), READ_WRITE as _]);
        assert_eq!(writable, Err(Errno::EACCES));
        assert_fails(publish(pool.id, address, 0), Status::AccessDenied);
        parent.send(0);
        parent.receive();
        assert_eq!((tag_of(&block), reader.missed()), (1, 48));
        block.release().unwrap();
        let _last = reader.try_get().unwrap().unwrap();
        parent.linger()
    });
    viewer.receive();
    send(&pool, 1);
    viewer.receive();
    (2..=50).for_each(|tag| _ = send(&pool, tag));
    viewer.send(0);
    viewer.receive();
    viewer.kill();
    wait_until("its block is back", || info(pool.id).out == 0);
    pool.assert_whole();
}

fn no_permission(kind: Kind) {
    let pool = pool_of(kind, 2);
    Child::run(|| {
        become_user(STRANGER, STRANGER, &[]);
        assert_fails(Reader::from_id(pool.id, 1), Status::AccessDenied);
    });
    assert_eq!(send(&pool, 1), 0);
}

fn anothers_seat(kind: Kind) {
    let pool = pool_of(kind, 2);
    let reader = reader_of(&pool, 0);
    (1..=2).for_each(|tag| _ = send(&pool, tag));
    let (in_hand, device) = (reader.try_get().unwrap().unwrap(), Device::open().unwrap());
    let attachment = device.attach(pool.id, ATTACH_READ_ONLY).unwrap().attachment;
    for seat in [0, 1, 16, u32::MAX] {
        let (index, reserved) = (in_hand.index(), 0);
        let answers = [
            device.call(&mut ioctl::CloseReader { attachment, seat }),
            device.call(&mut ioctl::ReaderPollFd { attachment, seat }),
            device.call(&mut ioctl::ReaderRet {
                attachment,
                seat,
                index,
                reserved,
            }),
            device.call(&mut ioctl::ReaderGet {
                attachment,
                seat,
                ..Plain::zeroed()
            }),
        ];
        assert_eq!(answers, [Err(errno_of(Status::InvalidParameter)); 4]);
    }
    device.detach(attachment).unwrap();
    assert_eq!((info(pool.id).out, catch_up(&reader)), (2, vec![2]));
}

/// With blocks of 8 bytes, readers make the ledger nine times as large.
fn locked(kind: Kind) {
    limit_locked_memory(1 << 20);
    become_user(STRANGER, STRANGER, &[]);
    let builder = || kind.area(128 << 10).builder(name("pool"), 8);
    let refused = builder().readers(1).create_id().unwrap_err();
    assert_eq!(refused.cause(), Some(Cause::MemoryLock));
    builder().create_id().unwrap();
}

/// A producer can queue only what a get has given it, so that is what keeps a device off the block.
fn exported(kind: Kind) {
    let pool = kind.pool_of(2, page_size(), |it| it.readers(1).reclaim(true));
    let reader = reader_of(&pool, 0);
    let camera = Child::spawn(|parent| {
        let block = get(pool.id).unwrap();
        let index = ext::index_of(pool.id, block as _).unwrap();
        let export = ext::export(pool.id, index, 1).unwrap();
        with_dma_buf(&export, |start, size| fill(start, size, 7));
        assert_eq!(publish(pool.id, block, 7), Ok(1));
        // SAFETY: No `Block` owns it.
        assert_fails(
            unsafe { ext::into_dmabuf(pool.id, block as _) },
            Status::InvalidBlock,
        );
        assert_eq!(pool.drain().len(), 1);
        parent.linger()
    });
    camera.receive();
    let frame = reader.try_get().unwrap().unwrap();
    camera.kill();
    wait_until("its other block is back", || info(pool.id).out == 1);
    assert_eq!(tag_of(&frame), 7);
    drop(frame);
    pool.assert_whole();
}

fn old_library() {
    let device = Device::open().unwrap();
    for kind in Kind::paths(AreaKind::Contiguous) {
        let pool = pool_of(kind, 2);
        let refusal = kind.direct.then(|| errno_of(Status::NoDevice));
        assert_eq!(device.attach(pool.id, 0).err(), refusal);
        device.attach(pool.id, ATTACH_READ_ONLY).unwrap();
    }
}

/// Each call may fail, but must return. A reader that may only read has the kernel make all of them.
fn scribbled() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..40 {
        let pool = pool_of(DIRECT, 8);
        let device = Device::open().unwrap();
        let (attachment, ledger) = device.map_ledger(pool.id);
        let open = |depth| {
            device.call(&mut ioctl::OpenReader {
                attachment,
                depth,
                ..Plain::zeroed()
            })
        };
        (0..2).for_each(|depth| _ = open(depth).unwrap());
        let own = rtpart_uapi::geometry::Geometry::new(64, 8).unwrap();
        let layout = rtpart_uapi::ledger::Layout::new(&own, true);
        let words = layout.size() / 8..layout.with_readers(3).size() / 8;
        for round in 0..60 {
            let (seat, index, reserved) =
                (round % 3, device.get(attachment).unwrap_or(round % 9), 0);
            let _ = device.call(&mut ioctl::Publish {
                attachment,
                index,
                tag: 0,
            });
            let values = [0, 1, u64::MAX, random.u64(..), 1 << random.u32(..64)];
            for _ in 0..round / 4 {
                poke(
                    ledger.start + 8 * random.usize(words.clone()),
                    values[random.usize(..5)],
                );
            }
            let mut got = ioctl::ReaderGet {
                attachment,
                seat,
                ..Plain::zeroed()
            };
            assert!(device.call(&mut got).is_err() || got.index < 8);
            let _ = device.call(&mut ioctl::ReaderRet {
                attachment,
                seat,
                index,
                reserved,
            });
            if round % 10 == 9 {
                let _ = device.call(&mut ioctl::CloseReader { attachment, seat });
                let _ = open(1);
                assert!(ext::readers(pool.id).unwrap().len() <= 3);
            }
        }
        drop(device);
        force_delete(pool.id).unwrap();
    }
}
