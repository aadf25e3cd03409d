// SPDX-License-Identifier: GPL-2.0

//! What cannot be exported.

use rtpart::{ext, Cause, Status};
use rtpart_tests::safety::{errno_of, Device};
use rtpart_tests::{
    assert_fails, assert_fails_because, delete, get, name, page_size, ret, AreaKind, Kind, Suite,
};
use rtpart_uapi::ioctl;
use rtpart_uapi::plain::Plain;

use crate::{frames, into_dmabuf, BLOCKS};

pub fn add(suite: &mut Suite) {
    suite.each_path("refusals: areas and blocks that make no dma-buf", unfit);
    suite.each_path("refusals: blocks that are not there", out_of_range);
    suite.case("refusals: a reader lends nothing", reader);
}

fn unfit(kind: Kind) {
    let page = page_size();
    let private = Kind {
        area: AreaKind::Own,
        ..kind
    }
    .area(page + 8)
    .create(name("private"), page);
    let cases = [
        (
            frames(Kind {
                area: AreaKind::Bar,
                ..kind
            })
            .id,
            Status::InvalidAddress,
            Cause::NotLendable,
        ),
        (private.unwrap(), Status::InvalidAddress, Cause::NotLendable),
        (
            kind.pool_of(4, page / 2 * 3, |it| it).id,
            Status::InvalidBlockSize,
            Cause::PartialPages,
        ),
    ];
    for (id, status, cause) in cases {
        let block = get(id).unwrap();
        assert_fails_because(ext::export(id, 0, 1), status, cause);
        assert_fails_because(into_dmabuf(id, block), status, cause);
        ret(id, block).unwrap();
        delete(id).unwrap();
    }
}

fn out_of_range(kind: Kind) {
    let (pool, all) = (frames(kind), BLOCKS as u32);
    assert_fails(ext::export(pool.id, 0, 0), Status::InvalidParameter);
    for (first, count) in [(all, 1), (1, all), (u32::MAX, 2), (2, u32::MAX)] {
        assert_fails(ext::export(pool.id, first, count), Status::InvalidBlock);
    }
    let start = get(pool.id).unwrap();
    for stray in [start + 8, start - pool.block_size, start + pool.area.length] {
        assert_fails(
            ext::index_of(pool.id, stray as *const u8),
            Status::InvalidBlock,
        );
    }
    ret(pool.id, start).unwrap();
    drop(ext::export(pool.id, 0, all).unwrap());
    delete(pool.id).unwrap();
}

fn reader() {
    let (id, device) = (
        frames(Kind::paths(AreaKind::Contiguous)[0]).id,
        Device::open().unwrap(),
    );
    get(id).unwrap();
    let attachment = device
        .attach(id, ioctl::ATTACH_READ_ONLY)
        .unwrap()
        .attachment;
    let answers = [
        device.call(&mut ioctl::Export {
            attachment,
            count: 1,
            ..Plain::zeroed()
        }),
        device.call(&mut ioctl::IntoDmabuf {
            attachment,
            ..Plain::zeroed()
        }),
        device.call(&mut ioctl::MapDevice {
            attachment,
            ..Plain::zeroed()
        }),
        device.call(&mut ioctl::SyncRange {
            attachment,
            side: 1,
            ..Plain::zeroed()
        }),
        device.call(&mut ioctl::AbandonOnExit { attachment, on: 1 }),
    ];
    assert_eq!(answers, [Err(errno_of(Status::AccessDenied)); 5]);
}
