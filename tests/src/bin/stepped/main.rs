// SPDX-License-Identifier: GPL-2.0

//! Processes that are frozen, killed or interrupted at each instruction of a call.

mod readers;

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Duration;

use nix::sys::ptrace;
use nix::sys::signal::{kill, signal, SigHandler, Signal};
use nix::sys::wait::{waitpid, WaitStatus};
use nix::unistd::getpid;
use rtpart::{ext, PartId, Status};
use rtpart_tests::safety::{module_mappings, peek, shared_words, Device};
use rtpart_tests::{
    assert_fails, delete, get, info, ret, run_on, AreaKind, Child, Kind, Pool, Progress, Suite,
};
use rtpart_uapi::ledger::SHELF_SLOTS;

const DIRECT: Kind = Kind {
    area: AreaKind::Contiguous,
    direct: true,
};

fn main() {
    let mut suite = Suite::default();
    suite.time_limit(Duration::from_secs(1800));
    suite.each_path(
        "killed step by step through get and return",
        every_instruction,
    );
    suite.case(
        "killed after every write of the longer DIRECT paths",
        every_write,
    );
    suite.each_path("frozen in a get while others do 65,536 operations", frozen);
    suite.each_path(
        "a delete in the middle of a call leaves no mapping",
        deleted_meanwhile,
    );
    readers::add(&mut suite);
    suite.run()
}

/// A process that runs one instruction at a time.
struct Stepped {
    child: Child,
    is_done: &'static AtomicU64,
}

impl Stepped {
    /// Stops between `prepare` and `act`.
    fn new<T>(
        is_done: &'static AtomicU64,
        prepare: impl FnOnce() -> T,
        act: impl FnOnce(T),
    ) -> Self {
        // Each step switches to the child and back, which is far quicker on one processor.
        run_on(0, 0);
        is_done.store(0, SeqCst);
        let child = Child::spawn(|link| {
            let prepared = prepare();
            ptrace::traceme().expect("ptrace");
            kill(getpid(), Signal::SIGSTOP).expect("kill");
            act(prepared);
            is_done.store(1, Relaxed);
            link.linger();
        });
        let stopped = WaitStatus::Stopped(child.pid(), Signal::SIGSTOP);
        assert_eq!(waitpid(child.pid(), None), Ok(stopped));
        Self { child, is_done }
    }

    /// Runs `count` instructions, and tells whether there are more.
    fn step(&self, count: usize) -> bool {
        let pid = self.child.pid();
        for _ in 0..count {
            ptrace::step(pid, None).expect("ptrace");
            let trapped = WaitStatus::Stopped(pid, Signal::SIGTRAP);
            assert_eq!(waitpid(pid, None), Ok(trapped));
        }
        self.is_done.load(SeqCst) == 0
    }

    /// With the process frozen, all but `most_held` blocks can be had; with it dead, the rest.
    fn kill_and_check(self, pool: &Pool, most_held: usize) {
        let mut blocks = pool.drain();
        assert!(blocks.len() + most_held >= pool.blocks, "blocks are hidden");
        self.child.kill();
        blocks.extend(pool.drain());
        assert_eq!(blocks.len(), pool.blocks);
        pool.refill(&blocks);
        pool.assert_whole();
    }
}

fn get_and_return(pool: &Pool) {
    ret(pool.id, get(pool.id).unwrap()).unwrap();
}

fn every_instruction(kind: Kind) {
    let pool = kind.pool_with(2, |it| it.reclaim(true));
    let is_done = &shared_words(1)[0];
    let mut progress = Progress::start();
    // Around an ioctl, all that matters is on which side of it the process dies.
    for steps in (0..).step_by(if kind.direct { 1 } else { 32 }) {
        progress.reach(steps);
        let victim = Stepped::new(
            is_done,
            || get_and_return(&pool),
            |()| get_and_return(&pool),
        );
        let has_more = victim.step(steps);
        victim.kill_and_check(&pool, 1);
        if !has_more {
            println!("# {steps} instructions");
            return;
        }
    }
}

/// These paths are too long to start afresh for each instruction. But all that a death leaves
/// behind is the ledger, so only the instructions that change it make a difference.
fn every_write() {
    type Setting = fn(&Pool) -> Vec<usize>;
    let paths: [(&str, usize, Setting); 3] = [
        ("takes the last block of a group", 32, |pool| pool.take(15)),
        ("takes from another's shelf", 2, |pool| {
            let theirs = std::thread::scope(|it| it.spawn(|| pool.drain()).join().unwrap());
            ext::prepare(pool.id).unwrap();
            std::thread::scope(|it| it.spawn(|| pool.refill(&theirs)).join().unwrap());
            Vec::new()
        }),
        ("returns past a full shelf", 128, |pool| {
            let mut blocks = pool.drain();
            let last = blocks.split_off(SHELF_SLOTS);
            pool.refill(&blocks);
            last
        }),
    ];
    let is_done = &shared_words(1)[0];
    let mut progress = Progress::start();
    for (path, blocks, setting) in paths {
        for writes in 1.. {
            progress.reach(writes);
            let pool = DIRECT.pool_with(blocks, |it| it.reclaim(true));
            let act = |held: Vec<usize>| {
                if held.len() > 16 {
                    ret(pool.id, held[0]).unwrap();
                }
                get_and_return(&pool);
                std::mem::forget(held);
            };
            let victim = Stepped::new(is_done, || setting(&pool), act);
            let held = info(pool.id).out as usize;
            let ledger = ledger_reader(&pool);
            let has_more = (0..writes).all(|_| {
                let before = ledger();
                std::iter::from_fn(|| victim.step(1).then(&ledger)).any(|now| now != before)
            });
            victim.kill_and_check(&pool, held + 1);
            delete(pool.id).unwrap();
            if !has_more {
                println!("# one that {path} writes {} times", writes - 1);
                assert!(writes > 3, "the path was not taken");
                break;
            }
        }
    }
}

/// A function that gives a digest of the ledger as it is then.
fn ledger_reader(pool: &Pool) -> impl Fn() -> u64 {
    let (_, ledger) = Device::open().unwrap().map_ledger(pool.id);
    let mix = |digest: u64, word| digest.wrapping_mul(0x100_0000_01b3) ^ peek(word);
    move || ledger.clone().step_by(8).fold(0, mix)
}

/// The others leave the frozen get's first choice free and its second taken, or both taken: what
/// fools a free list whose tag has come round.
fn frozen(kind: Kind) {
    const OPERATIONS: usize = 65_536;
    let pool = kind.pool_with(4, |it| it.reclaim(true));
    let [is_done, taken] = [0, 1].map(|_| &shared_words(1)[0]);
    ext::prepare(pool.id).unwrap();
    let mut progress = Progress::start();
    // A process cannot be frozen inside an ioctl, so there one place is as good as another.
    for steps in 0..if kind.direct { usize::MAX } else { 1 } {
        progress.reach(steps);
        let act = |()| taken.store(get(pool.id).unwrap() as u64, Relaxed);
        let victim = Stepped::new(is_done, || get_and_return(&pool), act);
        let has_more = victim.step(steps);

        (0..(OPERATIONS - 4) / 2).for_each(|_| get_and_return(&pool));
        let mut mine = pool.take(3);
        pool.refill(&[mine.remove(0)]);

        ptrace::cont(victim.child.pid(), None).unwrap();
        victim.child.receive();
        mine.extend(pool.drain());
        assert_eq!(mine.len(), 3);
        assert!(
            !mine.contains(&(taken.load(SeqCst) as usize)),
            "two holders"
        );
        pool.refill(&mine);
        victim.kill_and_check(&pool, 1);
        if !has_more {
            return;
        }
    }
}

/// A handler deletes, as another thread could. Calls then succeed or find the partition deleted,
/// and the first to find that unmaps it.
fn deleted_meanwhile(kind: Kind) {
    /// The partition's id, until the handler has deleted it.
    static DOOMED: AtomicU64 = AtomicU64::new(0);
    extern "C" fn delete_unless_in_use(_: libc::c_int) {
        if delete(PartId(DOOMED.load(SeqCst))).is_ok() {
            DOOMED.store(0, SeqCst);
        }
    }
    // SAFETY: A delete is async-signal-safe.
    unsafe { signal(Signal::SIGUSR1, SigHandler::Handler(delete_unless_in_use)) }.unwrap();

    let [is_done, refusals] = [0, 1].map(|_| &shared_words(1)[0]);
    let mut progress = Progress::start();
    for steps in 0.. {
        progress.reach(steps);
        let pool = kind.pool(2);
        DOOMED.store(pool.id.0, SeqCst);
        let act = |()| {
            let outcome = get(pool.id).map(|block| ret(pool.id, block).unwrap());
            is_done.store(1, SeqCst);
            if outcome.is_ok() && DOOMED.load(SeqCst) != 0 {
                refusals.fetch_add(1, SeqCst);
                delete(pool.id).unwrap();
            }
            assert_fails(outcome.and_then(|()| get(pool.id)), Status::ObjectDeleted);
            assert_eq!(module_mappings(), 0, "after {steps} instructions");
        };
        let victim = Stepped::new(is_done, || get_and_return(&pool), act);
        let has_more = victim.step(steps);
        ptrace::cont(victim.child.pid(), Signal::SIGUSR1).unwrap();
        victim.child.receive();
        victim.child.kill();
        if !has_more {
            let refusals = refusals.load(SeqCst);
            println!("# {steps} instructions, {refusals} with the block out");
            assert!((1..steps as u64).contains(&refusals));
            return;
        }
    }
}
