// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Exception routines: signal handlers in which create and ident are refused.

use std::ffi::c_int;
use std::sync::atomic::{AtomicPtr, AtomicU32, Ordering};

use crate::{Result, Status};

/// Linux has at most 128 signals on any architecture.
static HANDLERS: [AtomicPtr<()>; 129] = [const { AtomicPtr::new(std::ptr::null_mut()) }; 129];

thread_local! {
    /// Atomic because signal handlers change it.
    static DEPTH: AtomicU32 = const { AtomicU32::new(0) };
}

/// Installs `handler` as the exception routine (XSR) for signal `signo`, or with `None` restores
/// the default action.
///
/// While it runs, create and ident give [`Status::IllegalUse`] on that thread. Interrupted system
/// calls restart. A handler that jumps out and never returns leaves its thread inside the XSR.
///
/// # Safety
///
/// `handler` must be async-signal-safe.
///
/// # Examples
///
/// ```
/// use std::sync::atomic::{AtomicBool, Ordering};
/// use rtpart::{partition_ident, xsr_catch, NodeId, Status};
///
/// static REFUSED: AtomicBool = AtomicBool::new(false);
///
/// extern "C" fn handler(_: i32) {
///     let outcome = partition_ident("frames", NodeId::LOCAL_NODE);
///     REFUSED.store(outcome == Err(Status::IllegalUse.into()), Ordering::Relaxed);
/// }
///
/// // SAFETY: The handler neither locks nor allocates.
/// unsafe {
///     xsr_catch(libc::SIGUSR1, Some(handler))?;
///     libc::raise(libc::SIGUSR1);
/// }
/// assert!(REFUSED.load(Ordering::Relaxed));
/// # Ok::<(), rtpart::Error>(())
/// ```
pub unsafe fn xsr_catch(signo: c_int, handler: Option<extern "C" fn(c_int)>) -> Result<()> {
    let slot = HANDLERS
        .get(signo as usize)
        .ok_or(Status::InvalidParameter)?;
    // SAFETY: Zeros are the default action, with an empty mask. This goes through libc because nix
    // cannot name real-time signals.
    let mut action: libc::sigaction = unsafe { std::mem::zeroed() };
    if let Some(handler) = handler {
        slot.store(handler as *mut (), Ordering::Release);
        action.sa_sigaction = run_handler as extern "C" fn(c_int) as usize;
        action.sa_flags = libc::SA_RESTART;
    }
    // SAFETY: `action` is valid, and `run_handler` is as signal-safe as the caller's handler.
    match unsafe { libc::sigaction(signo, &action, std::ptr::null_mut()) } {
        0 => Ok(()),
        _ => Err(Status::InvalidParameter.into()),
    }
}

extern "C" fn run_handler(signo: c_int) {
    let Some(slot) = HANDLERS.get(signo as usize) else {
        return;
    };
    // SAFETY: A slot holds null or a function of this type, and null is `None`.
    let handler: Option<extern "C" fn(c_int)> =
        unsafe { std::mem::transmute(slot.load(Ordering::Acquire)) };
    if let Some(handler) = handler {
        DEPTH.with(|depth| depth.fetch_add(1, Ordering::Relaxed));
        handler(signo);
        DEPTH.with(|depth| depth.fetch_sub(1, Ordering::Relaxed));
    }
}

/// Fails inside an XSR.
pub fn refuse_inside() -> Result<()> {
    match DEPTH.with(|depth| depth.load(Ordering::Relaxed)) {
        0 => Ok(()),
        _ => Err(Status::IllegalUse.into()),
    }
}

/// Has the signals go straight to their handlers, since this library's code is about to go.
pub(crate) fn step_aside() {
    for (signo, handler) in (0..).zip(&HANDLERS) {
        let handler = handler.load(Ordering::Acquire);
        // SAFETY: Zeros are an action, and the handler is one that the program gave for this signal.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            if !handler.is_null()
                && libc::sigaction(signo, std::ptr::null(), &mut action) == 0
                && action.sa_sigaction == run_handler as extern "C" fn(c_int) as usize
            {
                action.sa_sigaction = handler.addr();
                libc::sigaction(signo, &action, std::ptr::null_mut());
            }
        }
    }
}
