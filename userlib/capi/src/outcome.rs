// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Results as C sees them: a number, and words for it.

use std::ffi::c_char;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use nix::errno::Errno;
use rtpart::{Cause, Error, Result, Status};

/// `rtpart_status`.
pub(crate) type Code = u32;

pub(crate) const OK: Code = 0;
/// Every status and cause is numbered below this.
const CODES: usize = 128;

thread_local! {
    /// The cause of the last failure with each status, so that a signal handler's failure does not
    /// displace one of another kind. Without a destructor, a first use allocates nothing.
    static CAUSES: [AtomicU8; CODES] = const { [const { AtomicU8::new(0) }; CODES] };
}

/// Runs a call that the crate makes async-signal-safe, and that so leaves `errno` alone.
#[inline(always)]
pub(crate) fn status_of(call: impl FnOnce() -> Result<()>) -> Code {
    call().map_or_else(remember, |()| OK)
}

/// Runs a call that uses the heap, which may change `errno`.
pub(crate) fn allocating(call: impl FnOnce() -> Result<()>) -> Code {
    status_of(|| keeping_errno(call))
}

/// Runs `call`, and puts `errno` back.
pub(crate) fn keeping_errno<R>(call: impl FnOnce() -> R) -> R {
    let saved = Errno::last_raw();
    let result = call();
    Errno::set_raw(saved);
    result
}

#[cold]
fn remember(error: Error) -> Code {
    let code = error.status().code();
    let cause = error.cause().map_or(0, |cause| cause as u8);
    CAUSES.with(|causes| causes[code as usize % CODES].store(cause, Relaxed));
    code
}

/// One text of each variant, zero-terminated when compiling, as a function of the variant's code.
macro_rules! c_text {
    ($type:ident::$text:ident, $width:literal, $code:expr) => {{
        static TEXTS: [[u8; $width]; $type::ALL.len()] = {
            let mut texts = [[0; $width]; $type::ALL.len()];
            let mut row = 0;
            while row < texts.len() {
                assert!(($type::ALL[row].code() as usize) < CODES);
                texts[row] = terminated($type::ALL[row].$text());
                row += 1;
            }
            texts
        };
        let mut rows = $type::ALL.iter().zip(&TEXTS);
        rows.find_map(|(variant, text)| (variant.code() == $code).then(|| text.as_ptr().cast()))
    }};
}

const fn terminated<const WIDTH: usize>(text: &str) -> [u8; WIDTH] {
    assert!(text.len() < WIDTH);
    let mut bytes = [0; WIDTH];
    let mut at = 0;
    while at < text.len() {
        bytes[at] = text.as_bytes()[at];
        at += 1;
    }
    bytes
}

#[no_mangle]
extern "C" fn rtpart_strstatus(status: Code) -> *const c_char {
    let otherwise = if status == OK { c"OK" } else { c"UNKNOWN" };
    c_text!(Status::name, 32, status).unwrap_or(otherwise.as_ptr())
}

#[no_mangle]
extern "C" fn rtpart_cause(status: Code) -> u32 {
    CAUSES.with(|causes| {
        let cause = causes.get(status as usize);
        cause.map_or(0, |cause| cause.load(Relaxed).into())
    })
}

#[no_mangle]
extern "C" fn rtpart_explain(status: Code) -> *const c_char {
    rtpart_describe(status, rtpart_cause(status))
}

#[no_mangle]
extern "C" fn rtpart_describe(status: Code, cause: u32) -> *const c_char {
    let otherwise = match status {
        OK => c"no failure",
        _ => c"this library knows no such status",
    };
    c_text!(Cause::message, 192, cause)
        .or_else(|| c_text!(Status::message, 128, status))
        .unwrap_or(otherwise.as_ptr())
}
