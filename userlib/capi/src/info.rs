// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What partitions exist, and how they are used.

use rtpart::{ext, PartId};
use rtpart_uapi::ioctl::{
    HOLDER_DMABUF, HOLDER_DRIVER, HOLDER_READERS, INFO_PRIVATE, INFO_UNREACHABLE,
    LOAN_ABANDONED_MAPPING, LOAN_DRIVER, LOAN_MAPPING, LOAN_OWNING, LOAN_STANDING,
};
use rtpart_uapi::name::{Name, NAME_SIZE};
use rtpart_uapi::plain::Plain;

use crate::outcome::{allocating, Code};
use crate::pointer::{check_array, Output};
use crate::versioned::{versioned, Outputs, Versioned};

versioned! {
    /// `struct rtpart_partition_info`.
    struct Info {
        options: u32,
        id: u64,
        name: [u8; NAME_SIZE],
        length: u64,
        block_size: u64,
        phys_addr: u64,
        ledger_size: u64,
        failed_gets: u64,
        cache: u32,
        uid: u32,
        gid: u32,
        mode: u32,
        home: u32,
        flags: u32,
        blocks: u32,
        free: u32,
        out: u32,
        abandoned: u32,
        high_water: u32,
        waiters: u32,
        + numa_node: u32,
        + has_numa_node: u32,
        + heap: [u8; NAME_SIZE],
        + readers: u32,
        + high_water_excess: u32,
        + slept_waits: u64,
        + align: u64,
    }
}

versioned! {
    /// `struct rtpart_holder`.
    struct Holder {
        node: u32,
        pid: u32,
        blocks: u32,
        flags: u32,
    }
}

versioned! {
    /// `struct rtpart_loan`.
    struct Loan {
        kind: u32,
        pid: u32,
        count: u32,
        device: [u8; NAME_SIZE],
    }
}

versioned! {
    /// `struct rtpart_reader_info`.
    struct ReaderInfo {
        node: u32,
        missed: u64,
        pid: u32,
        depth: u32,
        waiting: u32,
        in_hand: u32,
    }
}

fn field(name: &[u8]) -> [u8; NAME_SIZE] {
    Name::new(name).map_or([0; NAME_SIZE], |name| name.field())
}

fn flag(flag: u32, is_set: bool) -> u32 {
    flag * u32::from(is_set)
}

impl From<rtpart::Info> for Info {
    fn from(info: rtpart::Info) -> Self {
        Self {
            options: info.options.bits(),
            id: info.id.0,
            name: field(&info.name),
            length: info.length,
            block_size: info.block_size,
            phys_addr: info.phys_addr.unwrap_or(0),
            ledger_size: info.ledger_size,
            failed_gets: info.failed_gets,
            cache: info.cache as u32,
            uid: info.uid,
            gid: info.gid,
            mode: info.mode,
            home: info.home.unwrap_or(0),
            flags: flag(INFO_PRIVATE, info.private) | flag(INFO_UNREACHABLE, !info.reachable),
            blocks: info.blocks,
            free: info.free,
            out: info.out,
            abandoned: info.abandoned,
            high_water: info.high_water,
            high_water_excess: info.high_water_excess,
            slept_waits: info.slept_waits,
            align: info.align.unwrap_or(0),
            waiters: info.waiters,
            readers: info.readers,
            numa_node: info.numa_node.unwrap_or(0),
            has_numa_node: info.numa_node.is_some().into(),
            heap: field(info.heap.unwrap_or_default().as_bytes()),
            ..Plain::zeroed()
        }
    }
}

impl From<rtpart::Holder> for Holder {
    fn from(holder: rtpart::Holder) -> Self {
        Self {
            node: holder.node.unwrap_or(0),
            pid: holder.pid.unwrap_or(0),
            blocks: holder.blocks,
            flags: flag(HOLDER_DRIVER, holder.driver)
                | flag(HOLDER_DMABUF, holder.dmabuf)
                | flag(HOLDER_READERS, holder.readers),
            ..Plain::zeroed()
        }
    }
}

impl From<rtpart::ReaderInfo> for ReaderInfo {
    fn from(reader: rtpart::ReaderInfo) -> Self {
        Self {
            size: 0,
            node: reader.node.unwrap_or(0),
            missed: reader.missed,
            pid: reader.pid.unwrap_or(0),
            depth: reader.depth,
            waiting: reader.waiting,
            in_hand: reader.in_hand,
        }
    }
}

impl From<rtpart::Loan> for Loan {
    fn from(loan: rtpart::Loan) -> Self {
        let (kind, pid, count, device) = match &loan {
            rtpart::Loan::Standing { pid, count } => (LOAN_STANDING, *pid, *count, &[][..]),
            rtpart::Loan::Owning { count } => (LOAN_OWNING, None, *count, &[][..]),
            rtpart::Loan::Mapping {
                device,
                users,
                abandoned: false,
            } => (LOAN_MAPPING, None, *users, &device[..]),
            rtpart::Loan::Mapping { device, users, .. } => {
                (LOAN_ABANDONED_MAPPING, None, *users, &device[..])
            }
            rtpart::Loan::Driver { device } => (LOAN_DRIVER, None, 0, &device[..]),
            _ => return Self::zeroed(),
        };
        Self {
            kind,
            pid: pid.unwrap_or(0),
            count,
            device: field(device),
            ..Plain::zeroed()
        }
    }
}

#[no_mangle]
unsafe extern "C" fn rtpart_info(pid: PartId, info: *mut Info) -> Code {
    allocating(|| {
        // SAFETY: It is the caller's to overwrite.
        let output = unsafe { Outputs::checked(info, 1) }?;
        ext::info(pid).map(|info| output.write([info.into()]))
    })
}

#[no_mangle]
unsafe extern "C" fn rtpart_list(pids: *mut PartId, capacity: usize, count: *mut usize) -> Code {
    allocating(|| {
        check_array(pids.addr(), capacity, size_of::<PartId>())?;
        // SAFETY: It is the caller's to overwrite.
        let count = unsafe { Output::checked(count) }?;
        let ids = ext::list()?;
        count.write(ids.len());
        for (position, id) in (0..capacity).zip(ids) {
            // SAFETY: The module has tried the array, which is the caller's to overwrite.
            unsafe { pids.add(position).write_unaligned(id) };
        }
        Ok(())
    })
}

#[no_mangle]
unsafe extern "C" fn rtpart_holders(
    pid: PartId,
    holders: *mut Holder,
    capacity: usize,
    count: *mut usize,
) -> Code {
    // SAFETY: The header asks the same of the caller.
    unsafe { fill_array(holders, capacity, count, || ext::holders(pid)) }
}

#[no_mangle]
unsafe extern "C" fn rtpart_loans(
    pid: PartId,
    loans: *mut Loan,
    capacity: usize,
    count: *mut usize,
) -> Code {
    // SAFETY: The header asks the same of the caller.
    unsafe { fill_array(loans, capacity, count, || ext::loans(pid)) }
}

#[no_mangle]
unsafe extern "C" fn rtpart_readers(
    pid: PartId,
    readers: *mut ReaderInfo,
    capacity: usize,
    count: *mut usize,
) -> Code {
    // SAFETY: The header asks the same of the caller.
    unsafe { fill_array(readers, capacity, count, || ext::readers(pid)) }
}

/// Writes as many as fit of what `read` gives, and how many there are.
///
/// # Safety
///
/// `array` and `count` must be the caller's to overwrite.
unsafe fn fill_array<T: Versioned + From<U>, U>(
    array: *mut T,
    capacity: usize,
    count: *mut usize,
    read: impl FnOnce() -> rtpart::Result<Vec<U>>,
) -> Code {
    allocating(|| {
        // SAFETY: The caller makes the same promise.
        let (outputs, count) =
            unsafe { (Outputs::checked(array, capacity)?, Output::checked(count)?) };
        let items = read()?;
        count.write(items.len());
        outputs.write(items.into_iter().map(T::from));
        Ok(())
    })
}
