// SPDX-License-Identifier: GPL-2.0

//! What get and return do not do after the first use: system calls, page faults, allocations.

use std::alloc::{GlobalAlloc, Layout, System};
use std::fs::{self, File};
use std::mem::MaybeUninit;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use nix::sys::mman::{mlockall, MlockAllFlags};
use nix::sys::resource::{getrusage, UsageWho};
use nix::sys::signal::Signal;
use nix::sys::wait::WaitStatus;
use rtpart::{ext, Status};
use rtpart_tests::{assert_fails, get, ret, Child, Kind, Pool, Suite};

use crate::bulk::ret_many;
use crate::waiting::{waiter, SERVED};
use rtpart_tests::system_calls;

/// Enough for a ledger of several pages.
const BLOCKS: usize = 4096;
const FAILSLAB: &str = "/sys/kernel/debug/failslab";

static ALLOCATIONS: AtomicUsize = AtomicUsize::new(0);

struct Counting;

// SAFETY: Every call is passed on to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.fetch_add(1, Relaxed);
        // SAFETY: The caller makes the same promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, start: *mut u8, layout: Layout) {
        // SAFETY: The caller makes the same promise.
        unsafe { System.dealloc(start, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Takes, writes and returns every block, with each call of the hot path and each refusal.
fn workout(pool: &Pool) {
    let id = pool.id;
    let mut blocks = [0; BLOCKS];
    for block in &mut blocks {
        *block = get(id).unwrap();
        // SAFETY: The block is out, to this thread.
        unsafe { (*block as *mut u64).write_volatile(1) };
    }
    assert_fails(get(id), Status::NoMoreMemory);
    blocks.iter().for_each(|&block| ret(id, block).unwrap());
    assert_fails(ret(id, blocks[0]), Status::InvalidBlock);

    let block = ext::get_wait(id, None).unwrap();
    // SAFETY: No `Block` was made of it.
    let handle = unsafe { ext::handle_of(id, block.as_ptr()) }.unwrap();
    ret_many(id, &[ext::adopt(handle).unwrap()]).unwrap();
    let mut room = [MaybeUninit::uninit(); 64];
    ret_many(id, ext::get_many(id, &mut room).unwrap()).unwrap();
}

fn prepared(kind: Kind) -> Pool {
    let pool = kind.pool(BLOCKS);
    ext::prepare(pool.id).unwrap();
    pool
}

fn under_strict_seccomp(kind: Kind) {
    let child = Child::spawn(|_| {
        let pool = prepared(kind);
        // SAFETY: The call takes no pointer.
        let outcome = unsafe { libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_STRICT) };
        assert_eq!(outcome, 0);
        workout(&pool);
        // SAFETY: It ends the only thread. Strict mode forbids `exit_group`.
        unsafe { libc::syscall(libc::SYS_exit, 0) };
    });
    let pid = child.pid();
    let wanted = match kind.direct {
        true => WaitStatus::Exited(pid, 0),
        false => WaitStatus::Signaled(pid, Signal::SIGKILL, false),
    };
    assert_eq!(child.wait(), wanted);
}

fn calls_for_a_pair(kind: Kind) {
    let pool = kind.pool(1);
    let pair = |(): &mut ()| ret(pool.id, get(pool.id).unwrap()).unwrap();
    let count = || system_calls(|| pair(&mut ()), pair);
    let alone = if kind.direct { 0 } else { 2 };
    assert_eq!(count(), alone);

    let block = get(pool.id).unwrap();
    let waiting = waiter(pool.id);
    let prepare = || ext::prepare(pool.id).unwrap();
    assert_eq!(system_calls(prepare, |()| ret(pool.id, block).unwrap()), 1);
    assert_eq!(waiting.receive(), SERVED);
    waiting.send(0);
    waiting.join();
    assert_eq!(count(), alone, "after a waiter was served");

    let block = get(pool.id).unwrap();
    waiter(pool.id).kill();
    ret(pool.id, block).unwrap();
    assert_eq!(count(), alone, "after a waiter was killed");
}

fn faults_and_allocations(kind: Kind) {
    let read = || {
        let usage = getrusage(UsageWho::RUSAGE_THREAD).unwrap();
        let faults = usage.minor_page_faults() + usage.major_page_faults();
        (faults, ALLOCATIONS.load(Relaxed))
    };
    // This brings in the program's code and stack, but nothing that is mapped later.
    workout(&prepared(kind));
    mlockall(MlockAllFlags::MCL_CURRENT).unwrap();

    let measure = |pool: &Pool| {
        let before = read();
        workout(pool);
        assert_eq!(read(), before, "page faults and allocations");
    };
    let pool = prepared(kind);
    measure(&pool);
    let pool = kind.pool(BLOCKS);
    Child::run(|| {
        workout(&prepared(kind));
        mlockall(MlockAllFlags::MCL_CURRENT).unwrap();
        ret(pool.id, get(pool.id).unwrap()).unwrap();
        measure(&pool);
    });
}

/// The fault injector counts `space` down by each allocation of a marked thread, and fails none
/// while some is left. `fail-nth` would count copies from and to userspace too.
fn kernel_allocations(kind: Kind) {
    const FAR: u32 = 1_000_000_000;
    let pool = prepared(kind);
    workout(&pool);
    let knob = |name| Path::new(FAILSLAB).join(name);
    let settings = [
        ("task-filter", "Y"),
        ("ignore-gfp-wait", "N"),
        ("times", "-1"),
        ("probability", "100"),
    ];
    let before = settings.map(|(name, value)| {
        let old = fs::read(knob(name)).unwrap();
        fs::write(knob(name), value).unwrap();
        (name, old)
    });
    let mark = File::create("/proc/thread-self/make-it-fail").unwrap();
    let during = |work: &dyn Fn()| {
        fs::write(knob("space"), FAR.to_string()).unwrap();
        mark.write_at(b"1", 0).unwrap();
        work();
        mark.write_at(b"0", 0).unwrap();
        let left = fs::read_to_string(knob("space")).unwrap();
        FAR - left.trim().parse::<u32>().unwrap()
    };
    let control = during(&|| drop(File::open("/")));
    let (idle, working) = (during(&|| {}), during(&|| workout(&pool)));
    fs::write(knob("space"), "0").unwrap();
    for (name, old) in before.into_iter().rev() {
        fs::write(knob(name), old).unwrap();
    }
    assert!(control > idle, "allocations are not being counted");
    assert_eq!(working, idle);
}

pub fn add(suite: &mut Suite) {
    suite.each_kind(
        "hot path: only DIRECT survives seccomp",
        under_strict_seccomp,
    );
    suite.each_path(
        "hot path: system calls, with and without a waiter",
        calls_for_a_pair,
    );
    suite.each_kind(
        "hot path: no page fault, no allocation",
        faults_and_allocations,
    );
    if Path::new(FAILSLAB).exists() {
        suite.each_path("hot path: no allocation in the kernel", kernel_allocations);
    }
}
