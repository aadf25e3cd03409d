// SPDX-License-Identifier: GPL-2.0

//! Operations through the library.
//!
//! Only blocks of the commons are touched. Anyone may return a target's blocks or overwrite its
//! ledger, after which the library owes their holder no mapping.

use std::mem::MaybeUninit;
use std::sync::atomic::Ordering::Relaxed;

use rtpart::{ext, Handle, Options, PartId, Result, Status};
use rtpart_tests::safety::{peek, poke};
use rtpart_tests::{force_delete, page_size, reserved, Area};

use crate::board::lists;
use crate::worker::Worker;

/// The most blocks that a worker remembers of each sort.
pub const HELD: usize = 12;

/// Panics at a status that nothing in this run can justify.
#[track_caller]
pub fn allowed<T>(outcome: Result<T>) -> Option<T> {
    use Status::{IllegalUse, Interrupted, NoDevice, NodeNotReachable};
    if let Err(error) = outcome {
        let status = error.status();
        let is_absurd = matches!(
            status,
            IllegalUse | Interrupted | NoDevice | NodeNotReachable
        );
        assert!(!is_absurd, "{error}");
    }
    outcome.ok()
}

pub fn get_by_the_rules(worker: &mut Worker) -> bool {
    if worker.stamped.len() == HELD {
        return false;
    }
    let id = PartId(worker.board.commons[worker.random.usize(..2)].load(Relaxed));
    let block = match rtpart_tests::get(id) {
        // Workers and their children together may want more than there are.
        Err(error) if error == Status::NoMoreMemory => return false,
        outcome => outcome.expect("get"),
    };
    let stamp = worker.random.u64(..);
    poke(block, stamp);
    worker.stamped.push((id, block, stamp));
    true
}

pub fn return_by_the_rules(worker: &mut Worker) -> bool {
    let Some((id, block, stamp)) = take_any(&mut worker.random, &mut worker.stamped) else {
        return false;
    };
    assert_eq!(peek(block), stamp, "a block had two holders");
    rtpart_tests::ret(id, block).expect("return");
    true
}

pub fn take_any<T>(random: &mut fastrand::Rng, items: &mut Vec<T>) -> Option<T> {
    (!items.is_empty()).then(|| items.swap_remove(random.usize(..items.len())))
}

pub fn turn_to_another(worker: &mut Worker) -> bool {
    let id = worker.id();
    let is_usable = worker.vet(id, allowed(ext::prepare(id)).is_some());
    if is_usable {
        worker.current = id;
        worker.blocks.clear();
    }
    is_usable
}

pub fn get(worker: &mut Worker) -> bool {
    let block = allowed(rtpart_tests::get(worker.current));
    worker.blocks.extend(block);
    block.is_some()
}

pub fn ret(worker: &mut Worker) -> bool {
    let block = take_any(&mut worker.random, &mut worker.blocks).unwrap_or(8);
    let block = worker.mostly(block as u64) as usize;
    allowed(rtpart_tests::ret(worker.current, block)).is_some()
}

pub fn bulk(worker: &mut Worker) -> bool {
    let mut room = [MaybeUninit::uninit(); HELD];
    let room = &mut room[..worker.random.usize(..=HELD)];
    allowed(ext::get_many(worker.current, room)).is_some_and(|blocks| {
        // SAFETY: This program makes no `Block`.
        let outcome = unsafe { ext::ret_many(worker.current, blocks) };
        allowed(outcome.map_err(|partial| partial.error)).is_some()
    })
}

pub fn make_handle(worker: &mut Worker) -> bool {
    let block = worker.blocks.last().copied().unwrap_or(8);
    // SAFETY: This program makes no `Block`.
    let Some(handle) = allowed(unsafe { ext::handle_of(worker.current, block as *mut u8) }) else {
        return false;
    };
    for (word, bytes) in worker.board.handle.iter().zip(handle.to_bytes().chunks(8)) {
        word.store(u64::from_le_bytes(bytes.try_into().unwrap()), Relaxed);
    }
    true
}

pub fn adopt(worker: &mut Worker) -> bool {
    let mut words = [0, 1, 2].map(|at| worker.mostly(worker.board.handle[at].load(Relaxed)));
    words[0] = worker.unless_common(words[0]).0;
    let bytes = words.map(u64::to_le_bytes);
    // SAFETY: This program makes no `Block`.
    let handle = unsafe { Handle::from_bytes(bytes.as_flattened().try_into().unwrap()) };
    worker.vet(handle.partition(), allowed(ext::adopt(handle)).is_some())
}

pub fn create(worker: &mut Worker) -> bool {
    let plan = worker.plan();
    let area = Area {
        address: plan.address,
        length: plan.length,
        options: plan.options,
    };
    let builder = area.builder(plan.name, plan.block_size).mode(plan.mode);
    let id = allowed(builder.readers(plan.readers).create_id());
    id.inspect(|&id| worker.publish(id)).is_some()
}

/// At the start of the reserved memory, so that some areas overlap the bystander's.
pub fn create_physical(worker: &mut Worker) -> bool {
    let plan = worker.plan();
    let area = Area {
        address: reserved().start + worker.random.usize(..24) * page_size(),
        length: plan.length.next_multiple_of(page_size()),
        options: plan
            .options
            .difference(Options::CONTIGUOUS | Options::SCATTERED)
            | Options::PHYSICAL,
    };
    let builder = area.builder(plan.name, plan.block_size).mode(plan.mode);
    let builder = builder.owner(worker.user);
    let id = allowed(worker.as_root(|| builder.create_id()));
    id.inspect(|&id| worker.publish(id)).is_some()
}

pub fn delete(worker: &mut Worker) -> bool {
    let id = worker.id();
    let delete = worker.one_of(&[rtpart_tests::delete, force_delete]);
    worker.vet(id, allowed(delete(id)).is_some())
}

/// A worker that died between create and publish left a partition that nobody would delete.
pub fn delete_a_stray(worker: &mut Worker) -> bool {
    for id in ext::list().expect("list") {
        worker.vet(id, true);
        if !lists(worker.board.targets, id) && !lists(worker.board.commons, id) {
            allowed(force_delete(id));
        }
    }
    true
}
