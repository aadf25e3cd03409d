// SPDX-License-Identifier: GPL-2.0

//! The C face of the operations for other kernel modules.
//!
//! `exports.c` gives them their names. A pointer that may be null is an `Option` of a reference
//! here, whose validity C promises.

use core::mem::MaybeUninit;
use core::ptr::with_exposed_provenance_mut;

use kernel::prelude::*;

use super::{get, ret, with_id, Handle, Reference};
use crate::access::Caller;
use crate::area::Area;
use crate::fail::{require, Outcome};
use crate::request::Request;
use crate::sys::{bus::Device, context, memory::page_list::PageList, rcu};
use crate::system::System;
use crate::uapi::ioctl::{Create, OWN_ID};
use crate::uapi::name::NAME_SIZE;
use crate::uapi::plain::Plain;
use crate::uapi::request::checked_name;
use crate::uapi::status::Status;

type Output<'a, T> = Option<&'a mut MaybeUninit<T>>;

/// Runs `operation` if the context allows it, and numbers the outcome.
fn status(is_legal: bool, operation: impl FnOnce() -> Outcome) -> c_uint {
    let outcome = require(is_legal, Status::IllegalUse).and_then(|()| operation());
    outcome.map_or_else(|fail| fail.status().code(), |()| 0)
}

fn given<T>(pointer: Option<T>) -> Outcome<T> {
    Ok(pointer.ok_or(Status::InvalidParameter)?)
}

fn block_address(block: *mut c_void) -> Outcome<usize> {
    given((!block.is_null()).then(|| block.addr()))
}

fn write_block(output: &mut MaybeUninit<*mut c_void>, address: usize) {
    output.write(with_exposed_provenance_mut(address));
}

/// The start of a string. One that is too long for a name is left without its zero.
///
/// # Safety
///
/// `name` must be null or a zero-terminated string.
unsafe fn name_field(name: *const c_char) -> Outcome<[u8; NAME_SIZE]> {
    require(!name.is_null(), Status::InvalidParameter)?;
    let mut field = [0; NAME_SIZE];
    for (offset, byte) in field.iter_mut().enumerate() {
        // SAFETY: No byte before this one was the terminating zero.
        *byte = unsafe { name.add(offset).read() };
        if *byte == 0 {
            break;
        }
    }
    Ok(field)
}

/// # Safety
///
/// `name` must be null or a string. The caller's own memory must be writable, and stay until the
/// partition has been deleted and no reference to it is left.
#[no_mangle]
unsafe extern "C" fn rtpart_rust_create_with_readers(
    name: *const c_char,
    address: *mut c_void,
    length: usize,
    block_size: usize,
    options: u32,
    readers: u32,
    id: Output<'_, u64>,
) -> c_uint {
    status(context::may_sleep(), || {
        let id = given(id)?;
        let raw = Create {
            // SAFETY: The caller vouches for `name`.
            name: unsafe { name_field(name) }?,
            address: address.addr() as u64,
            length: length as u64,
            block_size: block_size as u64,
            options,
            uid: OWN_ID,
            gid: OWN_ID,
            mode: 0o600,
            readers,
            ..Plain::zeroed()
        };
        // SAFETY: The caller vouches for its memory. The list goes with the partition and its
        // references.
        let list = || unsafe { PageList::borrow(address.cast(), length) };
        let request = Request::check(Caller::Kernel, &raw)?;
        id.write(System::get()?.create(request, |_, request| Area::borrowed(request, list))?);
        Ok(())
    })
}

/// `struct rtpart_device_attr`.
#[repr(C)]
struct DeviceAttr {
    address: u64,
    length: usize,
    block_size: usize,
    options: u32,
    readers: u32,
    cache: u32,
    uid: u32,
    gid: u32,
    mode: u32,
}

/// # Safety
///
/// `name` must be null or a string, and `device` null or a device. Its driver must stay bound until
/// the reference has been given to [`rtpart_rust_end_for_device`].
#[no_mangle]
unsafe extern "C" fn rtpart_rust_create_for_device(
    device: *mut c_void,
    name: *const c_char,
    attr: Option<&DeviceAttr>,
    reference: &mut MaybeUninit<*mut Reference>,
) -> c_uint {
    status(context::may_sleep(), || {
        let attr = given(attr.filter(|_| !device.is_null()))?;
        let raw = Create {
            // SAFETY: The caller vouches for `name`.
            name: unsafe { name_field(name) }?,
            address: attr.address,
            length: attr.length as u64,
            block_size: attr.block_size as u64,
            options: attr.options,
            cache: attr.cache,
            uid: attr.uid,
            gid: attr.gid,
            mode: if attr.mode == 0 { 0o600 } else { attr.mode },
            readers: attr.readers,
            ..Plain::zeroed()
        };
        // The box comes first, so that nothing fails once the partition exists.
        let (request, place) = (
            Request::check(Caller::Kernel, &raw)?,
            KBox::new_uninit(GFP_KERNEL)?,
        );
        // SAFETY: The caller vouches for the device and its driver.
        let made = unsafe { Reference::for_device(&Device::get(device.cast()), request) }?;
        reference.write(KBox::into_raw(KBox::write(place, made)));
        Ok(())
    })
}

/// # Safety
///
/// `reference` must come from [`rtpart_rust_create_for_device`], and not be used again.
#[no_mangle]
unsafe extern "C" fn rtpart_rust_end_for_device(reference: *mut Reference) {
    // SAFETY: It is the box that was made there.
    KBox::into_inner(unsafe { KBox::from_raw(reference) }).end();
}

#[no_mangle]
extern "C" fn rtpart_rust_delete(id: u64, options: u32) -> c_uint {
    status(context::may_sleep(), || {
        System::get()?.delete(Caller::Kernel, id, options)
    })
}

/// # Safety
///
/// `name` must be null or a string.
#[no_mangle]
unsafe extern "C" fn rtpart_rust_ident(
    name: *const c_char,
    node: u32,
    id: Output<'_, u64>,
    block_size: Output<'_, usize>,
) -> c_uint {
    status(context::may_sleep(), || {
        let (id, block_size) = (given(id)?, given(block_size)?);
        // SAFETY: The caller vouches for `name`.
        let name = checked_name(&unsafe { name_field(name) }?)?;
        let (found, size) = System::get()?.ident(Caller::Kernel, &name, node)?;
        id.write(found);
        block_size.write(size as usize);
        Ok(())
    })
}

#[no_mangle]
extern "C" fn rtpart_rust_get_blk(id: u64, block: Output<'_, *mut c_void>) -> c_uint {
    status(!context::in_isr(), || {
        let block = given(block)?;
        with_id(id, get).map(|address| write_block(block, address))
    })
}

#[no_mangle]
extern "C" fn rtpart_rust_ret_blk(id: u64, block: *mut c_void) -> c_uint {
    status(!context::in_isr(), || {
        let address = block_address(block)?;
        with_id(id, |partition, rcu| ret(partition, address, rcu))
    })
}

#[no_mangle]
extern "C" fn rtpart_rust_ref_get(id: u64, reference: Output<'_, *mut Reference>) -> c_uint {
    status(context::may_sleep(), || {
        let reference = given(reference)?;
        reference.write(KBox::into_raw(KBox::new(Reference::new(id)?, GFP_KERNEL)?));
        Ok(())
    })
}

/// # Safety
///
/// `reference` must be null, or a device's, or come from `rtpart_ref_get` and not be used again.
#[no_mangle]
unsafe extern "C" fn rtpart_rust_ref_put(reference: *mut Reference) {
    kernel::task::might_sleep();
    // SAFETY: It is null or valid.
    if unsafe { reference.as_ref() }.is_some_and(|it| it.device.is_none()) {
        // SAFETY: It is the box that `rtpart_ref_get` made.
        drop(unsafe { KBox::from_raw(reference) });
    }
}

#[no_mangle]
extern "C" fn rtpart_rust_ref_get_blk(
    reference: Option<&Reference>,
    block: Output<'_, *mut c_void>,
) -> c_uint {
    status(!context::in_nmi(), || {
        let block = given(block)?;
        get(&given(reference)?.partition, &rcu::read_lock())
            .map(|address| write_block(block, address))
    })
}

#[no_mangle]
extern "C" fn rtpart_rust_ref_ret_blk(reference: Option<&Reference>, block: *mut c_void) -> c_uint {
    status(!context::in_nmi(), || {
        ret(
            &given(reference)?.partition,
            block_address(block)?,
            &rcu::read_lock(),
        )
    })
}

#[no_mangle]
extern "C" fn rtpart_rust_ref_handle_of(
    reference: Option<&Reference>,
    block: *mut c_void,
    handle: Output<'_, Handle>,
) -> c_uint {
    status(!context::in_nmi(), || {
        given(handle)?.write(given(reference)?.handle_of(block_address(block)?)?);
        Ok(())
    })
}

#[no_mangle]
extern "C" fn rtpart_rust_ref_adopt(
    reference: Option<&Reference>,
    handle: Option<&Handle>,
    block: Output<'_, *mut c_void>,
) -> c_uint {
    status(!context::in_nmi(), || {
        let block = given(block)?;
        given(reference)?
            .adopt(*given(handle)?)
            .map(|address| write_block(block, address))
    })
}

#[no_mangle]
extern "C" fn rtpart_rust_ref_phys_addr(
    reference: Option<&Reference>,
    block: *mut c_void,
    physical: Output<'_, u64>,
) -> c_uint {
    status(!context::in_nmi(), || {
        given(physical)?.write(given(reference)?.phys_addr(block_address(block)?)?);
        Ok(())
    })
}

#[no_mangle]
extern "C" fn rtpart_rust_ref_id(reference: Option<&Reference>) -> u64 {
    reference.map_or(0, |it| it.partition.id)
}

#[no_mangle]
extern "C" fn rtpart_rust_ref_index_of(
    reference: Option<&Reference>,
    block: *mut c_void,
    index: Output<'_, u32>,
) -> c_uint {
    status(!context::in_nmi(), || {
        given(index)?.write(given(reference)?.index_of(block_address(block)?)?);
        Ok(())
    })
}

#[no_mangle]
extern "C" fn rtpart_rust_ref_bus_addr(
    reference: Option<&Reference>,
    block: *mut c_void,
    address: Output<'_, u64>,
) -> c_uint {
    status(!context::in_nmi(), || {
        given(address)?.write(given(reference)?.bus_addr(block_address(block)?)?);
        Ok(())
    })
}

#[no_mangle]
extern "C" fn rtpart_rust_ref_publish(
    reference: Option<&Reference>,
    block: *mut c_void,
    tag: u64,
    readers: Output<'_, u32>,
) -> c_uint {
    status(!context::in_nmi(), || {
        let count = given(reference)?.publish(block_address(block)?, tag)?;
        readers
            .into_iter()
            .for_each(|output| _ = output.write(count));
        Ok(())
    })
}
