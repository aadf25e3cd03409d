// SPDX-License-Identifier: GPL-2.0

//! Steps that begin and end partitions and processes. Each needs the turn.

use nix::sys::signal::{raise, Signal};
use nix::sys::wait::WaitStatus;
use rtpart::{ext, Cause, PartId, Status};
use rtpart_tests::{assert_fails_because, force_delete, info, name, Area, Child};

use crate::audit::Pause;
use crate::log::note_refusal;
use crate::pools::{blocks, kinds};
use crate::readers::ROOM;
use crate::table::{outwait_sections, table, wait, State, Turn};
use crate::table::{CHILD, DOOMED, DYING, THREADS, WELL};
use crate::user::{Thread, User};
use crate::worker::Worker;

pub fn create(user: &mut User) -> Option<()> {
    let (kind, pool, creator) = (user.kind, user.pool, user.kind.creator());
    creator
        .is_none_or(|it| it == user.me.process)
        .then_some(())?;
    let _turn = Turn::take().filter(|_| pool.standing.get() == 0)?;
    let address = creator.map_or(0, |_| user.me.commons[user.number].memory);
    let (size, name) = (kind.block_size(), name("history"));
    let (length, options) = (blocks() * size, kind.options());
    let readers = [0, ROOM, ROOM][user.random.usize(..3)];
    let builder = Area {
        address,
        length,
        options,
    }
    .builder(name, size);
    match builder.readers(readers).create_id() {
        Ok(id) => {
            if readers != 0 {
                pool.with_readers.set(id.0);
            }
            pool.entries.iter().for_each(|entry| entry.set(State::Free));
            pool.standing.set(id.0);
            pool.live.set(id.0);
            Some(())
        }
        Err(error) => {
            // An export or another node may still have the last partition's memory.
            let passes = matches!(error.cause(), Some(Cause::AreaLent | Cause::Unacknowledged));
            assert!(passes, "refused: {error:?}");
            note_refusal(error.status());
            None
        }
    }
}

pub fn delete_by_force(user: &mut User) -> Option<()> {
    let turn = Turn::take().filter(|_| user.is_live())?;
    user.pool.live.set(0);
    outwait_sections();
    force_delete(user.id).expect("a forced delete");
    user.pool.standing.set(0);
    drop(turn);
    // At once, the next partition meets the stashes and blocks that are left of this one.
    if user.random.bool() {
        create(user);
    }
    Some(())
}

/// Ends this process with all that it holds. Its other thread may be at any instruction.
fn end(user: &mut User) -> ! {
    let process = user.me.process;
    let health = &table().processes[process].health;
    health.set(DOOMED);
    for (kind, pool) in kinds().iter().zip(&table().pools) {
        if kind.creator() == Some(process) {
            pool.live.set(0);
        }
    }
    outwait_sections();
    health.set(DYING);
    if user.random.bool() {
        raise(Signal::SIGKILL).expect("raise");
    }
    // SAFETY: The call takes no pointer.
    unsafe { libc::_exit(0) }
}

/// The supervisor gives the turn back, once it has buried the process.
pub fn die(user: &mut User) -> Option<()> {
    let _turn = Turn::take()?;
    crate::log::finish(true);
    end(user)
}

/// Reaps a process that has ended, and brings the table and the partitions up to date.
pub fn bury(process: usize, child: Child) {
    let (status, health) = (child.wait(), &table().processes[process].health);
    let is_meant = matches!(
        status,
        WaitStatus::Exited(_, 0) | WaitStatus::Signaled(_, Signal::SIGKILL, _)
    );
    let is_meant = is_meant && health.get() == DYING;
    assert!(is_meant, "process {process} has ended: {status:?}");
    let seats = &table().seats[process * THREADS..][..THREADS];
    seats.iter().for_each(|seat| seat.vacate());
    for (kind, pool) in kinds().iter().zip(&table().pools) {
        let id = PartId(pool.standing.get());
        if id.0 != 0 && kind.creator() == Some(process) {
            let is_gone = || ext::info(id).is_err_and(|error| error == Status::ObjectDeleted);
            wait("own memory goes with its creator", is_gone);
            pool.standing.set(0);
        } else if id.0 != 0 && kind.admits(process) {
            let mut abandoned = 0;
            for entry in &pool.entries {
                let state = entry.state();
                if state.process() == Some(process) && entry.change(state, State::Free) {
                    abandoned += u32::from(!matches!(state, State::Exported(_)));
                }
            }
            if !kind.reclaim {
                wait("blocks are abandoned", || info(id).abandoned >= abandoned);
                let freed = ext::reclaim(id).expect("reclaim");
                assert!(freed >= abandoned, "reclaim freed {freed} of {abandoned}");
            }
        }
    }
    // A get that has read one of those entries must still find the process dying.
    outwait_sections();
    health.set(WELL);
}

/// The child drops what it has inherited, takes steps of its own, and dies.
pub fn fork(user: &mut User) -> Option<()> {
    let _turn = Turn::take()?;
    let seed = user.random.u64(..);
    let child = Child::spawn(|_| {
        let by_address = user.supply.take().map(|it| it.stash.get().map(drop));
        let typed = user.stash.take().map(|it| it.stash.0.get().map(drop));
        for outcome in by_address.into_iter().chain(typed) {
            assert_fails_because(outcome, Status::IllegalUse, Cause::InheritedStash);
        }
        if let Some(it) = user.reading.take() {
            assert_fails_because(
                it.reader.try_get(),
                Status::IllegalUse,
                Cause::InheritedReader,
            );
        }
        (user.held, user.partition) = (Vec::new(), None);
        user.me = Thread::first(CHILD);
        let mut worker = Worker::new(user.me, seed);
        (0..300).for_each(|_| worker.step());
        end(user)
    });
    bury(CHILD, child);
    Some(())
}

/// Closes the library's descriptor. Only with the other thread stopped is that number sure to be it.
pub fn close_descriptor(user: &mut User) -> Option<()> {
    let turn = Turn::take()?;
    let _pause = Pause::begin(&turn, Some(user.me), 0);
    let is_device = |number: &i32| {
        let file = std::fs::read_link(format!("/proc/self/fd/{number}"));
        file.is_ok_and(|file| file.as_os_str() == "/dev/rtpart")
    };
    nix::unistd::close((3..64).find(is_device)?).expect("close");
    Some(())
}
