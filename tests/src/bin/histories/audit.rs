// SPDX-License-Identifier: GPL-2.0

//! Stops all threads and compares a ledger with the table, which finds blocks that are lost.

use std::time::{Duration, Instant};

use rtpart::{ext, PartId, Status};
use rtpart_tests::{assert_fails, get, info, ret, PATIENCE};

use crate::pools::{blocks, kinds};
use crate::table::{neighbours, run, table, wait, State, Turn, PROCESSES_PER_NODE, THREADS};
use crate::user::{Thread, User};

/// Shorter than the patience of the threads that wait, so that the audit tells what is wrong.
const LIMIT: Duration = Duration::from_secs(PATIENCE.as_secs() * 3 / 4);

/// While it lasts, all other threads stand between two steps.
pub struct Pause(());

impl Pause {
    /// They first close their stashes and readers of the pools that have a bit in `audited`.
    pub fn begin(_: &Turn, me: Option<Thread>, audited: u64) -> Self {
        table().audited.set(audited);
        let pause = table().pause.raise();
        me.inspect(|me| me.seat().pause.set(pause));
        let seats = &table().seats[..run().nodes * PROCESSES_PER_NODE * THREADS];
        wait("all threads pause", || {
            seats.iter().all(|seat| seat.pause.get() == pause)
        });
        Self(())
    }
}

impl Drop for Pause {
    fn drop(&mut self) {
        table().pause.raise();
    }
}

pub fn audit(user: &mut User) -> Option<()> {
    let turn = Turn::take().filter(|_| user.is_live())?;
    user.close_stashes_and_reader();
    let pause = Pause::begin(&turn, Some(user.me), 1 << user.number);
    compare_holders(&pause, user.number);
    compare_free_blocks(user);
    Some(())
}

/// Compares the blocks that are out: in all, and for each process of this node.
pub fn compare_holders(_: &Pause, number: usize) {
    let pool = &table().pools[number];
    let id = PartId(pool.live.get());
    let states: Vec<_> = pool.entries.iter().map(|entry| entry.state()).collect();
    let count = |test: &dyn Fn(State) -> bool| states.iter().filter(|&&it| test(it)).count() as u32;
    let of_process = |it| count(&|state| state == State::Held(it) || state == State::Offered(it));
    let wanted: (_, Vec<_>) = (
        count(&|state| state != State::Free),
        neighbours().map(of_process).collect(),
    );
    let start = Instant::now();
    // The kernel may take its time over a dead process or a closed dma-buf.
    loop {
        if !kinds()[number].reclaim {
            ext::reclaim(id).expect("reclaim");
        }
        let holders = ext::holders(id).expect("holders");
        let of_process = |process: usize| {
            let pid = Some(table().processes[process].pid.get() as u32);
            let own = holders.iter().filter(|holder| holder.pid == pid);
            own.map(|holder| holder.blocks).sum::<u32>()
        };
        let found = (info(id).out, neighbours().map(of_process).collect());
        if found == wanted {
            return;
        }
        assert!(
            start.elapsed() < LIMIT,
            "pool {number} has {found:?} blocks out, in all and by process, and not {wanted:?}"
        );
        std::thread::sleep(Duration::from_millis(2));
    }
}

/// Every block that the table calls free can be had, and no other.
fn compare_free_blocks(user: &User) {
    let is_free = |&index: &u32| user.pool.entries[index as usize].state() == State::Free;
    let wanted: Vec<_> = (0..blocks() as u32).filter(is_free).collect();
    let take = |_| ext::get_wait(user.id, Some(LIMIT)).expect("a free block");
    let taken: Vec<_> = wanted.iter().map(take).map(|it| it.as_ptr()).collect();
    assert_fails(get(user.id), Status::NoMoreMemory);
    let index_of = |&block: &*mut u8| ext::index_of(user.id, block).expect("index_of");
    let mut found: Vec<_> = taken.iter().map(index_of).collect();
    found.sort_unstable();
    assert_eq!(found, wanted, "other blocks are free than should be");
    for block in taken {
        ret(user.id, block as usize).expect("return");
    }
}
