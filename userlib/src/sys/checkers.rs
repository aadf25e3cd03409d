// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Telling AddressSanitizer, ThreadSanitizer and valgrind's memcheck who may touch a block.
//!
//! The library is built without them, and finds out at run time whether one is there.

use std::ffi::{c_char, c_int};
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

type OfRange = unsafe extern "C" fn(*const u8, usize);
type OfAddress = unsafe extern "C" fn(*const u8);
type OfThread = unsafe extern "C" fn(*const c_char, c_int);

/// Declares functions that may be missing, as weak symbols. Stable Rust has no attribute for that.
macro_rules! optional {
    ($($static:ident: $type:ident = $name:ident($($argument:ty),*);)*) => {$(
        extern "C" {
            fn $name($(_: $argument),*);
        }
        std::arch::global_asm!(concat!(".weak ", stringify!($name)));
        static $static: Option<$type> = Some($name);
    )*};
}

optional! {
    POISON: OfRange = __asan_poison_memory_region(*const u8, usize);
    UNPOISON: OfRange = __asan_unpoison_memory_region(*const u8, usize);
    ACQUIRE: OfAddress = __tsan_acquire(*const u8);
    RELEASE: OfAddress = __tsan_release(*const u8);
    LOOK_AWAY: OfThread = AnnotateIgnoreWritesBegin(*const c_char, c_int);
    LOOK_BACK: OfThread = AnnotateIgnoreWritesEnd(*const c_char, c_int);
}

/// What the linker made of a weak symbol. The compiler takes it for granted that it is there.
#[inline]
fn linked<F: Copy>(function: &Option<F>) -> Option<F> {
    // SAFETY: It is read through a reference, and a null function is `None`.
    unsafe { ptr::read_volatile(function) }
}

const CHANGE_SILENCE: usize = 0x1801;
const MAKE_NO_ACCESS: usize = 0x4d43_0000;
const MAKE_DEFINED: usize = MAKE_NO_ACCESS + 2;

/// Makes a request of memcheck, and tells whether that heard it. Elsewhere it does nothing.
#[allow(unused_mut, unused_variables)]
fn memcheck(request: usize, start: *const u8, length: usize) -> bool {
    let (words, mut answer) = ([request, start.addr(), length, 0, 0, 0], 0usize);
    // SAFETY: The rotations add up to whole turns, and the last instruction changes nothing either.
    // Valgrind knows the sequence, and only reads `words`.
    #[cfg(any(target_arch = "x86_64", target_arch = "x86", target_arch = "aarch64"))]
    unsafe {
        #[cfg(target_arch = "x86_64")]
        std::arch::asm!("rol rdi, 3", "rol rdi, 13", "rol rdi, 61", "rol rdi, 51", "xchg rbx, rbx",
            in("rax") words.as_ptr(), inout("rdx") answer, options(nostack));
        #[cfg(target_arch = "x86")]
        std::arch::asm!("rol edi, 3", "rol edi, 13", "rol edi, 29", "rol edi, 19", "xchg ebx, ebx",
            in("eax") words.as_ptr(), inout("edx") answer, options(nostack));
        #[cfg(target_arch = "aarch64")]
        std::arch::asm!("ror x12, x12, #3", "ror x12, x12, #13", "ror x12, x12, #51",
            "ror x12, x12, #61", "orr x10, x10, x10",
            in("x4") words.as_ptr(), inout("x3") answer, options(nostack));
    }
    answer != 0
}

/// Whether any of the three is there. Valgrind's profilers do not count, so they see the hot path.
pub(crate) fn are_present() -> bool {
    const UNKNOWN: u8 = 2;
    static ANSWER: AtomicU8 = AtomicU8::new(UNKNOWN);

    if ANSWER.load(Relaxed) == UNKNOWN {
        let is_sanitized = linked(&POISON).is_some() || linked(&ACQUIRE).is_some();
        ANSWER.store(
            (is_sanitized || memcheck(MAKE_DEFINED, ptr::null(), 0)).into(),
            Relaxed,
        );
    }
    ANSWER.load(Relaxed) != 0
}

fn mark(start: NonNull<u8>, length: usize, request: usize, asan: &Option<OfRange>) {
    if are_present() {
        memcheck(request, start.as_ptr(), length);
        // SAFETY: It writes only the sanitizer's own records.
        linked(asan).inspect(|mark| unsafe { mark(start.as_ptr(), length) });
    }
}

/// Has any access to a range reported.
pub(crate) fn hide(start: NonNull<u8>, length: usize) {
    mark(start, length, MAKE_NO_ACCESS, &POISON);
}

/// Undoes [`hide`].
pub(crate) fn show(start: NonNull<u8>, length: usize) {
    mark(start, length, MAKE_DEFINED, &UNPOISON);
}

/// Says that the module has written a range.
pub(crate) fn written(start: NonNull<u8>, length: usize) {
    mark(start, length, MAKE_DEFINED, &None);
}

/// Orders what this thread has done before what follows the next [`acquire`] of `block`.
#[inline]
pub(crate) fn release(block: NonNull<u8>) {
    // SAFETY: It takes the address only as a name.
    linked(&RELEASE).inspect(|release| unsafe { release(block.as_ptr()) });
}

pub(crate) fn acquire(block: NonNull<u8>) {
    // SAFETY: It takes the address only as a name.
    linked(&ACQUIRE).inspect(|acquire| unsafe { acquire(block.as_ptr()) });
}

/// Keeps `work` from ThreadSanitizer, which sees the library's `mmap` and `memcpy` but not the
/// atomics that order them, and from memcheck, which takes the trying of an address for its use.
pub(crate) fn unseen<R>(work: impl FnOnce() -> R) -> R {
    // SAFETY: They take a place in the source, and are called in pairs.
    let call =
        |hook: &Option<OfThread>| linked(hook).map(|hook| unsafe { hook(c"rtpart".as_ptr(), 0) });
    let silence = |more: isize| memcheck(CHANGE_SILENCE, ptr::without_provenance(more as usize), 0);
    call(&LOOK_AWAY);
    silence(1);
    let result = work();
    silence(-1);
    call(&LOOK_BACK);
    result
}
