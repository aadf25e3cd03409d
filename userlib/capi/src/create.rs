// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Create, with every attribute.

use std::ffi::c_char;

use rtpart::{foreign, Builder, CacheMode, Options, PartId, Result, Status};
use rtpart_uapi::name::{until_zero, NAME_SIZE};
use rtpart_uapi::plain::Plain;

use crate::outcome::{status_of, Code};
use crate::pointer::{name_at, Output};
use crate::versioned::{self, versioned};

versioned! {
    /// `struct rtpart_attr`.
    struct Attr {
        options: u32,
        address: u64,
        length: u64,
        block_size: u64,
        cache: u32,
        uid: u32,
        gid: u32,
        mode: u32,
        + below: u64,
        + numa_node: u32,
        + has_numa_node: u32,
        + heap: [u8; NAME_SIZE],
        + reserved: u32,
        + readers: u32,
        + align: u64,
    }
}

/// Checks the arguments, and has `finish` make a partition of them.
///
/// # Safety
///
/// The caller must keep all three mapped, let `pid` be overwritten, and give the area away.
unsafe fn build(
    name: *const c_char,
    attr: *const Attr,
    pid: *mut PartId,
    finish: fn(Builder) -> Result<PartId>,
) -> Result<()> {
    foreign::refuse_inside_xsr()?;
    // SAFETY: The caller makes the same promises.
    let (name, attr, pid) = unsafe {
        (
            name_at(name)?,
            versioned::read(attr)?,
            Output::checked(pid)?,
        )
    };
    let options = Options::from_bits_retain(attr.options);
    // SAFETY: The caller gives the area to the partition.
    let builder = unsafe { Builder::new(name).raw_area(attr.address, attr.length, options) }
        .block_size(attr.block_size)
        .owner(attr.uid)
        .group(attr.gid)
        .mode(attr.mode)
        .readers(attr.readers)
        .align(attr.align);
    let builder = match attr.cache {
        0 => builder,
        code => builder.cache(CacheMode::from_code(code).ok_or(Status::InvalidOptions)?),
    };
    let builder = match attr.below {
        0 => builder,
        address => builder.below(address),
    };
    let builder = match (attr.has_numa_node, attr.numa_node, attr.reserved) {
        (0, 0, 0) => builder,
        (1, node, 0) => builder.numa_node(node),
        _ => return Err(Status::InvalidParameter.into()),
    };
    let builder = match until_zero(&attr.heap) {
        [] => builder,
        name => builder.heap(name),
    };
    finish(builder).map(|id| pid.write(id))
}

#[no_mangle]
unsafe extern "C" fn rtpart_create_attr(
    name: *const c_char,
    attr: *const Attr,
    pid: *mut PartId,
) -> Code {
    // SAFETY: The header asks the same of the caller.
    status_of(|| unsafe { build(name, attr, pid, Builder::create_id) })
}

#[no_mangle]
unsafe extern "C" fn rtpart_open_or_create(
    name: *const c_char,
    attr: *const Attr,
    pid: *mut PartId,
) -> Code {
    let open = |builder: Builder| builder.open_or_create().map(|partition| partition.id());
    // SAFETY: The header asks the same of the caller.
    status_of(|| unsafe { build(name, attr, pid, open) })
}
