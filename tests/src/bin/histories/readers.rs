// SPDX-License-Identifier: GPL-2.0

//! Steps of publishers and readers. To the table a published block is free, but its bytes are its tag.

use rtpart::{ext, Reader, Status};
use rtpart_tests::ret;

use crate::table::{table, State, SEATS};
use crate::user::{Form, Typed, User};

/// Fewer than there are threads, so that some are refused.
pub const ROOM: u32 = 4;

pub struct Reading {
    pub reader: Reader,
    depth: u32,
    /// Addresses and tags.
    in_hand: Vec<(usize, u64)>,
    /// The last tag from each thread.
    last: [u64; SEATS],
}

pub fn open(user: &mut User) -> Option<()> {
    let depth = user.random.u32(..3);
    let refusal = [Status::InvalidParameter, Status::NoMoreMemory][usize::from(user.has_readers)];
    let reader = user.judge(Reader::from_id(user.id, depth), &[refusal])?;
    user.reading = Some(Reading {
        reader,
        depth,
        in_hand: Vec::new(),
        last: [0; SEATS],
    });
    Some(())
}

pub fn close(user: &mut User) -> Option<()> {
    user.reading.take().map(drop)
}

pub fn publish(user: &mut User) -> Option<()> {
    user.has_readers.then_some(())?;
    let held = user.pick(|form| !matches!(form, Form::Exported(_)))?;
    let tag = table().published.raise() * SEATS as u64 + user.me.seat as u64;
    user.enter(&held, State::Held(user.me.process));
    user.stamp_with(&held, tag);
    user.enter(&held, State::Free);
    let outcome = match held.form {
        Form::Block(Typed(block, _partition)) => block.publish(tag),
        Form::Stashed(Typed(block, _partition)) => block.publish(tag),
        _ => {
            // SAFETY: No `Block` owns a raw block.
            let outcome = unsafe { ext::publish(user.id, held.address as _, tag) };
            user.spend(&held.form);
            outcome
        }
    };
    let readers = user.judge(outcome, &[])?;
    assert!(readers <= ROOM && (readers != 0 || user.reading.is_none()));
    Some(())
}

fn assert_unchanged(user: &User, address: usize, tag: u64) {
    if let Some(_live) = user.while_live() {
        // SAFETY: They lie in a block that this thread has, and the partition is live.
        let found = user.words(address).map(|it| unsafe { it.read_volatile() });
        assert_eq!(found, [tag; 3], "a published block has changed");
    }
}

pub fn get(user: &mut User) -> Option<()> {
    let reading = user.reading.as_ref()?;
    let is_full = reading.depth != 0 && reading.in_hand.len() == reading.depth as usize;
    let allowed = &[Status::NoMoreMemory][..is_full.into()];
    let block = user.judge(reading.reader.try_get(), allowed)??;
    assert!(!is_full, "a reader has more in hand than its depth");
    let (tag, address) = (block.tag(), block.into_raw().addr().get());
    assert_unchanged(user, address, tag);
    let otherwise = "a published block was returned";
    user.refused(ret(user.id, address), Status::InvalidBlock, otherwise);
    let reading = user.reading.as_mut()?;
    let last = std::mem::replace(&mut reading.last[tag as usize % SEATS], tag);
    assert!(tag > last, "a block came late, or twice");
    reading.in_hand.push((address, tag));
    Some(())
}

pub fn give_back(user: &mut User) -> Option<()> {
    let in_hand = &mut user.reading.as_mut()?.in_hand;
    user.random.shuffle(in_hand);
    let (address, tag) = in_hand.pop()?;
    assert_unchanged(user, address, tag);
    let reader = &user.reading.as_ref()?.reader;
    // SAFETY: No `ReaderBlock` outlives its step.
    let [first, second] = [(); 2].map(|()| unsafe { reader.ret(address as _) });
    user.judge(first, &[])?;
    user.refused(
        second,
        Status::InvalidBlock,
        "a reader returned a block twice",
    );
    Some(())
}
