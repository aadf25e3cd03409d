// SPDX-License-Identifier: GPL-2.0

//! The tracepoints of `trace.h`.

use core::sync::atomic::{AtomicI32, Ordering};

use kernel::{bindings, prelude::*};

use super::pid::ProcessId;
use crate::uapi::geometry::Geometry;
use crate::uapi::ledger::Orphans;
use crate::uapi::name::Name;

/// `trace_events.c` counts the tracepoints that are on here.
#[export_name = "rtpart_tracers"]
static TRACERS: AtomicI32 = AtomicI32::new(0);

#[allow(improper_ctypes)]
unsafe extern "C" {
    fn rtpart_trace_partition(
        is_new: bool,
        id: u64,
        name: *const u8,
        options: u32,
        blocks: u32,
        block_size: u64,
    );
    safe fn rtpart_trace_get(id: u64, block: c_int, status: u32);
    safe fn rtpart_trace_return(id: u64, block: c_int, status: u32);
    safe fn rtpart_trace_publish(id: u64, block: c_int, status: u32);
    safe fn rtpart_trace_reader_get(id: u64, block: c_int, status: u32);
    safe fn rtpart_trace_reader_return(id: u64, block: c_int, status: u32);
    safe fn rtpart_trace_wait_end(id: u64, block: c_int, status: u32);
    safe fn rtpart_trace_wait_begin(id: u64, timeout_ns: i64);
    fn rtpart_trace_death(id: u64, pid: *mut bindings::pid);
    safe fn rtpart_trace_sweep(id: u64, freed: u32, abandoned: u32);
}

/// Whether any is on. Until then, this is all that a get or a return spends on them.
#[inline(always)]
pub(crate) fn is_on() -> bool {
    TRACERS.load(Ordering::Relaxed) != 0
}

#[derive(Clone, Copy)]
pub(crate) enum Call {
    Get,
    Return,
    Publish,
    ReaderGet,
    ReaderReturn,
    WaitEnd,
}

/// An `index` of `u32::MAX` shows as -1.
pub(crate) fn block(call: Call, id: u64, index: u32, status: u32) {
    let index = index as c_int;
    match call {
        Call::Get => rtpart_trace_get(id, index, status),
        Call::Return => rtpart_trace_return(id, index, status),
        Call::Publish => rtpart_trace_publish(id, index, status),
        Call::ReaderGet => rtpart_trace_reader_get(id, index, status),
        Call::ReaderReturn => rtpart_trace_reader_return(id, index, status),
        Call::WaitEnd => rtpart_trace_wait_end(id, index, status),
    }
}

/// A create if it `is_new`, or else a delete.
pub(crate) fn partition(is_new: bool, id: u64, name: &Name, options: u32, geometry: &Geometry) {
    if is_on() {
        let (name, blocks, size) = (name.field(), geometry.blocks(), geometry.block_size());
        // SAFETY: A name's field ends with a zero.
        unsafe { rtpart_trace_partition(is_new, id, name.as_ptr(), options, blocks, size) };
    }
}

pub(crate) fn wait_begin(id: u64, timeout_ns: i64) {
    rtpart_trace_wait_begin(id, timeout_ns);
}

pub(crate) fn death(id: u64, process: &ProcessId) {
    // SAFETY: The pointer is valid or null, and either is allowed.
    unsafe { rtpart_trace_death(id, process.as_raw()) };
}

pub(crate) fn sweep(id: u64, blocks: u32, orphans: Orphans) {
    match orphans {
        Orphans::Free => rtpart_trace_sweep(id, blocks, 0),
        Orphans::Abandon => rtpart_trace_sweep(id, 0, blocks),
    }
}
