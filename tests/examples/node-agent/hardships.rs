// SPDX-License-Identifier: GPL-2.0

//! Steps that keep CPUs busy, take the window away, or race with a leave.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::mpsc;
use std::thread::{scope, sleep};
use std::time::Duration;

use nix::unistd::Pid;
use rtpart::{ext, node, PartId, Partition, Result, Status, View};
use rtpart_tests::safety::{peek, poke};
use rtpart_tests::{
    assert_fails, get, move_to, ret, run_at, run_on, set_priority, spin_until, wait_until, Child,
};

use crate::partitions::number;
use crate::patience::patiently;

/// Keeps `rtpart-tend` from running, so that nothing tidies up after a delete.
///
/// That lasts until the session ends, or for as long as [`spin_until`] does. The kernel thread then
/// stays on CPU 1 at priority 1.
pub fn starve_housekeeping() {
    let pid = Command::new("pidof").arg("rtpart-tend").output().unwrap();
    let pid = String::from_utf8(pid.stdout).unwrap();
    let tend = Pid::from_raw(number(pid.trim()));
    move_to(tend, 1);
    // Below the threads of interrupts, which must go on.
    set_priority(tend, 1);
    move_to(Pid::from_raw(0), 0);
    let (sender, has_begun) = mpsc::channel();
    std::thread::spawn(move || {
        run_on(1, 2);
        sender.send(()).unwrap();
        spin_until(|| false)
    });
    has_begun.recv().unwrap();
}

/// Has the window's device answer at its memory, or not, by moving its BAR behind the kernel's back.
///
/// Turning its decoding off would take BAR 0 away too, which can cost an emulated CPU its timer: see
/// "Emulation" in `Documentation/testing.md`.
pub fn set_window_there(is_there: bool) {
    const BAR_2_UPPER_HALF: u64 = 0x1c;
    const BY_128_GIB: u32 = 1 << 5;
    let address = std::env::var("RTPART_WINDOW").expect("RTPART_WINDOW");
    let device = format!("/sys/bus/pci/devices/{address}");
    let resources = fs::read_to_string(format!("{device}/resource")).unwrap();
    let start = resources.lines().nth(2).and_then(|it| it.get(2..18));
    let home = (u64::from_str_radix(start.unwrap(), 16).unwrap() >> 32) as u32;
    let place = if is_there { home } else { home ^ BY_128_GIB };
    let config = File::options().write(true).open(format!("{device}/config"));
    config
        .and_then(|it| it.write_all_at(&place.to_le_bytes(), BAR_2_UPPER_HALF))
        .unwrap();
}

/// Takes both CPUs at the highest priority, counting in `block`, until `signal`'s first word is 1.
pub fn hog(block: usize, signal: PartId) -> Result<()> {
    let view = patiently(|| View::open(signal))?;
    let signal = view.start().addr().get();
    // Once one thread has made way, an evicted node takes the signal's mapping from the other.
    let is_told = AtomicBool::new(false);
    let spin = || {
        let was_told = spin_until(|| {
            poke(block, peek(block) + 1);
            is_told.fetch_or(peek(signal) == 1, SeqCst)
        });
        run_at(0);
        assert!(was_told, "nobody ended the loop");
    };
    let both_have_begun = std::sync::Barrier::new(2);
    scope(|scope| {
        for cpu in 0..2 {
            let both_have_begun = &both_have_begun;
            scope.spawn(move || {
                run_on(cpu, 99);
                both_have_begun.wait();
                spin();
            });
        }
    });
    Ok(())
}

/// Counts in `block` under `SCHED_FIFO`, for a good while or until the session ends.
pub fn scribble(block: usize) {
    std::thread::spawn(move || {
        run_on(1, 20);
        spin_until(|| {
            poke(block, peek(block) + 1);
            false
        });
    });
}

/// Whether anybody writes to the partition's first word. `true` must be awaited, since the host
/// may give the writer's CPU no time for a while; a writer that has ended never starts again.
pub fn is_written(id: PartId) -> Result<bool> {
    let view = patiently(|| View::open(id))?;
    let before = peek(view.start().addr().get());
    sleep(Duration::from_millis(300));
    Ok(peek(view.start().addr().get()) != before)
}

/// Takes `count` `Block`s, and drops them once their partition is out of reach.
pub fn drop_when_unreachable(id: PartId, count: usize) -> Result<()> {
    let partition = patiently(|| Partition::from_id(id))?;
    let held: Result<Vec<_>> = (0..count).map(|_| patiently(|| partition.get())).collect();
    let held = held?;
    let is_refused = || {
        partition
            .get()
            .is_err_and(|it| it == Status::NodeNotReachable)
    };
    wait_until("it is out of reach", is_refused);
    drop(held);
    Ok(())
}

/// Repeats `work` while the window goes and comes back `outages` times.
pub fn beside_outages(outages: u32, work: impl Fn() -> Result<()> + Sync) -> Result<()> {
    let is_over = AtomicBool::new(false);
    scope(|scope| {
        let worker = scope.spawn(|| {
            let expected = [Status::NodeNotReachable, Status::NoMoreMemory];
            let outcomes = std::iter::from_fn(|| (!is_over.load(SeqCst)).then(&work));
            let mut errors = outcomes.filter_map(Result::err);
            errors
                .find(|it| !expected.contains(&it.status()))
                .map_or(Ok(()), Err)
        });
        for is_there in [false, true].repeat(outages as usize) {
            sleep(Duration::from_millis(30));
            set_window_there(is_there);
        }
        is_over.store(true, SeqCst);
        worker.join().unwrap()
    })
}

/// Gets and drops `Block`s beside `outages`.
pub fn flicker(id: PartId, outages: u32) -> Result<()> {
    let partition = patiently(|| Partition::from_id(id))?;
    beside_outages(outages, || {
        let [first, second] = [(); 2].map(|()| partition.get());
        assert_ne!(first?.as_ptr(), second?.as_ptr());
        Ok(())
    })
}

/// Tries to leave until that works, beside a thread that must never lose a block that it holds.
pub fn leave_beside_gets(id: PartId) -> Result<()> {
    patiently(|| ext::prepare(id))?;
    let (has_begun, has_left) = (AtomicBool::new(false), AtomicBool::new(false));
    scope(|scope| {
        scope.spawn(|| {
            while !has_left.load(SeqCst) {
                match get(id) {
                    Ok(block) => {
                        has_begun.store(true, SeqCst);
                        poke(block, 42);
                        sleep(Duration::from_millis(1));
                        assert_eq!(peek(block), 42, "a held block was wiped");
                        ret(id, block).expect("the return of a held block");
                    }
                    refused => assert_fails(refused, Status::NodeNotReachable),
                }
                sleep(Duration::from_micros(500));
            }
        });
        wait_until("it gets", || has_begun.load(SeqCst));
        // SAFETY: The leave is not forced.
        while let Err(error) = unsafe { node::leave(false) } {
            assert_eq!(error, Status::PartitionInUse);
        }
        has_left.store(true, SeqCst);
    });
    Ok(())
}

/// A new thread's very first call.
pub fn get_in_new_thread(id: PartId) -> Result<usize> {
    std::thread::spawn(move || get(id)).join().unwrap()
}

/// In a forked child, a block from before a rejoin must not lead to the window after it.
pub fn rejoin_in_child(id: PartId, rejoin: impl Fn() -> Result<()>) -> Result<()> {
    patiently(|| ext::prepare(id))?;
    Child::run(|| {
        let lost = get(id).unwrap();
        rejoin().unwrap();
        let new = get(id).unwrap();
        assert_fails(ret(id, lost), Status::InvalidBlock);
        ret(id, new).unwrap();
    });
    Ok(())
}
