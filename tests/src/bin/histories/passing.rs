// SPDX-License-Identifier: GPL-2.0

//! Steps that pass a block on: to a thread, a process or a dma-buf.

use rtpart::{ext, Handle, Status};
use rtpart_tests::{ret, with_dma_buf};

use crate::blocks::give_back;
use crate::log::note_block;
use crate::pools::blocks;
use crate::table::{table, Section, State, WELL};
use crate::user::{Form, Held, Typed, User};

fn handle_of(user: &User, held: &Held) -> Option<Handle> {
    assert!(matches!(held.form, Form::Raw(_)));
    // SAFETY: No `Block` owns a raw block.
    user.judge(unsafe { ext::handle_of(user.id, held.address as _) }, &[])
}

pub fn make_handle(user: &mut User) -> Option<()> {
    let mut held = user.pick(|form| !matches!(form, Form::Exported(_)))?;
    let handle = match held.form {
        Form::Block(Typed(block, _partition)) => user.judge(block.into_handle(), &[]),
        Form::Stashed(Typed(block, _partition)) => user.judge(block.into_handle(), &[]),
        _ => handle_of(user, &held),
    };
    held.form = Form::Raw(Some(handle?));
    user.held.push(held);
    Some(())
}

fn post(user: &User, held: &Held, holder: usize) -> Option<()> {
    let _live = user.while_live()?;
    let bytes = match held.form {
        Form::Raw(Some(handle)) => handle.to_bytes(),
        _ => [0; Handle::SIZE],
    };
    for (word, bytes) in user.entry(held).handle.iter().zip(bytes.chunks(8)) {
        word.set(u64::from_le_bytes(bytes.try_into().expect("a word")));
    }
    user.enter(held, State::Offered(holder));
    Some(())
}

/// Sends a block's number, and its handle if it has one, to whoever comes first.
pub fn offer(user: &mut User) -> Option<()> {
    let held = user.pick_raw()?;
    post(user, &held, user.me.process)
}

/// Takes up an offer whose holder suits this process. Neither dies while the section lasts.
pub fn borrow(user: &mut User, suits: fn(usize, usize) -> bool) -> Option<(Held, usize, Section)> {
    let (base, section, me) = (user.base?, user.while_live()?, user.me.process);
    let is_well = |process: usize| table().processes[process].health.get() == WELL;
    let first = user.random.usize(..blocks());
    let (index, holder) = (first..blocks()).chain(0..first).find_map(|index| {
        let entry = &user.pool.entries[index];
        let offer @ State::Offered(holder) = entry.state() else {
            return None;
        };
        let is_safe = suits(holder, me) && is_well(holder) && is_well(me);
        (is_safe && entry.change(offer, State::Held(holder))).then_some((index, holder))
    })?;
    note_block(index);
    let words = &user.pool.entries[index].handle;
    let words = words.each_ref().map(|word| word.get().to_le_bytes());
    let bytes: [u8; Handle::SIZE] = words.as_flattened().try_into().expect("a handle");
    // SAFETY: Only raw blocks are offered, and no `Block` owns those.
    let handle = (bytes != [0; Handle::SIZE]).then(|| unsafe { Handle::from_bytes(bytes) });
    let held = Held {
        address: base + index * user.kind.block_size(),
        index,
        form: Form::Raw(handle),
    };
    Some((held, holder, section))
}

pub fn take_back(user: &mut User) -> Option<()> {
    let (held, ..) = borrow(user, |holder, me| holder == me)?;
    user.held.push(held);
    Some(())
}

/// Under `OWN_RETURNS`: checks that a call has refused another's block, which is then offered again.
pub fn stays_anothers<T>(
    user: &User,
    held: &Held,
    holder: usize,
    outcome: rtpart::Result<T>,
) -> Option<()> {
    user.refused(outcome, Status::InvalidBlock, "another's block was taken");
    post(user, held, holder)
}

pub fn return_anothers(user: &mut User) -> Option<()> {
    let (held, holder, _section) = borrow(user, |holder, me| holder != me)?;
    if user.kind.own_returns {
        return stays_anothers(user, &held, holder, ret(user.id, held.address));
    }
    give_back(user, held)
}

/// The holder's library cannot know of this handle, and its return must spend it all the same.
pub fn make_handle_of_anothers(user: &mut User) -> Option<()> {
    let (mut held, holder, _section) = borrow(user, |holder, me| holder != me)?;
    if user.kind.own_returns {
        // SAFETY: No `Block` owns a raw block.
        let outcome = unsafe { ext::handle_of(user.id, held.address as _) };
        return stays_anothers(user, &held, holder, outcome);
    }
    held.form = Form::Raw(handle_of(user, &held));
    post(user, &held, holder)
}

pub fn adopt(user: &mut User) -> Option<()> {
    user.has_room()?;
    let (mut held, holder, _section) = borrow(user, |_, _| true)?;
    let handle = match held.form {
        Form::Raw(Some(handle)) => handle,
        _ if user.kind.own_returns && holder != user.me.process => {
            return post(user, &held, holder).and(None)
        }
        _ => handle_of(user, &held)?,
    };
    let address;
    (address, held.form) = if user.random.bool() {
        let block = user.judge(ext::adopt(handle), &[])?;
        (block.as_ptr(), Form::Raw(None))
    } else {
        // SAFETY: Only the block keeps the reference, and it stays with its `Arc`.
        let mut block = unsafe { user.typed(&[], |partition| partition.adopt(handle)) }?;
        (block.0.as_mut_ptr(), Form::Block(block))
    };
    assert_eq!(address as usize, held.address, "another block was adopted");
    user.enter(&held, State::Held(user.me.process));
    user.stamp(&held);
    user.held.push(held);
    user.spend(&Form::Raw(Some(handle)));
    Some(())
}

/// Puts a block into the process's tray, and takes what either thread left there.
pub fn swap_with_thread(user: &mut User) -> Option<()> {
    let own = (user.id, user.pick(|_| true)?);
    let tray = &user.me.commons[user.number].tray;
    let found = tray.lock().expect("the tray").replace(own);
    match found {
        Some((id, held)) if id == user.id => user.held.push(held),
        // It is of this pool's next partition, so this one is deleted.
        Some((id, held)) if id.0 == user.pool.live.get() => {
            let mut successor = User::new(user.me, user.number, user.random.u64(..));
            successor.id = id;
            give_back(&mut successor, held);
        }
        _ => {}
    }
    Some(())
}

fn check_dma_buf(user: &User, held: &Held, dma_buf: &std::os::fd::OwnedFd) {
    if let Some(_live) = user.while_live() {
        // SAFETY: The mapping has at least a page.
        let found = with_dma_buf(dma_buf, |it, _| unsafe { (it as *mut u64).read_volatile() });
        let stamp = user.entry(held).stamp.get();
        assert_eq!(found, stamp, "a dma-buf shows another block");
    }
}

/// It stays for a while, and so puts off the sweep if this process dies.
pub fn export(user: &mut User) -> Option<()> {
    user.kind.is_lendable().then_some(())?;
    let held = user.pick(|_| true)?;
    user.export = user.judge(ext::export(user.id, held.index as u32, 1), &[]);
    check_dma_buf(user, &held, user.export.as_ref()?);
    user.held.push(held);
    Some(())
}

pub fn close_export(user: &mut User) -> Option<()> {
    user.export.take().map(drop)
}

pub fn give_to_dma_buf(user: &mut User) -> Option<()> {
    user.kind.is_lendable().then_some(())?;
    let mut held = user.pick_raw()?;
    user.enter(&held, State::Exported(user.me.process));
    // SAFETY: No `Block` owns a raw block.
    let dma_buf = user.judge(unsafe { ext::into_dmabuf(user.id, held.address as _) }, &[])?;
    check_dma_buf(user, &held, &dma_buf);
    let otherwise = "a dma-buf's block was returned";
    user.refused(ret(user.id, held.address), Status::InvalidBlock, otherwise);
    user.spend(&std::mem::replace(&mut held.form, Form::Exported(dma_buf)));
    user.held.push(held);
    Some(())
}
