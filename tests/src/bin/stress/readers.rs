// SPDX-License-Identifier: GPL-2.0

//! The ioctls of publishers and readers, with any seat and any block.

use rtpart_uapi::ioctl;
use rtpart_uapi::plain::Plain;

use crate::raw::poll_and_close;
use crate::worker::Worker;

pub fn publish(worker: &mut Worker) -> bool {
    let (attachment, index) = worker.raw_block();
    let tag = worker.random.u64(..);
    let readers = worker.call(&mut ioctl::Publish {
        attachment,
        index,
        tag,
    });
    readers.is_some_and(|it| it != 0)
}

pub fn open(worker: &mut Worker) -> bool {
    let depth = worker.random.u32(..3);
    let mut request = ioctl::OpenReader {
        attachment: worker.attachment().attachment,
        depth: worker.mostly32(depth),
        reserved: worker.mostly32(0),
        ..Plain::zeroed()
    };
    worker.call(&mut request).is_some()
}

pub fn read(worker: &mut Worker) -> bool {
    let (attachment, seat) = (worker.attachment().attachment, worker.random.u32(..2));
    let (seat, reserved) = (worker.mostly32(seat), worker.mostly32(0));
    let mut got = ioctl::ReaderGet {
        attachment,
        seat,
        reserved,
        ..Plain::zeroed()
    };
    let has_got = worker.call(&mut got).is_some();
    let index = worker.mostly32(got.index);
    worker.call(&mut ioctl::ReaderRet {
        attachment,
        seat,
        index,
        reserved,
    });
    has_got
}

pub fn other(worker: &mut Worker) -> bool {
    let (attachment, seat) = (worker.attachment().attachment, worker.random.u32(..2));
    let seat = worker.mostly32(seat);
    let answer = match worker.random.u32(..5) {
        0 => worker.call(&mut ioctl::CloseReader { attachment, seat }),
        1 => worker
            .call(&mut ioctl::ReaderPollFd { attachment, seat })
            .map(poll_and_close),
        2 => worker.call(&mut ioctl::ReaderMissed {
            attachment,
            seat,
            missed: 0,
        }),
        3 => {
            let mut request = ioctl::ReaderWait {
                attachment,
                seat,
                timeout_ns: worker.one_of(&[0, 1, 50_000, 2_000_000]),
                deadline_ns: worker.one_of(&[0, 0, 1, -1, i64::MIN]),
            };
            worker.call(&mut request)
        }
        _ => {
            let mut request = ioctl::ListReaders {
                id: worker.id().0,
                readers: worker.pointer(),
                capacity: worker.mostly32(4),
                reserved: worker.mostly32(0),
            };
            worker.call(&mut request)
        }
    };
    answer.is_some()
}
