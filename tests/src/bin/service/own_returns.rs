// SPDX-License-Identifier: GPL-2.0

//! `OWN_RETURNS`.

use std::ptr::NonNull;

use rtpart::foreign::Supply;
use rtpart::{ext, Builder, Cause, Status};
use rtpart_tests::safety::Device;
use rtpart_tests::{
    assert_fails, assert_fails_because, info, name, page_size, ret, Child, Kind, Pool, Suite,
};
use rtpart_uapi::ioctl::{self, ATTACH_KNOWS_OWN_RETURNS, ATTACH_KNOWS_READERS, ATTACH_READ_ONLY};
use rtpart_uapi::plain::Plain;

fn strict(kind: Kind) -> Pool {
    kind.pool_of(8, page_size(), |it| it.own_returns(true))
}

#[track_caller]
fn assert_not_held<T: std::fmt::Debug>(outcome: rtpart::Result<T>) {
    assert_fails_because(outcome, Status::InvalidBlock, Cause::NotHeld);
}

fn a_child_takes_nothing(kind: Kind) {
    let pool = strict(kind);
    let (id, blocks) = (pool.id, pool.take(1));
    let block = blocks[0] as *mut u8;
    Child::run(|| {
        // The first time is a first use, and the second takes the fast path.
        for _ in 0..2 {
            assert_not_held(ret(id, blocks[0]));
            pool.refill(&pool.take(1));
        }
        // SAFETY: No `Block` was made of it.
        unsafe {
            assert_not_held(ext::handle_of(id, block));
            assert_not_held(ext::into_dmabuf(id, block));
            let partial = ext::ret_many(id, &[NonNull::new(block).unwrap()]).unwrap_err();
            assert_eq!(
                (partial.returned, partial.error.status()),
                (0, Status::InvalidBlock)
            );
            let supply = Supply::open(id, 2).unwrap();
            assert_fails(supply.ret(block), Status::InvalidBlock);
            assert_not_held(ret(id, blocks[0]));
        }
    });
    assert_eq!(info(id).out, 1);
    std::thread::scope(|scope| _ = scope.spawn(|| pool.refill(&blocks)));
    pool.assert_whole();
}

fn blocks_still_pass_by_handle(kind: Kind) {
    let pool = strict(kind);
    let blocks = pool.take(2);
    // SAFETY: No `Block` was made of them.
    let handle = |block| unsafe { ext::handle_of(pool.id, block as *mut u8) }.unwrap();
    let (adopted, queued) = (handle(blocks[0]), handle(blocks[1]));
    let receiver = Child::spawn(|link| {
        ext::adopt(adopted).unwrap();
        link.linger()
    });
    receiver.receive();
    assert_not_held(ret(pool.id, blocks[0]));
    receiver.kill();
    assert_eq!(ext::adopt(queued).unwrap().as_ptr() as usize, blocks[1]);
    // The first is abandoned now.
    pool.refill(&blocks);
    assert_not_held(ret(pool.id, blocks[0]));
    pool.assert_whole();
}

fn an_older_library_is_kept_out(kind: Kind) {
    let (pool, device) = (strict(kind), Device::open().unwrap());
    pool.take(1);
    let attach = |flags| {
        let mut request = ioctl::Attach {
            id: pool.id.0,
            flags,
            ..Plain::zeroed()
        };
        device.call(&mut request).map(|_| request.attachment)
    };
    assert_eq!(attach(ATTACH_KNOWS_READERS), Err(nix::errno::Errno::ENODEV));
    attach(ATTACH_READ_ONLY).unwrap();
    let attachment = attach(ATTACH_KNOWS_OWN_RETURNS).unwrap();
    assert_eq!(
        device.call(&mut ioctl::Ret {
            attachment,
            index: 0
        }),
        Err(nix::errno::Errno::EBADSLT)
    );
}

fn open_or_create_insists(kind: Kind) {
    let pool = kind.pool(64);
    let asked = Builder::new(name("pool"))
        .contiguous(64)
        .block_size(pool.block_size as u64);
    let outcome = asked.own_returns(true).open_or_create();
    assert_fails_because(outcome, Status::NameExists, Cause::NotOwnReturns);
}

pub fn add(suite: &mut Suite) {
    suite.each_path(
        "OWN_RETURNS: no call takes another's block",
        a_child_takes_nothing,
    );
    suite.each_path(
        "OWN_RETURNS: handles pass, and the abandoned come back",
        blocks_still_pass_by_handle,
    );
    suite.each_path(
        "OWN_RETURNS: an older library is kept out",
        an_older_library_is_kept_out,
    );
    suite.anywhere().each_path(
        "OWN_RETURNS: open-or-create insists on it",
        open_or_create_insists,
    );
}
